"""A specification to the solver's problem: read the texts, and measure the units that the defaults are set in."""

from typing import Any

import attrs
import numpy as np
import sympy

from cgp import limits
from cgp.errors import InputError
from cgp.kernels.base import Kernel
from cgp.kernels.builtin import roughest_with
from cgp.language.scope import Scope
from cgp.language.statements import read_constraint, read_formula
from cgp.operators.formulas import Greater, Magnitude, input_symbols, number
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Stencil
from cgp.solver import regions
from cgp.solver.candidates import probe_points
from cgp.solver.problem import Problem, Rule, Scales, Sites
from cgp.specify.observations import series_of
from cgp.specify.outputs import by_output
from cgp.specify.specification import Specification

_SLACK = 1e-4
"""The default σ_v of an inequality, as a share of its operator's scale. An equation's is a tenth of it."""
_HIDDEN_BY_AVERAGES = 2.0
"""f varies by more than its integrals do, so where there are only those, its prior is this much wider."""
_PROBED_NUMBERS, _FEWEST_PROBES = 400_000, 4
"""Hundreds of rules in hundreds of inputs are each measured at fewer points."""


def assemble(specification: Specification) -> Problem:
    """The problem that a specification states."""
    scope, rules, series = specification.guessed_scope, [], []
    for owner, constraint in enumerate(specification.constraints):
        slack = constraint.virtual_noise_variance
        for relation in read_constraint(constraint.text, scope):
            if (
                constraint.at is not None
                and not regions.contains(relation.region, constraint.at, specification.domain).all()
            ):
                raise InputError(f"Some of the points given for {constraint.text!r} lie outside its region.")
            rules.append(Rule(relation, owner, 1.0, slack or 0.0, slack is not None, constraint.at))
    limits.VIRTUAL_POINTS.check(sum(len(rule.at) for rule in rules if rule.at is not None))
    for index, each in enumerate(specification.observations):
        series.append(series_of(each, scope_of_series(index, scope), specification.domain))
    if (exposure := specification.facts.get("exposure")) is not None:
        series[0] = attrs.evolve(series[0], values=series[0].values / np.where(exposure > 0, exposure, 1))
    mean, box = mean_of(specification.mean, scope), specification.domain
    points = np.vstack([each.points for each in series])
    widths = np.ptp(np.vstack([points, box.T]), axis=0)
    if len(points) >= 5:
        widths = np.minimum(widths, 4 * np.ptp(points, axis=0))  # a vast domain says little about the lengthscale
    widths = _first_positive(widths, np.ptp(box, axis=1), np.abs(box[:, 0]), 1.0)
    scales = Scales(box.mean(axis=1), widths, centre=0.0, spread=1.0, amplitude=1.0)
    known: dict[str, Any] = {"noise_is_given": series[0].noise is not None, "group_axes": sorted(scope.levels)}
    if scope.outputs:
        known |= {"group_axes": [*known["group_axes"], len(scope.inputs)], "output_axis": len(scope.inputs)}
    return _scaled(Problem(tuple(rules), tuple(series), mean, box, scales, **known))


def scope_of_series(index: int, scope: Scope) -> Scope:
    """With several outputs, the rows of y read the solver's one function, whose last input they give."""
    return Scope((*scope.inputs, "output")) if scope.outputs and not index else scope


def mean_of(given: Any, scope: Scope) -> sympy.Expr | None:
    """The prior mean as a formula, or None for a constant to be estimated."""
    return _mean_of_outputs(given, scope) if scope.outputs else _mean(given, scope)


def choose_kernel(specification: Specification, problem: Problem) -> Kernel:
    """The user's kernel if it is smooth enough, and otherwise a default with smoothness to spare."""
    texts = [rule.relation.text for rule in problem.rules] + [each.text for each in specification.observations]
    if specification.kernel is not None:
        specification.kernel.slots(max(problem.inputs - len(problem.group_axes), 1))
        for text, operator in zip(texts, problem.operators, strict=True):
            check_smoothness(specification.kernel, operator, text)
        return specification.kernel
    # A rough process needs very many points to pin down a differential equation.
    equations = [r.relation for r in problem.rules if r.relation.is_equation and r.relation.varies_along.any()]
    needs = [
        2,
        *(operator.order + 1 for operator in problem.operators),
        *(each.operator.order + 2 for each in equations),
    ]
    return roughest_with(max(needs))


def other_kernels(specification: Specification, problem: Problem) -> list[Kernel]:
    """Those that may solve the equations better than the default: the smoothest, and one for corners and kinks."""
    if specification.kernel is not None:
        return []
    order = max(operator.order for operator in problem.operators)
    kinds = dict.fromkeys(type(roughest_with(max(order + spare, 3))) for spare in (1, 9))
    return [kind() for kind in kinds if kind is not type(choose_kernel(specification, problem))]


