"""Draws on a grid under very many points in few inputs, from which they are interpolated."""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from cgp.questions.quantity import Curves
from cgp.questions.tolerances import resolution

_SIDES = {0: 1, 1: 1024, 2: 64}
"""Nodes along each input, by the number of inputs that take many values."""
_FEW_VALUES = 22
_MOST_NODES = 16_384
_MOST_VARYING = 5
_POINTS_FOR_QUANTILES = 50_000
_TOLERANCE, _SHARE_WITHIN = 0.1, 0.98
"""The error of interpolation, in posterior standard deviations, and the share of the probes that must keep to it."""


@attrs.frozen(eq=False)
class Lattice:
    """The values of draws at every combination of some nodes along each input."""

    nodes: list[np.ndarray]
    values: np.ndarray
    """Of shape (combinations, draws), with the last input changing fastest."""

    @classmethod
    def under(cls, curves: Curves, points: np.ndarray, probes: np.ndarray) -> "Lattice | None":
        """One that covers the points, or None if it would save no work or misses the draws at the `probes`."""
        nodes = _nodes(points)
        if nodes is None or math.prod(map(len, nodes)) > min(_MOST_NODES, len(points) / 4):
            return None
        lattice = cls(nodes, np.ascontiguousarray(curves.at(np.array(list(itertools.product(*nodes)))).T))
        exact, errors = curves.at(probes), np.empty(len(probes))
        for rows, corners, weights in lattice.cells(probes):
            errors[rows] = np.sqrt(np.mean((corners.T @ weights - exact[:, rows]) ** 2, axis=0))
        is_close = errors <= _TOLERANCE * exact.std(axis=0) + resolution(exact)
        return lattice if is_close.mean() >= _SHARE_WITHIN else None

    def cells(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each cell that holds points: their rows, the draws at its corners, and the (corners, rows) weights."""
        firsts, offsets, shares = np.zeros(len(points), dtype=int), np.zeros(1, dtype=int), []
        for nodes, column in zip(self.nodes, points.T, strict=True):
            if len(nodes) > 1:
                cell = np.minimum(np.searchsorted(nodes, column, side="right"), len(nodes) - 1) - 1
                firsts = firsts * len(nodes) + cell
                offsets = np.add.outer(offsets * len(nodes), [0, 1]).ravel()
                shares.append((column - nodes[cell]) / np.diff(nodes)[cell])
        order = np.argsort(firsts.astype(np.uint16), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(firsts[order])) + 1):
            sides = (np.array([1 - share[rows], share[rows]]) for share in shares)
            weights = functools.reduce(_row_products, sides, np.ones((1, len(rows))))
            yield rows, self.values[firsts[rows[0]] + offsets], weights


def _nodes(points: np.ndarray) -> list[np.ndarray] | None:
    """An input's own values if they are few, as groups are. Otherwise half follow the points, and half are even."""
    if np.count_nonzero(np.ptp(points, axis=0)) > _MOST_VARYING:
        return None
    sample = points[:: 1 + len(points) // _POINTS_FOR_QUANTILES]
    has_many = [len(np.unique(column)) > _FEW_VALUES for column in sample.T]
    if sum(has_many) not in _SIDES:
        return None
    shares, nodes = np.linspace(0, 1, _SIDES[sum(has_many)] // 2 + 1), []
    for column, some, is_dense in zip(points.T, sample.T, has_many, strict=True):
        even = np.linspace(column.min(), column.max(), len(shares))
        nodes.append(np.union1d(even, np.quantile(some, shares[1:-1])) if is_dense else np.unique(column))
    return nodes


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, None] * second).reshape(-1, first.shape[1])
