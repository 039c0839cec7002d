"""Where the knots of a basis go: by the lengthscale where there are data, and ever wider apart away from them."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cgp.constrain.projection.basis import DEGREE, Axis, Basis
from cgp.kernels.base import Kernel
from cgp.kernels.warped import Warp, unwarped
from cgp.solver.problem import Problem

_SPACINGS_IN_A_STEP = 2.0
"""The knots' density halves at this many quadrature spacings from the nearest row: a third of a Matérn lengthscale."""
_GRID = 64
_SHARE_BY_DETAIL = 0.6
"""An input's share of the knots grows as this power of its detail: even a slow input bends somewhere."""
_LEAST_GAP = 0.4
"""A knot gives way to the edge of a region that comes within this share of a gap."""


@attrs.frozen(eq=False)
class Ruler:
    """A measure along one input, in which knots are evenly spaced."""

    places: np.ndarray
    """A fine grid, in warped units."""
    marks: np.ndarray
    """The measure up to each."""
    warp: Warp | None
    ends: np.ndarray
    edges: np.ndarray
    """Where the regions of rules begin and end."""

    @classmethod
    def of(cls, ends: np.ndarray, rows: np.ndarray, edges: np.ndarray, step: float, warp: Warp | None) -> "Ruler":
        """The integral of 1 / (`step` + the distance to the nearest of `rows`), from one of `ends` to the other."""
        move = warp or (lambda x: x - ends[0])
        low, high = move(ends)
        step = min(step, high - low)
        rows = np.unique(move(rows)) if len(rows) else np.linspace(low, high, 4 * _GRID)
        stops = np.concatenate([[low], rows, [high]])
        wide = np.flatnonzero(np.diff(stops) > step)
        graded = step * np.expm1(np.outer(np.log1p(np.diff(stops)[wide] / step), np.linspace(0, 1, _GRID)))
        grid = [stops, np.linspace(low, high, _GRID), stops[wide, None] + graded, stops[wide + 1, None] - graded]
        places = np.unique(np.clip(np.concatenate([part.ravel() for part in grid]), low, high))
        middles = (places[1:] + places[:-1]) / 2
        after = np.searchsorted(rows, middles)
        nearest = np.minimum(
            *(np.abs(middles - rows[np.clip(index, 0, len(rows) - 1)]) for index in (after - 1, after))
        )
        return cls(places, np.append(0, np.cumsum(np.diff(places) / (step + nearest))), warp, ends, edges)

    @property
    def detail(self) -> float:
        """The whole measure: about three for each lengthscale."""
        return float(self.marks[-1])

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The input at these shares of the measure."""
        places = np.interp(shares * self.detail, self.marks, self.places)
        return np.clip(self.warp.inverse(places) if self.warp else self.ends[0] + places, *self.ends)

    def axis(self, gaps: int) -> Axis:
        """With about that many gaps, and a knot on each edge."""
        if gaps not in self._axes:
            self._axes[gaps] = self._axis(gaps)
        return self._axes[gaps]

    @functools.cached_property
    def _axes(self) -> dict[int, Axis]:
        """Terms that share an input then share an axis, and what is worked out for it."""
        return {}

    def _axis(self, gaps: int) -> Axis:
        breaks = self.at(np.linspace(0, 1, gaps + 1))
        crowded = np.abs(breaks[:, None] - self.edges) < _LEAST_GAP * np.gradient(breaks)[:, None]
        return Axis(np.unique(np.concatenate([self.ends, self.edges, breaks[1:-1][~crowded[1:-1].any(axis=1)]])))


def rulers(problem: Problem, kernel: Kernel, box: np.ndarray, regions: Sequence[np.ndarray]) -> list[Ruler | Axis]:
    """A ruler for each input that varies smoothly within `box`, and the finished axis of each other one."""
    base, warps = unwarped(kernel)
    steps, warp_of = _SPACINGS_IN_A_STEP * base.node_spacing(problem.inputs), {warp.axis: warp for warp in warps}
    result: list[Ruler | Axis] = []
    for axis, ends in enumerate(box):
        if axis in problem.group_axes or ends[0] == ends[1]:
            result.append(Axis(np.arange(ends[0], ends[1] + 1) if ends[0] < ends[1] else ends[:1], is_discrete=True))
            continue
        edges = np.array([end for region in regions for end in region[axis] if ends[0] < end < ends[1]])
        rows = np.clip(problem.data.points[:, axis], *ends)
        result.append(Ruler.of(ends, rows, np.unique(edges), float(steps[axis]), warp_of.get(axis)))
    return result


def basis_of(measures: Sequence[Ruler | Axis], size: int) -> Basis:
    """A basis with about `size` coefficients for each group, shared among the inputs by their detail."""
    shares = np.array([each.detail for each in measures if isinstance(each, Ruler)]) ** _SHARE_BY_DETAIL
    gaps = np.ones(len(shares), dtype=int)
    while len(gaps) and math.prod(gaps + DEGREE) < size:
        gaps[np.argmax(shares / gaps)] += 1
    return _with_gaps(measures, gaps)


def nested_bases(measures: Sequence[Ruler | Axis], least: int, most: int) -> Iterator[Basis]:
    """Bases with from `least` to `most` coefficients, each of which halves the gaps of the last along one input."""
    shares = np.array([each.detail for each in measures if isinstance(each, Ruler)]) ** _SHARE_BY_DETAIL
    gaps = np.ones(len(shares), dtype=int)
    while (size := math.prod(gaps + DEGREE)) <= most:
        if size >= least or not len(gaps):
            yield _with_gaps(measures, gaps)
        if not len(gaps):
            return
        gaps[np.argmax(shares / gaps)] *= 2


def _with_gaps(measures: Sequence[Ruler | Axis], gaps: np.ndarray) -> Basis:
    counts = iter(gaps.tolist())
    return Basis(tuple(each.axis(next(counts)) if isinstance(each, Ruler) else each for each in measures))


def refined(basis: Basis, rows: np.ndarray, chosen: np.ndarray) -> Basis:
    """With a knot at each `chosen` row and one close on either side, if there is only one input to refine."""
    smooth = [index for index, axis in enumerate(basis.axes) if not axis.is_discrete]
    if len(smooth) != 1 or not chosen.any():
        return basis
    breaks, places = basis.axes[smooth[0]].breaks, np.unique(rows[chosen, smooth[0]])
    gaps = np.diff(breaks)
    for place in places:
        reach = gaps[np.clip(np.searchsorted(basis.axes[smooth[0]].breaks, place) - 1, 0, len(gaps) - 1)] / 4
        for knot in (place, place - reach, place + reach):
            if breaks[0] < knot < breaks[-1] and np.abs(breaks - knot).min() > reach / 20:
                breaks = np.sort(np.append(breaks, knot))
    return Basis(tuple(Axis(breaks) if index == smooth[0] else axis for index, axis in enumerate(basis.axes)))
