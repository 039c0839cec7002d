"""Many integrals on one lattice of nodes.

Each of 200 rays needs dozens of nodes, and a covariance costs the square of their number. But together they look at
one function, which a few hundred nodes describe. So f is interpolated from a lattice, and each row becomes a weighted
sum over that, as in structured kernel interpolation.
"""

import collections
import math

import attrs
import numpy as np

from cgp.operators.normal_form import Order
from cgp.operators.quadrature import Spacing
from cgp.operators.stencil import SharedTap, Stencil, Tap
from cgp.parallel import chunks

_DEGREE = 5
"""Of the interpolating spline. A higher one gains nothing on the draws of a Matérn kernel."""
_FEWEST_NODES, _NODES_FOR_A_ROW, _MOST_SPARE_NODES = 200, 2, 1000
"""A lattice that the kernel would let be coarser still gets these nodes, so that its rows stay independent."""
_MOST_NODES = 4096
_LEAST_SAVING = 2
"""A lattice is used if it has that many times fewer nodes than the integrals have."""
_SAMPLES_OF_A_WARP = 512
_VALUES_AT_ONCE = 2**21


def with_lattice(stencil: Stencil, rows: np.ndarray, spacing: np.ndarray | Spacing) -> Stencil:
    """With the integrals of the masked `rows` on shared nodes, where that saves work."""
    if not stencil.placed or stencil.node_counts[rows].sum() < _LEAST_SAVING * _FEWEST_NODES:
        return stencil
    by_order: dict[Order, list[Tap]] = collections.defaultdict(list)
    for tap in stencil.taps:
        if rows[tap.rows[0]] and tap.weights.shape[1] > 1:
            by_order[tap.order].append(tap)
    spacing = spacing if isinstance(spacing, Spacing) else Spacing(spacing)
    shared = {order: one for order, taps in by_order.items() if (one := _shared(taps, spacing))}
    replaced = {tap for order in shared for tap in by_order[order]}
    unshared = tuple(tap for tap in stencil.taps if tap not in replaced)
    return attrs.evolve(stencil, shared=tuple(shared.values()), unshared=unshared)


@attrs.frozen(eq=False)
class _Axis:
    """The places of a lattice along one input."""

    places: np.ndarray
    warped: np.ndarray
    """The same, as the kernel sees them."""
    is_exact: bool
    """Whether each node lies on one of the places, as it does along a pinned input or one that holds groups."""

    def shares(self, warped: np.ndarray) -> np.ndarray:
        """What each place adds to the interpolant at some nodes, along a new last axis."""
        from scipy.interpolate import make_interp_spline

        if self.is_exact:
            return (warped[..., None] == self.warped).astype(float)
        return make_interp_spline(self.warped, np.eye(len(self.places)), k=_DEGREE)(warped)


def _shared(taps: list[Tap], spacing: Spacing) -> SharedTap | None:
    """One tap in the place of several that take the same derivative, or None if it would save too little."""
    nodes, rows = np.vstack([tap.flat_nodes for tap in taps]), np.unique(np.concatenate([tap.rows for tap in taps]))
    spare = min(max(_FEWEST_NODES, _NODES_FOR_A_ROW * len(rows)), _MOST_SPARE_NODES)
    counts = _counts(nodes, spacing, spare)
    if counts.prod() > min(len(nodes) / _LEAST_SAVING, _MOST_NODES):
        return None
    axes = [_axis(nodes, index, int(count), spacing) for index, count in enumerate(counts)]
    size = math.prod(len(axis.places) for axis in axes)
    weights = np.zeros((len(rows), size))
    for tap in taps:
        for part in chunks(len(tap.rows), _VALUES_AT_ONCE // (size * tap.weights.shape[1])):
            warped = spacing.warped(tap.nodes[part])
            *others, last = (axis.shares(warped[..., index]) for index, axis in enumerate(axes))
            spread = tap.weights[part, :, None]
            for shares in others:
                spread = (spread[..., None] * shares[:, :, None]).reshape(*warped.shape[:2], -1)
            weights[np.searchsorted(rows, tap.rows[part])] += (spread.mT @ last).reshape(len(warped), size)
    lattice = np.stack(np.meshgrid(*(axis.places for axis in axes), indexing="ij"), axis=-1)
    return SharedTap(rows, taps[0].order, weights, lattice.reshape(size, -1))


def _counts(nodes: np.ndarray, spacing: Spacing, spare: int) -> np.ndarray:
    """The places along each input: what the kernel asks for, and more while the lattice has fewer than `spare`."""
    distinct = np.array([len(np.unique(column)) for column in nodes.T])
    needed = np.ceil(np.ptp(spacing.measured(nodes), axis=0)) + _DEGREE + 1
    is_exact = (distinct <= needed) | np.all(nodes == nodes.round(), axis=0)
    counts = np.where(is_exact, distinct, needed)
    growth = max(spare / counts.prod(), 1) ** (1 / max(np.sum(~is_exact), 1))
    return np.minimum(np.ceil(counts * growth), distinct)


def _axis(nodes: np.ndarray, index: int, count: int, spacing: Spacing) -> _Axis:
    def warped(places: np.ndarray) -> np.ndarray:
        points = np.repeat(nodes[:1], len(places), axis=0)
        points[:, index] = places
        return spacing.warped(points)[:, index]

    distinct = np.unique(nodes[:, index])
    if len(distinct) <= count:
        return _Axis(distinct, warped(distinct), is_exact=True)
    # Even on the scale of any warp. The nodes themselves crowd where that is steep.
    samples = np.union1d(np.linspace(distinct[0], distinct[-1], _SAMPLES_OF_A_WARP), distinct)
    steps = warped(samples)
    places = np.interp(np.linspace(steps[0], steps[-1], count), steps, samples)
    return _Axis(places, warped(places), is_exact=False)
