"""The first stage of a fit: a specification and the user's options become what the other stages need."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp import limits
from cgp.constrain.demands import Demands, Options
from cgp.constrain.projection.additive.shapes import derivative_shapes, possible_rivals, suits_sums
from cgp.constrain.projection.projecting import suits_splines
from cgp.constrain.projection.shapes import Shape
from cgp.errors import InputError
from cgp.kernels.additive import Additive
from cgp.kernels.base import Kernel
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import warped
from cgp.learn.brief import Brief
from cgp.learn.priors import effects_kernel
from cgp.learn.rows import Rows
from cgp.solver import regions
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.equations import EquationPlan
from cgp.solver.layout import LAYOUT_SEED, Layout
from cgp.solver.links import PowerLink
from cgp.solver.problem import Problem, Sites
from cgp.solver.scatter import Scatter
from cgp.solver.search import fixed_sites, searched_rules
from cgp.specify.assembly import assemble, choose_kernel, other_kernels
from cgp.specify.freedoms import (
    axes_of_differential_equations,
    conditioned_equations,
    freedoms,
    mean_is_in_range,
    tilts_of,
)
from cgp.specify.many_inputs import check_many_inputs
from cgp.specify.readings import axis_of_correlation, checked_rows, least_reading, noise_family
from cgp.specify.scales import Scales
from cgp.specify.specification import Specification
from cgp.specify.stacking import separate, stacked
from cgp.validation import check_at_least

_FIRST_EQUATION_POINTS, _EQUATION_POINTS = 300, 1200
"""The first are enough for a smooth solution in two inputs. The default budget takes some ten seconds."""
_POINTS_FOR_RIVALS = 16
"""A term's shape needs no search, and candidates only to be held against another on the same derivative."""


@attrs.frozen(eq=False)
class Wishes:
    """The arguments of `GP` and `GP.fit` that need the data to be understood."""

    method: str
    speaks_of_truncation: bool
    """Whether any argument of `fit` that belongs to the paper's method was given."""
    scales: str | dict[str, str]
    noise: Any
    trials: Any
    candidates: Any
    start: dict[str, np.ndarray]
    """The virtual points of an earlier fit, by the text of their constraint."""


class Plan(NamedTuple):
    """What each later stage needs."""

    brief: Brief
    demands: Demands
    positions: np.ndarray
    """Those of the brief's rows among the user's, who may have given some no weight."""
    left_out: tuple[str, ...]


def plan(specification: Specification, wishes: Wishes, options: Options) -> Plan:
    """Read the texts, choose the method, the kernel and what to learn, and lay out the candidates."""
    family, specification = noise_family(wishes.noise), stacked(specification)
    rows, positions = checked_rows(specification, family, wishes.trials)
    scales = Scales.of(wishes.scales, specification, family)
    used = specification if len(rows) == len(specification.observations[0].y) else specification.on_rows(positions)
    problem = attrs.evolve(assemble(sampled(used)), family=family, trials=_typical_size(rows))
    base = choose_kernel(specification, problem)
    kernel = _dressed(base, specification)
    given = [slot.value is not None for slot in base.slots(max(problem.inputs - len(problem.group_axes), 1))]
    method = _method(specification, wishes, options, kernel_is_given=all(given))
    is_averaged, is_even = options.hyperparameters in ("auto", "average"), family is None and wishes.noise != "auto"
    is_free = is_averaged and not any(given)
    if is_free and not (is_even or problem.noise_is_given or (family and family.link) or used.scope.outputs):
        problem = attrs.evolve(problem, least_reading=least_reading(used, problem))
    latent = _with_noise(scales.on_its_link(specification, problem, rows), specification)

    on_sums = method == "projection" and suits_sums(latent, kernel)
    term_shapes = derivative_shapes(problem) if on_sums else {}
    check_many_inputs(problem, kernel, is_averaged=is_averaged, rules_at_points=len(problem.rules) - len(term_shapes))
    seed = LAYOUT_SEED if method == "projection" else int(options.rng.integers(2**63))
    candidates, equations = _candidates(specification, problem, wishes, options, term_shapes, seed=seed)
    layout = Layout(candidates, fixed_sites(problem, equations=False), _inherited(problem, wishes.start), equations)
    on_splines = method == "projection" and not on_sums and suits_splines(problem, has_link=True)
    conditioned = conditioned_equations(latent, equations)
    _check_link(latent, rows, layout, conditioned, on_splines=on_splines)

    free = freedoms(latent, rows, base, scales, layout, is_free=is_free, is_even=is_even, on_splines=on_splines)
    if on_sums and free.scaling.power and not suits_sums(latent.with_link(PowerLink(0.0, 1.0)), kernel):
        reason = "a transform of f, because the constraints hold term by term only on a linear scale"
        free = free._replace(scaling=attrs.evolve(free.scaling, power=False), left_out=(*free.left_out, reason))
    warps = scales.asked_warps(specification, axes_of_differential_equations(problem)) + free.plain_warps
    brief = Brief(
        problem=latent,
        rows=rows,
        kernel=warped(kernel, warps),
        other_kernels=tuple(
            warped(_dressed(each, specification), warps) for each in other_kernels(specification, problem)
        ),
        scaling=free.scaling,
        tilts=tilts_of(problem, rows),
        equations=conditioned,
        hyperparameters=options.hyperparameters,
        needs_one_link=method == "truncation" or (on_sums and len(term_shapes) < len(problem.rules)),
        rng=options.rng,
        n_jobs=options.n_jobs,
        on_stage=options.on_stage,
    )
    if isinstance(base, Additive) and base.ties_its_pairs and len(problem.data):
        brief = attrs.evolve(brief, kernel=effects_kernel(brief, base))
    demands = Demands(problem, latent.link, layout, method, options, frozenset(term_shapes) if on_sums else None)
    return Plan(brief, demands, positions, free.left_out)


