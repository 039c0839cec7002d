"""How many knots: ever finer bases are tried on a few draws, until one follows them well enough."""

import math
from typing import NamedTuple

import numpy as np

from cgp import linalg
from cgp.constrain.demands import Demands
from cgp.constrain.projection import knots
from cgp.constrain.projection.basis import Axis, Basis
from cgp.constrain.projection.interpolation import (
    LEAST_SD,
    centre_of,
    least_squares,
    nearby_sds,
    precisions,
    sites_to_follow,
)
from cgp.constrain.projection.programme import Unsolved
from cgp.constrain.projection.shapes import Shape
from cgp.constrain.projection.splines import Source, SplinePaths
from cgp.learn.learning import smoothness_of
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.residuals import COMFORTABLE_MISFIT, misfit_of_draws

_SIZES = {0: (1,), 1: (32, 48, 72, 108, 160, 240, 400, 700), 2: (140, 250, 450, 800, 1300), 3: (340, 600, 900, 1400)}
"""Coefficients to try in turn, by the number of inputs. The last takes a few seconds."""
_MOST_COEFFICIENTS = 2500
"""Over all groups, whose draws are made jointly."""
_GOOD_BASIS = {0: 0.1, 1: 0.1, 2: 0.15, 3: 0.35}
_USELESS_BASIS = 0.8
"""The error of interpolation over the posterior sd. It adds to that sd in quadrature."""
HARMLESS_MISS, _NO_MISS = 2e-3, 1e-5
"""As shares of `size_of_f`. Many exact rows leave a posterior sd that no basis reaches, and that nobody needs."""
_THICKNESS = 0.05
"""Of the basis along an input that never varies but has a slope to keep, as a share of that input's unit."""
CHEAP_BASIS, _WORTHWHILE = 130, 0.85
"""Beyond that size, the next basis must cut the error to this share."""
_PROBES = 120
_TRIAL_DRAWS, _TRIED_GROUPS = 16, 4
_EQUATION_PROBES = 300
"""About as many points as the final check of a fit looks at."""


class _Trial(NamedTuple):
    """A basis, and how far its splines miss their draws."""

    basis: Basis
    error: float
    """In posterior sd."""
    miss: float
    """As a share of `size_of_f`."""
    misfit: float
    """Of the equations, as a multiple of their tolerance. A spline can follow f closely, and its derivatives not."""

    def is_usable(self) -> bool:
        return self.error < _USELESS_BASIS or self.miss < HARMLESS_MISS

    def gains_on(self, coarser: "_Trial") -> bool:
        mends_equations = coarser.misfit > COMFORTABLE_MISFIT and self.misfit <= _WORTHWHILE * coarser.misfit
        return mends_equations or self.error <= _WORTHWHILE * coarser.error


