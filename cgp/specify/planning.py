"""The first stage of a fit: a specification and the user's options become what the other stages need."""

from typing import Any

import attrs
import numpy as np

from cgp import limits
from cgp.constrain.demands import Demands, Options
from cgp.constrain.projection.additive.shapes import derivative_shapes, possible_rivals, suits_sums
from cgp.constrain.projection.projecting import suits_splines
from cgp.constrain.projection.shapes import Shape
from cgp.errors import InputError
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import warped
from cgp.learn.brief import Brief
from cgp.learn.scaling import Scaling
from cgp.solver import regions
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.equations import EquationPlan
from cgp.solver.layout import LAYOUT_SEED, Layout
from cgp.solver.links import PowerLink
from cgp.solver.problem import Problem, Series, Sites
from cgp.solver.search import fixed_sites, searched_rules
from cgp.specify.assembly import assemble, choose_kernel
from cgp.specify.many_inputs import check_many_inputs
from cgp.specify.scales import Scales, checked_trials, least_reading, noise_family
from cgp.specify.specification import Specification
from cgp.validation import check_at_least

_EQUATION_POINTS = 300
"""The default budget of the equations, which is enough for a PDE in two inputs."""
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


def plan(specification: Specification, wishes: Wishes, options: Options) -> tuple[Brief, Demands]:
    """Read the texts, choose the method, the kernel and what to learn, and lay out the candidates."""
    family = noise_family(wishes.noise)
    trials, scales = (
        checked_trials(specification, family, wishes.trials),
        Scales.of(wishes.scales, specification, family),
    )
    problem = assemble(sampled(specification))
    problem = attrs.evolve(
        problem, family=family, trials=float(np.median(trials[:: 1 + len(trials) // 1000])) if len(trials) else 1.0
    )
    base = choose_kernel(specification, problem)
    kernel = Grouped.over(base, tuple(problem.group_axes)) if problem.group_axes else base
    slots = kernel.slots(problem.inputs)
    kernel_is_given = all(slot.value is not None for slot in slots if slot.kind not in ("deviation", "offset"))
    method = _method(specification, wishes, options, kernel_is_given=kernel_is_given)
    on_sums = method == "projection" and suits_sums(scales.on_its_link(specification, problem), kernel)
    term_shapes = derivative_shapes(problem) if on_sums else {}
    is_averaged = options.hyperparameters in ("auto", "average")
    check_many_inputs(problem, kernel, is_averaged=is_averaged, rules_at_points=len(problem.rules) - len(term_shapes))
    seed = LAYOUT_SEED if method == "projection" else int(options.rng.integers(2**63))
    candidates, equations = _candidates(specification, problem, wishes, options, term_shapes, seed=seed)

    is_default = specification.kernel is None and is_averaged
    is_free = is_default and method == "projection"
    infers_noise = is_free and wishes.noise in ("auto", "robust") and not problem.noise_is_given
    if infers_noise:
        problem = attrs.evolve(problem, least_reading=least_reading(specification, problem))
    latent = scales.on_its_link(specification, problem)
    fixed, has_link = fixed_sites(problem, equations=False), not latent.link.is_identity
    on_splines = method == "projection" and suits_splines(problem, has_link=has_link)
    _check_link(latent, candidates + fixed + equations.candidates + equations.fixed, on_splines=on_splines)

    has_plain_rows = is_default and _has_plain_rows(problem, equations, has_link=has_link)
    can_be_linked = not len(equations.candidates + equations.fixed) and specification.mean is None and not has_link
    scaling, plain_warps = scales.learned(
        specification,
        warps=is_free
        and has_plain_rows
        and not any(term.integrals for each in problem.operators for term in each.terms),
        power=is_free
        and can_be_linked
        and not problem.noise_is_given
        and (on_splines or _suits_a_power(problem, candidates + fixed)),
        growth=infers_noise,
    )
    readings = _readings(specification, latent)
    brief = Brief(
        problem=problem,
        latent_problem=latent
        if len(readings.values) > limits.EXACT_ROWS.most
        else latent.with_readings(relative_noise=readings.relative_noise),
        readings=readings,
        trials=trials,
        kernel=warped(kernel, scales.asked_warps(specification) + plain_warps),
        kernel_is_given=kernel_is_given,
        scaling=scaling if has_plain_rows else Scaling(),
        has_plain_rows=has_plain_rows,
        equations=equations,
        hyperparameters=options.hyperparameters,
        rng=options.rng,
        n_jobs=options.n_jobs,
        on_stage=options.on_stage,
    )
    layout = Layout(candidates, fixed, _inherited(problem, wishes.start), equations)
    return brief, Demands(problem, latent.link, layout, method, options, frozenset(term_shapes) if on_sums else None)


def sampled(specification: Specification) -> Specification:
    """With no more rows of y than a covariance matrix can hold. They set the units, and a model file keeps them."""
    first, *others = specification.observations
    limits.OBSERVED_ROWS.check(
        min(len(first.y), limits.EXACT_ROWS.most) * bool(others) + sum(len(each.y) for each in others)
    )
    if len(first.y) <= limits.EXACT_ROWS.most:
        return specification
    rows = np.sort(np.random.default_rng(0).choice(len(first.y), limits.EXACT_ROWS.most, replace=False))
    noise = first.noise_variance[rows] if np.ndim(first.noise_variance) else first.noise_variance
    sample = attrs.evolve(first, X=first.X[rows], y=first.y[rows], noise_variance=noise)
    return attrs.evolve(specification, observations=(sample, *others))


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
        given = specification.points("candidates", given)
    open_equations = [i for i, rule in enumerate(problem.rules) if rule.at is None and rule.relation.is_equation]
    equations = EquationPlan(
        fixed=fixed_sites(problem, equations=True),
        candidates=candidate_sites(problem, open_equations, given, seed),
        most=_EQUATION_POINTS if options.max_points is None else options.max_points,
    )
    searched = candidate_sites(
        problem, [rule for rule in searched_rules(problem) if rule not in term_shapes], given, seed
    )
    return searched + candidate_sites(problem, possible_rivals(term_shapes), _POINTS_FOR_RIVALS, seed), equations


def _has_plain_rows(problem: Problem, equations: EquationPlan, *, has_link: bool) -> bool:
    """Whether every row of the likelihood is one value of f."""
    sites = equations.fixed + equations.candidates
    are_values = all(problem.rules[rule].factor_of_f and len(points) == 1 for rule, points in sites.groups().items())
    has_numbers = len(problem.group_axes) < problem.inputs
    return has_numbers and len(problem.series) == 1 and bool(len(problem.data)) and (has_link or are_values)


def _suits_a_power(problem: Problem, sites: Sites) -> bool:
    return problem.with_link(PowerLink(0.0, 1.0)).keeps_its_rules(sites)


def _check_link(latent: Problem, sites: Sites, *, on_splines: bool) -> None:
    """Refuse rules that cannot be kept under a link that was asked for."""
    low, high = latent.link.range
    for index, points in sites.groups().items() if not latent.link.is_identity else ():
        rule = latent.rules[index]
        lower, upper = np.sort(np.array(rule.relation.bounds(points)) / (rule.factor_of_f or 1), axis=0)
        if rule.factor_of_f and (upper.min() < low or lower.max() > high):
            raise InputError(f"On this scale f lies from {low:g} to {high:g}, so {rule.relation.text!r} cannot hold.")
        if not on_splines and not latent.keeps_its_rules(sites[sites.which == index]):
            raise InputError(
                f"{rule.relation.text!r} cannot be kept where f is on a log scale, a share or a count: at virtual "
                "points only hard bounds and the signs of slopes carry over to such a scale. Any constraint works "
                "under method='projection' in up to three inputs; or use a linear scale."
            )


def _readings(specification: Specification, latent: Problem) -> Series:
    """All rows of y. A noise variance that was given in the user's units is carried to the latent scale."""
    given, link = specification.observations[0], latent.link
    noise = None if given.noise_variance is None else np.asarray(given.noise_variance)
    relative = None if noise is None or link.is_identity else link.from_latent(link.to_latent(given.y), 1) ** -2
    return attrs.evolve(latent.series[0], points=given.X, values=given.y, noise=noise, relative_noise=relative)


def _inherited(problem: Problem, start: dict[str, np.ndarray]) -> Sites:
    """An earlier posterior's points, for the searched constraints that have the same text."""
    groups = []
    for index in searched_rules(problem):
        relation = problem.rules[index].relation
        points = start.get(relation.text, np.empty((0, problem.inputs)))
        if points.shape[1] != problem.inputs:
            raise InputError(f"start has {points.shape[1]} input(s), but this fit has {problem.inputs}.")
        inside = ((points >= problem.domain[:, 0]) & (points <= problem.domain[:, 1])).all(axis=1)
        groups.append((index, points[inside & regions.contains(relation.region, points, problem.domain)]))
    return Sites.of(groups, problem.inputs)
