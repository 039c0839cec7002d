"""What a fit may learn beside the kernel: everything that would change nothing that the user gave."""

from typing import NamedTuple

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.radial import RadialKernel
from cgp.kernels.warped import Warp
from cgp.learn.rows import Rows
from cgp.learn.scaling import Scaling
from cgp.operators.formulas import evaluate_at
from cgp.solver.equations import EquationPlan
from cgp.solver.layout import Layout
from cgp.solver.links import PowerLink
from cgp.solver.problem import Problem, Rule, Sites
from cgp.solver.scatter import Tilt
from cgp.specify.scales import Scales, guessed_warp, may_be_positive

_MOST_LEARNED_WARPS = 12
"""In more inputs the rows cannot tell so many warps from lengthscales, and only the plainly needed ones are used."""
_PLAIN_BEND = 3.0
_MOST_INPUTS = 30
"""In more, only the kernel and the size of the noise are learned."""
_MOST_INPUTS_FOR_EFFECTS = 16
_MOST_GROUPS_IN_A_TILT = 12
_FEWEST_ROWS = 5
_LEAST_RATIO = 1.5
"""Of the largest reading to the smallest. Below it, every power is nearly a straight line."""


class Freedoms(NamedTuple):
    """What is to be learned, and what is not."""

    scaling: Scaling
    plain_warps: tuple[Warp, ...]
    """Those that are used without being learned."""
    left_out: tuple[str, ...]
    """A phrase on each part that was in the way of something else."""


def freedoms(
    problem: Problem,
    rows: Rows,
    kernel: Kernel,
    scales: Scales,
    layout: Layout,
    *,
    is_free: bool,
    is_even: bool,
    on_splines: bool,
) -> Freedoms:
    """For a problem under any link that was asked for. `is_free` says that θ is averaged over and nothing of the
    kernel is given, and `is_even` that the user asked for noise of one size."""
    numeric = [axis for axis in range(problem.inputs) if axis not in problem.group_axes]
    family, y, kinds = problem.family, rows.y, {slot.kind for slot in kernel.slots(max(len(numeric), 1))}
    are_counts, correlation = bool(family and family.link), problem.scatter.along is not None
    tilts = _noise_of_each_output(problem, rows)
    if not len(rows) or not is_free:
        scaling = Scaling(tilts=tilts, extra=are_counts and is_free, correlation=correlation and bool(len(rows)))
        return Freedoms(scaling, (), ())
    left_out, is_small = [], problem.inputs <= _MOST_INPUTS
    warps = [warp for axis in numeric if scales.inputs[axis] == "auto" and (warp := guessed_warp(rows.points, axis))]
    if warps and kinds & {"period", "location"}:
        warps, left_out = [], ["warps of the inputs, which would bend this kernel's periods or powers"]
    if warps and any(along.sum() > 1 for along in _differential_equations(problem)):
        warps, left_out = [], ["warps of the inputs, between whose points a PDE would slip"]
    warps = [warp for each in warps if (warp := _beside_equations(each, problem, rows))]
    plain = [warp for warp in warps if abs(warp.bend) > _PLAIN_BEND and len(warps) > _MOST_LEARNED_WARPS]
    varies = len(rows) >= _FEWEST_ROWS and np.abs(y).max() > _LEAST_RATIO * max(y.min(), -y.max()) and is_small
    varies &= problem.output_axis is None  # Outputs are measured from their centres, and have no size to follow.
    power = bool(varies and scales.response == "auto" and not are_counts and may_be_positive(y) and numeric)
    if power and (obstacle := _obstacle_to_a_link(problem, rows, layout, on_splines=on_splines)):
        power = False
        left_out.append(f"a transform of f, because {obstacle}")
    bends_noise = not (are_counts or problem.noise_is_given or is_even) and is_small
    scaling = Scaling(
        warps=tuple(warps) * (len(warps) <= _MOST_LEARNED_WARPS),
        power=power,
        growth=bool(bends_noise and varies),
        tilts=tilts,
        can_tilt=bends_noise,
        extra=are_counts
        and is_small
        and ((family is not None and family.link == "log") or bool(np.any(rows.trials > 1))),
        correlation=correlation,
        effects=1 < len(numeric) <= _MOST_INPUTS_FOR_EFFECTS and _suits_effects(problem, kernel, kinds),
    )
    return Freedoms(scaling, tuple(plain), tuple(left_out))


def tilts_of(problem: Problem, rows: Rows) -> tuple[Tilt, ...]:
    """One for each input that the spread of the noise could follow."""
    tilts = []
    for axis in range(problem.inputs if len(rows) and problem.inputs <= _MOST_INPUTS else 0):
        groups = int(problem.domain[axis, 1] + 1) if axis in problem.group_axes else 0
        if 1 < groups <= _MOST_GROUPS_IN_A_TILT and axis != problem.output_axis:
            tilts.append(Tilt(Warp(axis, 0.0, groups - 1.0, 0.0), groups, np.zeros(groups)))
        elif not groups and (warp := guessed_warp(rows.points, axis) or _between_ends(rows.points[:, axis], axis)):
            tilts.append(Tilt(warp, 0, np.zeros(2)))
    return tuple(tilts)


