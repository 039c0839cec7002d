"""The steps of a fit, in order."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cgp import registry
from cgp.errors import InputError, suggest
from cgp.inference import estimation
from cgp.inference.conflicts import examine, pinches
from cgp.inference.constrained import maximise_with_constraints
from cgp.inference.feasibility import check_feasible
from cgp.model.assembly import choose_kernel
from cgp.model.audit import audit
from cgp.model.posterior import Posterior
from cgp.model.specification import Specification
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Hyperparameters, Problem, Sites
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
    kernel, rng, method = choose_kernel(specification, problem), options.rng, options.hyperparameters
    inequalities, equations = _candidates(specification, problem, options)
    fixed = fixed_sites(problem, equations=False)
    walls = _thinned(inequalities + equations.candidates) + fixed + equations.fixed
    objections = pinches(problem, walls)
    if len(equations.candidates) or len(equations.fixed):
        check_feasible(problem, walls)  # before the likelihood is asked to explain the impossible
    with _progress(options) as on_round:
        best = estimation.estimate(problem, kernel, equations, method, options.n_jobs)
        by_the_data, strain = examine(problem, kernel, best.theta, walls)
        objections += by_the_data
        budget = int(np.clip(40 * problem.inputs, 140, 400)) if options.max_points is None else options.max_points
        budget = min(budget, _POINTS_IN_A_CONFLICT) if objections else budget
        refine = isinstance(options.candidates, int | None)
        searcher = functools.partial(
            Searcher, options.search, options.sampler, inequalities, refine, options.p_target, rng
        )
        given = fixed + _inherited(problem, options)

        def conditional(theta: Hyperparameters, others: Sequence[Hyperparameters] = ()) -> Conditional:
            sites = equations.sites(problem, [each.kernel for each in (theta, *others)])
            return Conditional.given(problem, theta, sites).extended(given)

        thetas = best.draw(strain.walls, rng) if best.method == "average" and not objections else []
        central = conditional(best.theta, thetas)
        for _ in range(_ALTERNATIONS if method == "constrained_mle" and not objections else 0):
            placed = searcher(min(budget, _POINTS_IN_THE_LIKELIHOOD)).place(central)
            central = conditional(maximise_with_constraints(best.likelihood, placed, int(rng.integers(2**63))))
        patience = _POINTS_ON_FEW_ROWS if thetas and options.max_points is None and problem.inputs > 2 else None
        search = searcher(budget, options.n_jobs, on_round, patience)
        central = search.place(central)
        members = [Conditional.given(problem, theta, central.equations).extended(central.virtual) for theta in thetas]
        draws = options.draws or int(np.clip(400_000 / max(len(central.virtual), 1), 1500, 4000))
        components, least = search.finish(members or [central], draws)
    components = tuple(map(_refactored, components))
    used = best.method if thetas or best.method != "average" else "map"
    report = audit(specification, components, central.theta, search, least, objections, used)
    return Posterior(specification, components, central.theta, report)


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