def check_smoothness(kernel: Kernel, operator: LinearOperator, text: str) -> None:
    """Refuse a derivative that f does not have. The formula for its covariance may be finite, but means nothing."""
    if operator.order > kernel.smoothness:
        names = dict.fromkeys(type(roughest_with(operator.order + spare)).__name__ for spare in (0, 1, 9))
        raise InputError(
            f"{text!r} takes {operator.order} derivative(s) of f, but the kernel {kernel} is too rough: "
            f"it gives f only {kernel.smoothness:g}. Use {' or '.join(names)}."
        )


def _mean(given: Any, scope: Scope) -> sympy.Expr | None:
    return None if given is None else read_formula(given, scope) if isinstance(given, str) else number(given)


def _mean_of_outputs(given: Any, scope: Scope) -> sympy.Expr:
    """In the solver's units. An output without one is 0 here, and has its constant in the kernel."""
    which, result = input_symbols(len(scope.inputs) + 1)[-1], number(0)
    for code, (output, own) in enumerate(zip(scope.outputs, by_output("mean", given, scope.output_names), strict=True)):
        if own is not None:
            is_this_one = Greater(1 - Magnitude(which - number(code)), number(0))
            result += is_this_one * (_mean(own, scope) - number(output.centre)) / number(output.spread)
    return result


def _scaled(problem: Problem) -> Problem:
    """The problem with its scales measured, and the default slack set from them."""
    widths = problem.scales.widths
    most = max(_PROBED_NUMBERS // (problem.inputs * max(len(problem.rules), 1)), _FEWEST_PROBES)
    points = [probe_points(problem, rule, most) if rule.at is None else rule.at for rule in problem.rules]
    probes = Sites.of(enumerate(points), problem.inputs)
    sides = problem.bounds(probes)
    at_probes, at_data = (problem.stencil_at(sites, widths) for sites in (probes, problem.data))
    values, ones = problem.observed(problem.nowhere), at_data.of_constant()
    sizes = np.concatenate([at_probes.magnitude(widths), at_data.magnitude(widths)])
    centre = float(ones @ values / (ones @ ones)) if ones.any() else 0.0
    spread = _size(values - centre * ones, at_data, widths)
    if problem.output_axis is not None:
        centre, spread = 0.0, 1.0
    if spread <= 1e-14 * abs(centre):
        # The data are constant or absent, so only the bounds and the level hint at the units.
        bounds = [np.where(np.isfinite(side), side - centre * at_probes.of_constant(), 0) for side in sides]
        spread = float(_first_positive(_size(np.abs(bounds).max(axis=0), at_probes, widths), abs(centre), 1.0))
    if not 1e-100 < spread < 1e100:
        raise InputError(f"y varies by {spread:g}, which is too extreme to square: change its units.")
    about_mean = 0.0 if problem.mean is None else _size(values - problem.prior_mean(at_data, 0.0), at_data, widths)
    which = (probes + problem.data).which
    each = [spread * (_rms(sizes[which == i]) or 1.0) for i in range(len(problem.rules) + len(problem.series))]
    rules = [
        attrs.evolve(rule, scale=scale, slack=rule.slack if rule.soft else _default_slack(rule, scale))
        for rule, scale in zip(problem.rules, each, strict=False)
    ]
    series = [attrs.evolve(one, scale=scale) for one, scale in zip(problem.series, each[len(rules) :], strict=True)]
    are_averages = all(term.integrals for one in problem.series if len(one.values) for term in one.operator.terms)
    amplitude = max(spread * (_HIDDEN_BY_AVERAGES if are_averages and len(values) else 1), about_mean)
    scales = attrs.evolve(problem.scales, centre=centre, spread=spread, amplitude=amplitude)
    return attrs.evolve(problem, rules=tuple(rules), series=tuple(series), scales=scales)


def _default_slack(rule: Rule, scale: float) -> float:
    return (_SLACK * scale / (10 if rule.relation.is_equation else 1)) ** 2


def _size(values: np.ndarray, stencil: Stencil, widths: np.ndarray) -> float:
    """The size of a function whose functionals would have these values."""
    magnitude = stencil.magnitude(widths)
    return _rms(values[magnitude > 0] / magnitude[magnitude > 0])


def _rms(values: np.ndarray) -> float:
    return float(np.hypot.reduce(values, initial=0) / np.sqrt(max(len(values), 1)))


def _first_positive(*options: np.ndarray | float) -> np.ndarray:
    return np.select([np.asarray(option) > 0 for option in options], options)