def choose_basis(
    demands: Demands, members: list[Conditional], central: Model, shapes: list[Shape], most: int = _MOST_COEFFICIENTS
) -> Basis:
    """The smallest basis whose error is small against the posterior sd, and that keeps the equations."""
    problem, regions = demands.problem, [box for shape in shapes for box in shape.boxes]
    measures = knots.rulers(central.problem, central.theta.kernel, hull(demands), [*regions, problem.domain])
    smooth_inputs = sum(not isinstance(each, Axis) for each in measures)
    rough = sorted(members, key=lambda member: smoothness_of(member.theta.kernel, problem))[len(members) // 3]
    tried = _few_groups(rough.problem) if most > _MOST_COEFFICIENTS else {}
    probes = _probes(rough.problem, [tried.get(axis, each) for axis, each in enumerate(measures)])
    equations = _equation_probes(demands)
    groups = math.prod(each.size for each in measures if isinstance(each, Axis))
    best: _Trial | None = None
    for size in (_SIZES[smooth_inputs][0] // 2 + 1,) * bool(tried) + _SIZES[smooth_inputs]:
        basis = knots.basis_of(measures, min(size, most // groups))
        if basis.size > 1.3 * most or (best and basis.size == best.basis.size):
            break
        part = Basis(tuple(tried.get(axis, each) for axis, each in enumerate(basis.axes)))
        trial = _tried(part, rough, probes, equations, is_linked=demands.is_linked)._replace(basis=basis)
        # Far from the data the knots are sparse on purpose, and a dearer basis would not mend that.
        if best and size > CHEAP_BASIS and best.is_usable() and not trial.gains_on(best):
            break
        best = trial
        # A finer basis costs seconds, so the larger it is, the more error it is allowed.
        leniency = max(size / max(_SIZES[smooth_inputs][0], CHEAP_BASIS), 1) ** 0.5
        if best.error < leniency * _GOOD_BASIS[smooth_inputs] and best.misfit < COMFORTABLE_MISFIT:
            break
    if best is None or not best.is_usable():
        raise Unsolved("No spline of an affordable size can follow this function.")
    return best.basis


def hull(demands: Demands) -> np.ndarray:
    """The box around the domain, the data, and whatever the rules reach for."""
    problem = demands.problem
    sites = (
        demands.layout.candidates
        + demands.layout.fixed
        + demands.layout.equations.fixed
        + demands.layout.equations.candidates
        + problem.data
    )
    nodes = [tap.flat_nodes for tap in problem.stencil_at(sites, problem.scales.widths).taps]
    ends = np.vstack([problem.domain.T, *(end for each in nodes for end in (each.min(axis=0), each.max(axis=0)))])
    low, high = ends.min(axis=0), ends.max(axis=0)
    thickness = _THICKNESS * problem.scales.widths * (low == high) * is_differentiated(problem)
    return np.column_stack([low - thickness, high + thickness])


def is_differentiated(problem: Problem) -> np.ndarray:
    """Along which inputs some rule takes a derivative."""
    orders = [term.order for rule in problem.rules for term in rule.relation.operator.terms]
    return np.any([(0,) * problem.inputs, *orders], axis=0)


def size_of_f(problem: Problem, values: np.ndarray, *, is_linked: bool) -> np.ndarray:
    """What a miss at each of some values is held against: the spread, or under a link the value where that is less."""
    sizes = np.abs(values)
    least = sizes.min(where=sizes > 0, initial=problem.scales.spread) if is_linked else problem.scales.spread
    return np.clip(sizes, least, problem.scales.spread)


def _few_groups(problem: Problem) -> dict[int, Axis]:
    """For each input that holds groups, those with the most rows. A basis that follows them follows the others."""
    counts = {axis: np.bincount(problem.data.points[:, axis].astype(int)) for axis in problem.group_axes}
    most = max(round(_TRIED_GROUPS ** (1 / max(len(counts), 1))), 1)
    return {
        axis: Axis(np.sort(np.argsort(-own, kind="stable")[:most]).astype(float), is_discrete=True)
        for axis, own in counts.items()
    }


def _probes(problem: Problem, measures: list[knots.Ruler | Axis]) -> Sites:
    """Values of f between the knots, and at some rows, where the posterior is narrowest."""
    rng = np.random.default_rng(0)
    columns = [
        rng.choice(each.breaks, _PROBES) if isinstance(each, Axis) else each.at(rng.random(_PROBES))
        for each in measures
    ]
    rows = problem.series[0].points
    for axis in problem.group_axes:
        rows = rows[np.isin(rows[:, axis], columns[axis])]
    rows = rng.permutation(rows)[: _PROBES // 3]
    return Sites.of([(len(problem.rules), np.vstack([np.column_stack(columns), rows]))], problem.inputs)


def _equation_probes(demands: Demands) -> Sites:
    """Under a link there are none, since equations are then walls for the splines themselves."""
    candidates = demands.layout.equations.candidates
    if demands.is_linked:
        return candidates[:0]
    return candidates[:: 1 + len(candidates) // _EQUATION_PROBES]


def _tried(basis: Basis, member: Conditional, probes: Sites, equations: Sites, *, is_linked: bool) -> _Trial:
    """The misses are root mean squares over `probes`, and the misfit is the worst at `equations`."""
    problem, sites = member.problem, sites_to_follow(member, basis, is_linked=is_linked)
    source = Source((member,), basis, sites + probes, _TRIAL_DRAWS, seed=0)
    values, stencil = source.values(), problem.stencil_at(sites + probes, basis.node_spacing)
    centre, design = centre_of(values[: basis.size]), basis.of_stencil(stencil)
    sizes = size_of_f(problem, np.abs(values[len(sites) :]).max(axis=1), is_linked=is_linked)
    values -= centre * stencil.of_constant()[:, None]
    (fitted, probed), nearby = np.vsplit(values, [len(sites)]), nearby_sds(basis, design, values)
    coefficients = least_squares(design[: len(sites)], precisions(fitted, LEAST_SD * nearby[: len(sites)]), fitted)[1]
    misses = np.mean((design[len(sites) :] @ coefficients - probed) ** 2, axis=1)
    # Where an equation or exact data leave no variance at all, the variance nearby sets the standard.
    variances = probed.var(axis=1)
    variances += np.minimum(nearby[len(sites) :] ** 2, np.median(variances)) / 30 + (_NO_MISS * sizes) ** 2
    return _Trial(
        basis,
        error=float(np.sqrt(np.mean(np.minimum(misses / (variances + linalg.TINY), 4)))),
        miss=float(np.sqrt(np.mean(misses / (sizes**2 + linalg.TINY)))),
        misfit=misfit_of_draws(SplinePaths(basis, centre, coefficients, source).values, member, equations),
    )
