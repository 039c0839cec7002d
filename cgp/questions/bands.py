"""A band that holds the whole curve at once: the global rank envelope of the draws.

Its ends are order statistics, so they keep every bound and every sign of a slope that all draws keep.
"""

import numpy as np

from cgp import limits
from cgp.errors import warn
from cgp.parallel import chunks
from cgp.questions.quantity import DRAWS, Curves, Quantity
from cgp.questions.tolerances import resolution
from cgp.solver.process import Readings

_DRAWS, _MANY_POINTS = 4 * DRAWS, 2000
"""At each point the band lies much farther out in the tails than an interval does. On many points half must serve."""
_CELLS = 2_000_000
"""Numbers held for one chunk of points."""
_FEWEST_OUTSIDE = 2
_THINNEST_SIDE = 0.05
"""As a share of the envelope's width. A side on which nearly all draws agree could not be stretched otherwise."""


def band(
    quantity: Quantity, points: np.ndarray, level: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper end at each point."""
    limits.BAND_POINTS.check(len(points))
    curves = quantity.drawn(rng, _DRAWS if len(points) <= _MANY_POINTS else _DRAWS // 2).focused(points, rng)
    curves.warn_if_too_narrow(rng.permutation(points), "the band is too narrow. Ask for it at fewer points")
    outside = int((1 - level) * len(curves))
    if outside < _FEWEST_OUTSIDE:
        warn(f"A band comes from {len(curves):,} draws, which cannot show a level of {level:g}. Ask for a lower one.")
    # A new draw leaves the envelope of the k-th extremes as often as one of these is itself among the k extremes.
    depth = int(np.sort(_depths(curves, points))[outside]) - 1
    if depth:
        low, high = _envelope(curves, points, depth)
    else:
        low, high = np.clip(_stretched_envelope(curves, points, outside), *quantity.limits(points))
    # The draws may come from only some of the models, and so miss one that is far out at some point.
    inner_low, inner_high = _pointwise(quantity, points, level)
    return np.minimum(low, inner_low), np.maximum(high, inner_high)


def _pointwise(quantity: Quantity, points: np.ndarray, level: float) -> np.ndarray:
    """The ends of the intervals that `predict` gives, of shape (2, points)."""
    process, ends = quantity.process, np.empty((2, len(points)))
    for part in chunks(len(points), 1 + _CELLS // (1 + process.numbers_for_a_point(uses_draws=True))):
        marginal = process.marginal(quantity.meaning.operator, points[part], Readings.exact(len(points))[part])
        ends[:, part] = marginal.quantiles(np.array([1 - level, 1 + level]) / 2)
    return quantity.onto_bounds(ends + quantity.known(points), points)


def _depths(curves: Curves, points: np.ndarray) -> np.ndarray:
    """For each draw, the fewest draws that are at least as extreme as it is at any one point."""
    depths = np.full(len(curves), (len(curves) + 1) // 2)
    for _, values in curves.in_chunks(points):
        for column, rounding in zip(values.T, resolution(values), strict=True):
            order = np.argsort(column)
            ordered = column[order]
            at_or_below = np.searchsorted(ordered, ordered + rounding, side="right")
            at_or_above = len(column) - np.searchsorted(ordered, ordered - rounding, side="left")
            depths[order] = np.minimum(depths[order], np.minimum(at_or_below, at_or_above))
    return depths


def _envelope(curves: Curves, points: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.empty((2, len(points)))
    for part, values in curves.in_chunks(points):
        low[part], high[part] = np.sort(values, axis=0)[[depth - 1, -depth]]
    return low, high


def _stretched_envelope(curves: Curves, points: np.ndarray, outside: int) -> tuple[np.ndarray, np.ndarray]:
    """The envelope of all draws, stretched until it would hold a draw that was left out of it often enough."""
    stretches = np.ones(len(curves))
    middle, below, above = np.empty((3, len(points)))
    for part, values in curves.in_chunks(points):
        lowest, low, middle[part], high, highest = np.sort(values, axis=0)[[0, 1, len(curves) // 2, -2, -1]]
        thinnest = _THINNEST_SIDE * (highest - lowest) + resolution(values) + np.finfo(float).tiny
        deviations = values - middle[part]
        sides = np.where(deviations > 0, high - middle[part], middle[part] - low)
        stretches = np.maximum(stretches, np.max(np.abs(deviations) / np.maximum(sides, thinnest), axis=1))
        below[part], above[part] = np.maximum([middle[part] - lowest, highest - middle[part]], thinnest)
    stretch = np.sort(stretches)[-1 - outside]
    return middle - stretch * below, middle + stretch * above
