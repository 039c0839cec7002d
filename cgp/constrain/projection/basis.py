"""Tensor products of cubic B-splines. The signs of their coefficients bound a function at every point."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse

from cgp import limits
from cgp.operators.normal_form import Order
from cgp.operators.stencil import Stencil, Tap

DEGREE = 3
DENSE_SIZE = 200
"""Up to this many coefficients a dense product is quicker than a sparse one."""


@attrs.frozen(eq=False)
class Axis:
    """The splines along one input; or, where it names groups or never varies, one indicator for each value."""

    breaks: np.ndarray
    is_discrete: bool = False

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.breaks) + (0 if self.is_discrete else DEGREE - 1)

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """Greville's points, one for each basis function, at which interpolation is well conditioned."""
        if self.is_discrete:
            return self.breaks
        return np.clip(self.breaks[0] + _greville(self._offsets, DEGREE), self.breaks[0], self.breaks[-1])

    def local(self, x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the few basis functions that are not 0 at each point, and their derivatives there."""
        if self.is_discrete:
            index = np.minimum(np.searchsorted(self.breaks, x), self.size - 1)
            return index[:, None], np.full((len(x), 1), float(order == 0))
        return _bsplines(self._offsets, DEGREE, x - self.breaks[0], order)

    def dense(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        """A derivative of every basis function at each point."""
        return _dense(*self.local(x, order), self.size)

    def certificate(self, order: int, low: float, high: float) -> np.ndarray:
        """Rows that give the B-spline coefficients of a derivative from `low` to `high`, which lies between them."""
        if self.is_discrete or low == high:
            values = self.breaks[(low <= self.breaks) & (self.breaks <= high)] if self.is_discrete else np.array([low])
            return self.dense(values, order)
        if (key := (order, low, high)) not in self._certificates:
            self._certificates[key] = self._coefficients(*key, lambda x: _design(self._offsets, DEGREE, x, order))
        return self._certificates[key]

    def refinement(self, coarser: "Axis", order: int, low: float, high: float) -> np.ndarray:
        """What turns the coefficients of a `certificate` of an axis with only some of the knots into this one's."""
        if self.is_discrete or low == high:
            return np.eye(len(self.certificate(order, low, high)))
        return self._coefficients(order, low, high, lambda x: _design(coarser._between(low, high), DEGREE - order, x))

    def _coefficients(self, order: int, low: float, high: float, functions: Callable) -> np.ndarray:
        """Those of some `functions` that lie in the space of that derivative, as columns."""
        offsets, degree = self._between(low, high), DEGREE - order
        nodes = _greville(offsets, degree)
        rows = np.linalg.solve(_design(offsets, degree, nodes), functions(nodes))
        # In exact arithmetic each row has at most four entries.
        return np.where(np.abs(rows) > 1e-11 * np.abs(rows).max(axis=1, keepdims=True), rows, 0)

    def _between(self, low: float, high: float) -> np.ndarray:
        inner = self.breaks[(low < self.breaks) & (self.breaks < high)]
        return np.concatenate([[low], inner, [high]]) - self.breaks[0]

    @functools.cached_property
    def _certificates(self) -> dict[tuple, np.ndarray]:
        return {}

    @property
    def _offsets(self) -> np.ndarray:
        """Inputs may sit at 1e13, where averages of them would lose their digits."""
        return self.breaks - self.breaks[0]


@attrs.frozen(eq=False)
class Basis:
    """The products of one basis function from each axis, with the last axis changing fastest."""

    axes: tuple[Axis, ...]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return math.prod(axis.size for axis in self.axes)

    @property
    def box(self) -> np.ndarray:
        """The (d, 2) lows and highs within which it is defined."""
        return np.array([axis.breaks[[0, -1]] for axis in self.axes])

    @property
    def nodes(self) -> np.ndarray:
        """The grid of the axes' nodes."""
        points = np.empty((1, 0))
        for axis in self.axes:
            points = np.column_stack([np.repeat(points, axis.size, axis=0), np.tile(axis.nodes, len(points))])
        return points

    @functools.cached_property
    def node_spacing(self) -> np.ndarray:
        """For quadrature. Gauss-Legendre nodes crowd quadratically towards the ends, as graded knots do."""
        gaps = [np.diff(axis.breaks) if axis.size > 1 else np.array([np.inf]) for axis in self.axes]
        spacing = np.array([min(each.mean(), np.sqrt(each.min() * each.sum()) / 2) for each in gaps])
        return spacing / (2 if len(self.axes) == 1 else 1)

    def at(self, points: np.ndarray, order: Order | None = None) -> sparse.csr_array:
        """A derivative of every basis function at each point."""
        columns, values = np.zeros((len(points), 1), dtype=int), np.ones((len(points), 1))
        for axis, x, count in zip(self.axes, points.T, order or (0,) * len(self.axes), strict=True):
            indices, factors = axis.local(x, count)
            shape = len(points), columns.shape[1] * indices.shape[1]
            columns = (columns[:, :, None] * axis.size + indices[:, None]).reshape(shape)
            values = (values[:, :, None] * factors[:, None]).reshape(shape)
        starts = np.arange(len(points) + 1) * columns.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(points), self.size))

    def of_stencil(self, stencil: Stencil) -> sparse.csr_array:
        """Each functional applied to each basis function."""
        overlapping = (DEGREE + 1) ** sum(not axis.is_discrete for axis in self.axes)
        limits.SPLINE_EVALUATIONS.check(overlapping * stencil.node_counts.sum())
        result = sparse.csr_array((stencil.size, self.size))
        for tap in stencil.taps:
            cells = np.repeat(tap.rows, tap.weights.shape[1]), np.arange(tap.weights.size)
            summing = sparse.csr_array((tap.weights.ravel(), cells), shape=(stencil.size, tap.weights.size))
            result = result + summing @ self.at(tap.flat_nodes, tap.order)
        return result

    def certificate(self, order: Order, box: np.ndarray) -> sparse.csr_array:
        """Rows whose least and greatest value bound a derivative everywhere in the box."""
        factors = [axis.certificate(count, *ends) for axis, count, ends in zip(self.axes, order, box, strict=True)]
        if self.size <= DENSE_SIZE:
            return sparse.csr_array(functools.reduce(np.kron, factors))
        return functools.reduce(lambda a, b: sparse.kron(a, b, format="csr"), map(sparse.csr_array, factors))


