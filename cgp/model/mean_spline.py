"""The mean of a posterior as a SciPy spline, which needs no cgp to be evaluated."""

import itertools
import math
from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from cgp import limits
from cgp.audit.report import Report, Status
from cgp.coding import POPULATION
from cgp.constrain.projection.additive.process import Sums
from cgp.constrain.projection.basis import DEGREE, Axis
from cgp.constrain.projection.splines import Splines
from cgp.errors import InputError, warn
from cgp.language.statements import read_operator
from cgp.model.population import Population
from cgp.model.prediction import Marginals
from cgp.operators.formulas import constant_value
from cgp.questions.space import Space
from cgp.solver.process import Process, Readings

_MOST_INPUTS = 3
"""A tensor of splines in more is too large to be of use."""
_FIRST_BREAKS = {1: 17, 2: 9, 3: 6}
_MOST_COEFFICIENTS = {1: 2_000, 2: 6_000, 3: 8_000}
"""Of a spline that is refined, by its inputs. Each costs a few predictions."""
_SUMMED_COEFFICIENTS = limits.Limit("coefficients in one spline", 500_000, "Hold some of the inputs with at=.")
_MISS_IN_SD = 0.03
"""A spline may miss the mean by about the Monte Carlo error of that mean."""
_MISS_OF_A_VALUE = 1e-4
"""Exact data leave no sd. There it may miss by this share of the value, or of their range if that is less."""
_PROBED_ROWS = 500
_Moments = Callable[[np.ndarray], np.ndarray]
"""From values of the inputs that vary, to the mean and the sd."""


def mean_spline(process: Process, space: Space, report: Report) -> Any:
    """A spline along the numbers that vary in `space`; or a dict with one for each of its groups."""
    names = ", ".join(repr(space.codings[axis].name) for axis in space.smooth[: _MOST_INPUTS + 1])
    if not space.smooth:
        raise InputError("A spline needs an input to run along, but each is held, holds groups or never varies.")
    if len(space.smooth) > _MOST_INPUTS:
        raise InputError(
            f"A spline can have up to {_MOST_INPUTS} inputs, but {len(space.smooth)} vary here, such as {names}. "
            "Hold the others with at=."
        )
    limits.SOLVED_GROUPS.check(math.prod(len(space.codings[axis].levels) for axis in space.grouping))
    make = _maker(process, report)
    splines = {}
    for group in space.groups():
        key = tuple(space.codings[axis].text(code) for axis, code in group.items())
        splines[key[0] if len(key) == 1 else key] = make(process, space.holding(group))
    if loose := [status.text for status in report.constraints if not status.everywhere and not _is_a_value(status)]:
        warn(
            f"The fit imposes {', '.join(map(repr, loose))} only at points. The spline follows the mean, and so keeps "
            "that as closely as the mean does, without a guarantee."
        )
    return splines if space.grouping else splines[()]


def _is_a_value(status: Status) -> bool:
    """Whether a constraint is an equation at one point, and so has nothing between points to lose."""
    return status.residual is not None and status.points == 1


def _maker(process: Process, report: Report) -> Callable[[Any, Space], Any]:
    if isinstance(process, Splines):
        return _of_coefficients
    if isinstance(process, Sums) and all(model.problem.link.is_identity for model in process.draws.source.models):
        return _of_a_sum
    if guaranteed := [status.text for status in report.constraints if status.everywhere]:
        raise InputError(
            f"This fit keeps {guaranteed[0]!r} on a transformed scale of {report.response}, so its mean is no spline, "
            'and one that follows it could break that. Fit without an additive kernel, or with scales="linear".'
        )
    return _following


def _of_coefficients(process: Splines, space: Space) -> Any:
    """The average of the draws' coefficients obeys every linear condition that they all do."""
    draws, axes = process.draws, process.draws.basis.axes
    coefficients = (draws.coefficients.mean(axis=1) + draws.centre).reshape([axis.size for axis in axes])
    if (scope := space.scope).outputs:
        code = scope.output_names.index(scope.response)
        coefficients = scope.outputs[code].centre + scope.outputs[code].spread * coefficients[..., code]
    for held in reversed([axis for axis in range(len(space.box)) if axis not in space.smooth]):
        is_averaged = axes[held].is_discrete and space.codings[held].levels and space.box[held, 0] == POPULATION
        shares = axes[held].dense(axes[held].breaks if is_averaged else space.box[held, :1]).mean(axis=0)
        coefficients = np.tensordot(coefficients, shares, (held, 0))
    return _spline([_knots(axes[axis].breaks) for axis in space.smooth], coefficients)