def sampled(specification: Specification) -> Specification:
    """With no more rows of y than a covariance matrix can hold. They set the units, and a model file keeps them."""
    first, *others = specification.observations
    limits.OBSERVED_ROWS.check(
        min(len(first.y), limits.EXACT_ROWS.most) * bool(others) + sum(len(each.y) for each in others)
    )
    if len(first.y) <= limits.EXACT_ROWS.most:
        return specification
    return specification.on_rows(
        np.sort(np.random.default_rng(0).choice(len(first.y), limits.EXACT_ROWS.most, replace=False))
    )


def _dressed(kernel: Kernel, specification: Specification) -> Kernel:
    """For all groups and outputs."""
    groups = tuple(sorted(specification.scope.levels))
    return separate(Grouped.over(kernel, groups) if groups else kernel, specification)


def _typical_size(rows: Rows) -> float:
    some = rows[:: 1 + len(rows) // 1000]
    return float(np.median(some.trials * some.exposure)) if len(rows) else 1.0


def _with_noise(problem: Problem, specification: Specification) -> Problem:
    """With one given variance, which each row's is relative to. Under a log, errors start as relative ones."""
    given, family = specification.observations[0].noise_variance, problem.family
    is_relative = not problem.link.is_identity and given is None and not (family and family.link)
    scatter = Scatter(growth=float(is_relative), along=axis_of_correlation(specification, family))
    problem = attrs.evolve(problem, scatter=scatter)
    return problem if given is None or not np.size(given) else problem.with_readings(noise=np.array(np.mean(given)))


def _method(specification: Specification, wishes: Wishes, options: Options, *, kernel_is_given: bool) -> str:
    """ "auto" is the paper's method for whoever speaks of it, and otherwise projection."""
    if wishes.method == "projection" and options.hyperparameters == "constrained_mle":
        raise InputError("constrained_mle is the likelihood of the truncated posterior: use method='truncation'.")
    if wishes.method != "auto":
        return wishes.method
    has_points = any(
        each.at is not None or each.virtual_noise_variance is not None for each in specification.constraints
    )
    is_spoken_of = wishes.speaks_of_truncation or options.hyperparameters == "constrained_mle"
    return "truncation" if is_spoken_of or has_points or kernel_is_given else "projection"


def _candidates(
    specification: Specification,
    problem: Problem,
    wishes: Wishes,
    options: Options,
    term_shapes: dict[int, Shape],
    *,
    seed: int,
) -> tuple[Sites, EquationPlan]:
    """Those of the inequalities that have no fixed points, and the plan of the equations."""
    given = wishes.candidates
    if given is None:
        given = default_count(problem)
    elif isinstance(given, int):
        check_at_least("candidates", given, 1)
    else:
        given = problem.on_output(specification.points("candidates", given))
    open_equations = [i for i, rule in enumerate(problem.rules) if rule.at is None and rule.relation.is_equation]
    budget = _EQUATION_POINTS if options.max_points is None else options.max_points
    equations = EquationPlan(
        fixed=fixed_sites(problem, equations=True),
        candidates=candidate_sites(problem, open_equations, given, seed),
        most=min(budget, _FIRST_EQUATION_POINTS) if options.refine else budget,
        budget=budget * options.refine,
    )
    searched = candidate_sites(
        problem, [rule for rule in searched_rules(problem) if rule not in term_shapes], given, seed
    )
    return searched + candidate_sites(problem, possible_rivals(term_shapes), _POINTS_FOR_RIVALS, seed), equations


def _check_link(latent: Problem, rows: Rows, layout: Layout, conditioned: EquationPlan, *, on_splines: bool) -> None:
    """Refuse rules that cannot be kept under a link that was asked for."""
    if latent.link.is_identity:
        return
    (low, high), kept = latent.link.range, (conditioned.fixed + conditioned.candidates).groups()
    if not mean_is_in_range(latent, rows, low, high):
        raise InputError(f"On this scale f lies between {low:g} and {high:g}, and so must the mean.")
    sites = layout.candidates + layout.fixed + layout.equations.candidates + layout.equations.fixed
    for index, points in sites.groups().items():
        rule = latent.rules[index]
        lower, upper = np.sort(np.array(rule.relation.bounds(points)) / (rule.factor_of_f or 1), axis=0)
        if rule.factor_of_f and (upper.min() < low or lower.max() > high):
            raise InputError(f"On this scale f lies from {low:g} to {high:g}, so {rule.relation.text!r} cannot hold.")
        if not on_splines and index not in kept and not latent.keeps_its_rules(sites[sites.which == index]):
            raise InputError(
                f"{rule.relation.text!r} cannot be kept where f is on a log scale, a share or a count: at virtual "
                "points only hard bounds and the signs of slopes carry over to such a scale. Any constraint works "
                "under method='projection' in up to three inputs; or use a linear scale."
            )


def _inherited(problem: Problem, start: dict[str, np.ndarray]) -> Sites:
    """An earlier posterior's points, for the searched constraints that have the same text."""
    groups = []
    for index in searched_rules(problem):
        relation = problem.rules[index].relation
        points = problem.on_output(start.get(relation.text, np.empty((0, problem.inputs))))
        if points.shape[1] != problem.inputs:
            raise InputError(f"start has {points.shape[1]} input(s), but this fit has {problem.inputs}.")
        inside = ((points >= problem.domain[:, 0]) & (points <= problem.domain[:, 1])).all(axis=1)
        groups.append((index, points[inside & regions.contains(relation.region, points, problem.domain)]))
    return Sites.of(groups, problem.inputs)
