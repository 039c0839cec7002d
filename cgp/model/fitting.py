"""The steps of a fit, in order."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from cgp import registry
from cgp.errors import InputError, suggest
from cgp.inference import estimation
from cgp.inference.conflicts import examine
from cgp.inference.constrained import maximise_with_constraints, well_supported
from cgp.inference.equation_conflicts import examine_equations
from cgp.inference.feasibility import check_feasible, touching_bounds
from cgp.model.assembly import choose_kernel
from cgp.model.audit import audit
from cgp.model.posterior import Posterior
from cgp.model.specification import Specification
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Sites
from cgp.solver.search import Searcher, fixed_sites, searched_rules
from cgp.validation import check_at_least

_METHODS = ("auto", "mle", "constrained_mle", "average")
_EQUATION_POINTS = 300
_ALTERNATIONS = 3
_POINTS_IN_A_CONFLICT = 30
"""Where the target cannot be reached, a few points are enough to show what the constraints would demand."""
_POINTS_ON_FEW_ROWS = 60
"""In several inputs, hundreds of points against a few rows push the slopes away from 0 and cost the intervals their
coverage, and still miss the target. So by default such a search stops here, unless the target is in sight."""
_POINTS_IN_THE_LIKELIHOOD = 60
_CANDIDATES_FOR_THE_MODE = 400


def _method(name: str) -> str:
    if name not in _METHODS:
        raise InputError(f"Unknown hyperparameters {name!r}.{suggest(name, _METHODS)}")
    return name


@attrs.frozen(eq=False)
class Options:
    """The keywords of `GP.fit`."""

    rng: np.random.Generator
    p_target: float
    max_points: int | None
    candidates: Any
    search: registry.Entry
    sampler: registry.Entry
    draws: int | None
    hyperparameters: str = attrs.field(converter=_method)
    inherited: dict[str, np.ndarray]
    progress: Any
    n_jobs: int | None


def fit(specification: Specification, problem: Problem, options: Options) -> Posterior:
    """Estimate θ, look for conflicts, place virtual points, draw, and check the result."""
    kernel, rng = choose_kernel(specification, problem), options.rng
    candidates, equations = _candidates(specification, problem, options)
    fixed = fixed_sites(problem, equations=False)
    walls, all_equations = _thinned(candidates) + fixed, _thinned(equations.candidates) + equations.fixed
    objections = touching_bounds(problem, walls + all_equations)
    if len(all_equations):
        check_feasible(problem, walls + all_equations)  # before the likelihood is asked to explain the impossible
    with _progress(options) as on_round:
        best = estimation.estimate(problem, kernel, equations, options.hyperparameters, options.n_jobs)
        by_the_data, strain = examine(problem, kernel, best.theta, walls)
        objections += by_the_data + examine_equations(problem, kernel, best.theta, best.likelihood.equations)
        method = (
            {"average": "map", "constrained_mle": "mle"}.get(best.method, best.method) if objections else best.method
        )

        given, searcher = (
            fixed + _inherited(problem, options),
            _searcher(problem, candidates, options, method, on_round),
        )
        if objections:
            searcher.remaining = min(searcher.remaining, _POINTS_IN_A_CONFLICT)
        theta = best.theta
        for _ in range(_ALTERNATIONS if method == "constrained_mle" else 0):
            trial = attrs.evolve(searcher, remaining=min(searcher.remaining, _POINTS_IN_THE_LIKELIHOOD), history={})
            placed = trial.place(
                Conditional.given(problem, theta, equations.sites(problem, [theta.kernel])).extended(given)
            )
            theta = maximise_with_constraints(best.likelihood, placed, int(rng.integers(2**63)))
        thetas = best.draw(strain.walls, rng) if method == "average" else [theta]

        # A search under one θ is cheap, so it does most of the work for a mixture.
        thetas.sort(key=lambda each: np.prod(each.kernel.node_spacing(problem.inputs)))
        sites = equations.sites(problem, [each.kernel for each in thetas[:3]])
        pilot = Conditional.given(problem, thetas[len(thetas) // 3], sites).extended(given)
        pilot = searcher.place(pilot, leniency=1.0 if len(thetas) == 1 else 5.0)
        members = [Conditional.given(problem, each, sites).extended(pilot.virtual) for each in thetas]
        draws = options.draws or int(np.clip(400_000 / max(len(pilot.virtual), 1) / len(thetas) ** 0.5, 1600, 4000))
        components, least = searcher.finish(well_supported(members, rng), draws)
    components = tuple(map(_refactored, components))
    report = audit(specification, components, theta, searcher, least, objections, method)
    return Posterior(specification, components, theta, report)


def _searcher(problem: Problem, candidates: Sites, options: Options, method: str, on_round: Callable) -> Searcher:
    by_default, averaged = options.max_points is None, method == "average"
    # A mixture's rougher members need more points.
    budget = int(np.clip(40 * problem.inputs, 250 if averaged and problem.inputs == 1 else 140, 400))
    return Searcher(
        options.search,
        options.sampler,
        candidates,
        refine=isinstance(options.candidates, int | None),
        p_target=options.p_target,
        rng=options.rng,
        remaining=budget if options.max_points is None else options.max_points,
        n_jobs=options.n_jobs,
        on_round=on_round,
        patience=_POINTS_ON_FEW_ROWS if by_default and averaged and problem.inputs > 2 else None,
    )


def _refactored(component: Component) -> Component:
    """With its factor made in one step, as it is on loading, so that a saved model rounds in the same way."""
    grown = component.conditional
    return Component(
        Conditional.given(grown.problem, grown.theta, grown.equations).extended(grown.virtual), component.draws
    )


def _candidates(specification: Specification, problem: Problem, options: Options) -> tuple[Sites, EquationPlan]:
    """The candidates of the inequalities that have no fixed points, and those of the equations."""
    given = default_count(problem) if options.candidates is None else options.candidates
    if isinstance(given, int):
        check_at_least("candidates", given, 1)
    else:
        given = specification.points("candidates", given)
    seed = int(options.rng.integers(2**63))
    equations = [i for i, rule in enumerate(problem.rules) if rule.at is None and rule.relation.is_equation]
    most = _EQUATION_POINTS if options.max_points is None else options.max_points
    plan = EquationPlan(fixed_sites(problem, equations=True), candidate_sites(problem, equations, given, seed), most)
    return candidate_sites(problem, searched_rules(problem), given, seed), plan


def _thinned(sites: Sites) -> Sites:
    groups = [
        (rule, points[:: 1 + len(points) // (2 * _CANDIDATES_FOR_THE_MODE)]) for rule, points in sites.groups().items()
    ]
    return Sites.of(groups, sites.points.shape[1])


def _inherited(problem: Problem, options: Options) -> Sites:
    """An earlier posterior's points, for the searched constraints that have the same text."""
    groups = []
    for index in searched_rules(problem):
        relation = problem.rules[index].relation
        points = options.inherited.get(relation.text, np.empty((0, problem.inputs)))
        if points.shape[1] != problem.inputs:
            raise InputError(f"start has {points.shape[1]} input(s), but this fit has {problem.inputs}.")
        inside = ((points >= problem.domain[:, 0]) & (points <= problem.domain[:, 1])).all(axis=1)
        groups.append((index, points[inside & relation.region.contains(points)]))
    return Sites.of(groups, problem.inputs)


@contextlib.contextmanager
def _progress(options: Options) -> Iterator[Callable[[int, float], Any]]:
    if callable(options.progress) or not options.progress:
        yield options.progress or (lambda points, least: None)
        return
    from tqdm import tqdm

    with tqdm(desc="estimating hyperparameters", bar_format="{desc} [{elapsed}]", leave=False) as bar:
        goal = f"target {options.p_target:g}"
        yield lambda points, least: bar.set_description_str(f"{points} virtual points, least p {least:.3f} ({goal})")