def conditioned_equations(problem: Problem, plan: EquationPlan) -> EquationPlan:
    """The equations that the process can be conditioned on. Under a link the others are walls for the splines."""
    if problem.link.is_identity:
        return plan
    fixed, candidates = (
        sites[np.isin(sites.which, [rule for rule in sites.groups() if _can_be_linearised(problem, sites, rule)])]
        for sites in (plan.fixed, plan.candidates)
    )
    return attrs.evolve(plan, fixed=fixed, candidates=candidates)


def mean_is_in_range(problem: Problem, rows: Rows, low: float, high: float) -> bool:
    """Whether a given mean lies between those at the rows and at the domain's ends."""
    if problem.mean is None:
        return True
    values = evaluate_at(problem.mean, np.vstack([rows.points[:: 1 + len(rows) // 1000], problem.domain.T]), "The mean")
    return bool(np.all((low < values) & (values < high)))


def _noise_of_each_output(problem: Problem, rows: Rows) -> tuple[Tilt, ...]:
    if problem.output_axis is None or problem.noise_is_given or len(np.unique(rows.points[:, -1])) < 2:
        return ()
    count = int(rows.points[:, -1].max()) + 1
    return (Tilt(Warp(problem.output_axis, 0.0, count - 1.0, 0.0), count, np.zeros(count)),)


def _obstacle_to_a_link(problem: Problem, rows: Rows, layout: Layout, *, on_splines: bool) -> str | None:
    if not mean_is_in_range(problem, rows, 0, np.inf):
        return "the given mean is not positive"
    if np.any((rows.y <= 0) & ((rows.variances == 0) | (problem.series[0].noise == 0))):
        return "an exact reading is not positive"
    linked = problem.with_link(PowerLink(0.0, 1.0))
    equations, inequalities = layout.equations.fixed + layout.equations.candidates, layout.candidates + layout.fixed
    for rule in equations.groups():
        if not _can_be_linearised(linked, equations, rule):
            return f"{problem.rules[rule].relation.text!r} is only exact on a linear scale"
    for rule, points in inequalities.groups().items():
        if _allows_no_positive_f(problem.rules[rule], points) or not (
            on_splines or linked.keeps_its_rules(inequalities[inequalities.which == rule])
        ):
            return f"{problem.rules[rule].relation.text!r} does not carry over to it"
    return None


def _allows_no_positive_f(rule: Rule, points: np.ndarray) -> bool:
    return bool(rule.factor_of_f) and bool(
        np.any(np.max(np.array(rule.relation.bounds(points)) / rule.factor_of_f, axis=0) <= 0)
    )


def _can_be_linearised(problem: Problem, sites: Sites, index: int) -> bool:
    """One number, such as a total, is kept to second order, and values of f exactly. A differential equation is not."""
    rule, points = problem.rules[index], sites.points[sites.which == index]
    if not rule.factor_of_f:
        return len(points) == 1
    values, (low, high) = rule.relation.bounds(points)[0] / rule.factor_of_f, problem.link.range
    return bool(np.all((low < values) & (values < high)))


def _suits_effects(problem: Problem, kernel: Kernel, kinds: set) -> bool:
    """A sum of pairs cannot solve every PDE, and has no derivative along three inputs."""
    has_field_equation = any(rule.relation.is_equation and rule.relation.varies_along.any() for rule in problem.rules)
    is_deep = any(np.count_nonzero(term.order) > 2 for operator in problem.operators for term in operator.terms)
    return (
        isinstance(kernel, RadialKernel) and kinds == {"variance", "length"} and not has_field_equation and not is_deep
    )


def axes_of_differential_equations(problem: Problem) -> set[int]:
    """The inputs along which an equation with derivatives holds."""
    return {int(axis) for along in _differential_equations(problem) for axis in np.flatnonzero(along)}


def _beside_equations(warp: Warp, problem: Problem, rows: Rows) -> Warp | None:
    """Where a warp's range ends, its curvature jumps, and no solution of a differential equation can follow that.

    So along such an equation a warp spans the domain, and is only used where the rows' spacing calls for it.
    """
    if warp.axis not in axes_of_differential_equations(problem):
        return warp
    return guessed_warp(np.vstack([rows.points, problem.domain.T]), warp.axis) if abs(warp.bend) > _PLAIN_BEND else None


def _differential_equations(problem: Problem) -> list[np.ndarray]:
    """For each, whether it holds along each input."""
    relations = [rule.relation for rule in problem.rules]
    return [each.varies_along for each in relations if each.is_equation and each.operator.order]


def _between_ends(column: np.ndarray, axis: int) -> Warp | None:
    return Warp(axis, float(column.min()), float(column.max()), 0.0) if np.ptp(column) else None
