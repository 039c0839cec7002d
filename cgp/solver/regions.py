"""Points in a rule's region, which may be too thin for chance to hit: a curve, a surface or a sliver."""

from collections.abc import Callable

import numpy as np

from cgp.language.region import Region
from cgp.operators.formulas import evaluate, input_symbols

_OVERSAMPLING = (1, 4, 32, 256)
"""How many times the wanted number of points to draw, in turn, before the region is taken to be thin."""
_MOST_DRAWN = 500_000
_ENOUGH = 3 / 8
"""The share of the wanted points that must lie off the faces of the box. A quarter are put on the faces by design."""
_ON_THE_EDGE = 1e-9
"""A point this near to a region, as a share of the domain's width, lies in it: no float lies exactly on a circle."""
_DIFFERENCE_STEP = 1e-6
"""About the cube root of the rounding error, which is best for central differences."""
_NEWTON_STEPS = 40
"""A double root only halves the distance at each step, and 30 halvings reach the edge."""


def contains(region: Region, points: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """Which of (n, d) points lie in the region, to within rounding."""
    inside = region.contains(points)
    if not inside.all():
        inside[~inside] = _are_on_the_edge(region, points[~inside], domain)
    return inside


def fill(
    region: Region, domain: np.ndarray, count: int, draw: Callable[[int], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Points of the region, about `count` or more if it has any, from `draw`, which gives points of the unit cube."""
    box = region.box(domain)
    low, high = box.T
    if (low > high).any():
        return np.empty((0, len(domain)))
    for factor in _OVERSAMPLING:
        points = _scaled(draw(factor * count), box)
        inside = region.contains(points)
        off_the_faces = (((low < points) & (points < high)) | (low == high)).all(axis=1)
        if inside.all() or np.sum(inside & off_the_faces) > _ENOUGH * count:
            return points[inside]
        if factor * count > _MOST_DRAWN:
            break
    hits = rng.permutation(points[inside])[: count // 2]
    on_the_edge = moved_into(region, _scaled(draw(count), box), domain)
    # Points between those fill the inside of a sliver, and the gaps along a curve.
    shares = rng.random((len(on_the_edge), 1))
    between = moved_into(region, shares * on_the_edge + (1 - shares) * rng.permutation(on_the_edge), domain)
    return rng.permutation(_without_repeats(np.vstack([hits, on_the_edge, between]), domain))


def moved_into(region: Region, points: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """The points that Gauss-Newton steps on the broken conditions bring into the region, where they land."""
    low, high = region.box(domain).T
    widths = high - low
    points = np.clip(points, low, high)
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS if region.pairs else 0):
        breach = excess(region, points[moving])
        slopes = _change(region, points[moving], _DIFFERENCE_STEP * widths) / _DIFFERENCE_STEP
        broken = (breach > 0) & np.isfinite(breach) & np.isfinite(slopes).all(axis=2)
        # Each condition counts by the distance to it, whatever its units.
        lengths = np.where(broken, np.linalg.norm(slopes, axis=2), 0)
        broken &= lengths > 0
        distances = np.divide(breach, lengths, out=np.zeros_like(breach), where=broken)
        normals = np.divide(slopes, lengths[..., None], out=np.zeros_like(slopes), where=broken[..., None])
        steps = np.einsum("idk,ik->id", np.linalg.pinv(normals, rcond=_DIFFERENCE_STEP), distances)
        points[moving] = np.clip(points[moving] - steps * widths, low, high)
        moving = moving[np.abs(steps).max(axis=1, initial=0) > _ON_THE_EDGE / 100]
        if not len(moving):
            break
    return points[_are_on_the_edge(region, points, domain)]


def _are_on_the_edge(region: Region, points: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """Which points break no condition by more than a move within rounding could mend."""
    reach = _ON_THE_EDGE * np.ptp(domain, axis=1) + 4 * np.spacing(np.abs(domain).max(axis=1))
    leeway = np.nan_to_num(np.abs(_change(region, points, reach)), posinf=0).sum(axis=2)
    return (excess(region, points) <= leeway).all(axis=1)


def excess(region: Region, points: np.ndarray) -> np.ndarray:
    """By how much each point breaks each condition, of shape (n, conditions): NaN where that is undefined."""
    values = dict(zip(input_symbols(points.shape[1]), points.T, strict=True))
    result = np.empty((len(points), len(region.pairs)))
    with np.errstate(invalid="ignore"):
        for column, (small, large) in enumerate(region.pairs):
            result[:, column] = evaluate(small, values) - evaluate(large, values)
    return result


def _change(region: Region, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How far a step along each input changes each excess, of shape (n, conditions, d)."""
    change = np.zeros((len(points), len(region.pairs), len(steps)))
    symbols = input_symbols(len(steps))
    for axis, shift in enumerate(np.diag(steps)):
        if any(side.has(symbols[axis]) for pair in region.pairs for side in pair):
            with np.errstate(invalid="ignore"):
                change[..., axis] = (excess(region, points + shift) - excess(region, points - shift)) / 2
    return change


def _without_repeats(points: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """Many points land on an isolated root, or on the end of a curve, and differ only by rounding."""
    cell = np.maximum(_DIFFERENCE_STEP * np.ptp(domain, axis=1), np.finfo(float).tiny)
    return points[np.unique(np.round((points - domain[:, 0]) / cell), axis=0, return_index=True)[1]]


def _scaled(unit: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.where(unit == 1, box[:, 1], box[:, 0] + unit * (box[:, 1] - box[:, 0]))