def _of_a_sum(process: Sums, space: Space) -> Any:
    """A sum of splines is one spline on all of their knots, and so interpolation finds it exactly."""
    terms = [
        each for piece in process.draws.source.basis.pieces for each in zip(piece.axes, piece.basis.axes, strict=True)
    ]
    axes = [
        Axis(np.unique(np.concatenate([own.breaks for index, own in terms if index == axis] or [space.box[axis]])))
        for axis in space.smooth
    ]
    _SUMMED_COEFFICIENTS.check(math.prod(axis.size for axis in axes))
    sites = [axis.nodes for axis in axes]
    return _through(sites, _moments(process, space)(_grid(sites))[0], [_knots(axis.breaks) for axis in axes])


def _following(process: Process, space: Space) -> Any:
    """The mean is interpolated, and the gaps in which it is missed are halved, until there are none."""
    moments, count = _moments(process, space), len(space.smooth)
    sites = [np.unique(space.steps(axis, _FIRST_BREAKS[count])) for axis in space.smooth]
    # A narrow peak can hide between the probes, but not from the rows that gave rise to it.
    rows = process.problem.series[0].points[:, space.smooth]
    rows = np.clip(rows[:: 1 + len(rows) // _PROBED_ROWS], *space.box[space.smooth].T)
    while True:
        values = moments(_grid(sites))[0]
        spline, middles = _through(sites, values), [(each[1:] + each[:-1]) / 2 for each in sites]
        probes = [_grid([*sites[:axis], middles[axis], *sites[axis + 1 :]]) for axis in range(count)]
        *between, at_rows = (_misses(spline, moments, each, float(np.ptp(values))) for each in (*probes, rows))
        missed = [each[misses > 1, axis] for axis, (each, misses) in enumerate(zip(probes, between, strict=True))]
        if not any(map(len, missed)):
            missed = list(rows[at_rows > 1].T)
        finer = [
            np.union1d(own, halves[np.clip(np.searchsorted(own, places) - 1, 0, len(halves) - 1)])
            for own, halves, places in zip(sites, middles, missed, strict=True)
        ]
        if not len(values) < math.prod(map(len, finer)) <= _MOST_COEFFICIENTS[count]:
            break
        sites = finer
    if any(map(len, missed)):
        points = np.vstack([*probes, rows])
        worst = np.abs(spline(points).ravel() - moments(points)[0]).max()
        warn(f"The mean has more detail than {len(values):,} coefficients follow: the spline misses it by {worst:.2g}.")
    return spline


def _misses(spline: Any, moments: _Moments, points: np.ndarray, spread: float) -> np.ndarray:
    """As multiples of what is allowed."""
    mean, sd = moments(points)
    allowed = _MISS_IN_SD * sd + _MISS_OF_A_VALUE * np.minimum(np.abs(mean), spread) + 100 * np.spacing(np.abs(mean))
    return np.abs(spline(points).ravel() - mean) / allowed


def _moments(process: Process, space: Space) -> _Moments:
    known: dict[tuple, np.ndarray] = {}
    process, f = Population.of(process, space.box.T), read_operator("f", space.scope)

    def moments(values: np.ndarray) -> np.ndarray:
        keys = list(map(tuple, values.tolist()))
        if new := [key for key in keys if key not in known]:
            points = np.tile(space.box[:, 0], (len(new), 1))
            points[:, space.smooth] = new
            marginals = Marginals(process, f.operator, points, Readings.exact(len(new)), None)
            known.update(zip(new, marginals.compute(methodcaller("moments"), uses_draws=False).T, strict=True))
        return np.reshape([known[key] for key in keys], (-1, 2)).T + np.array([[constant_value(f.known)], [0]])

    return moments


def _through(sites: Sequence[np.ndarray], values: np.ndarray, knots: Sequence[np.ndarray] | None = None) -> Any:
    """The spline with these values on the grid of `sites`."""
    coefficients, found = values.reshape(list(map(len, sites))), []
    for axis, own in enumerate(sites):
        along = make_interp_spline(own, coefficients, DEGREE, None if knots is None else knots[axis], axis=axis)
        coefficients = np.moveaxis(along.c, 0, axis)
        found.append(along.t)
    return _spline(found, coefficients)


def _spline(knots: Sequence[np.ndarray], coefficients: np.ndarray) -> Any:
    """Past its knots it is NaN, since a cubic that went on would keep no shape."""
    if len(knots) == 1:
        return BSpline(knots[0], coefficients, DEGREE, extrapolate=False)
    return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), DEGREE, extrapolate=False)


def _knots(breaks: np.ndarray) -> np.ndarray:
    return np.pad(breaks, DEGREE, mode="edge")


def _grid(sites: Sequence[np.ndarray]) -> np.ndarray:
    return np.array(list(itertools.product(*sites)))