def at_points(points: np.ndarray, order: Order) -> Stencil:
    """One derivative at each point."""
    return Stencil(len(points), (Tap(np.arange(len(points)), order, np.ones((len(points), 1)), points[:, None]),))


def _clamped(breaks: np.ndarray, degree: int) -> np.ndarray:
    return np.concatenate([[breaks[0]] * degree, breaks, [breaks[-1]] * degree])


def _greville(breaks: np.ndarray, degree: int) -> np.ndarray:
    return np.convolve(_clamped(breaks, degree)[1:-1], np.full(degree, 1 / degree), mode="valid")


def _bsplines(breaks: np.ndarray, degree: int, x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The Cox-de Boor recursion, whose last `order` steps differentiate."""
    knots = _clamped(breaks, degree)
    first = np.clip(np.searchsorted(breaks, x, side="right") - 1, 0, len(breaks) - 2)[:, None]
    values, x = np.full((len(x), 1), float(order <= degree)), x[:, None]
    for step in range(1, degree + 1):
        left, right = (knots[first + degree + 1 + np.arange(step) - back] for back in (step, 0))
        shares, values = values / (right - left), np.zeros((len(x), step + 1))
        differentiates = step > degree - order
        values[:, :-1] += shares * (-step if differentiates else right - x)
        values[:, 1:] += shares * (step if differentiates else x - left)
    return first + np.arange(degree + 1), values


def _design(breaks: np.ndarray, degree: int, x: np.ndarray, order: int = 0) -> np.ndarray:
    return _dense(*_bsplines(breaks, degree, x, order), len(breaks) + degree - 1)


def _dense(indices: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros((len(values), size))
    np.put_along_axis(result, indices, values, axis=1)
    return result
