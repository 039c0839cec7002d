"""The kernel of several outputs that are independent until a constraint ties them: a block for each."""

from collections.abc import Iterator

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.operators.normal_form import Order


@attrs.frozen(repr=False)
class Separate(Kernel):
    """parts[j](x, z) + levels[j] between points whose last input is j, and 0 between different outputs."""

    parts: tuple[Kernel, ...]
    levels: tuple[float, ...]
    """For each output, the variance of its constant mean. No fit changes these."""

    @property
    def smoothness(self) -> float:
        return min(part.smoothness for part in self.parts)

    def slots(self, inputs: int) -> list[Slot]:
        return [slot for part in self.parts for slot in part.slots(inputs - 1)]

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        return Separate(tuple(part.with_values(values, inputs - 1) for part in self.parts), self.levels)

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        levels, orders = self._levels(left, right), (left[:-1], right[:-1])
        result = np.zeros(np.broadcast_shapes(xa.shape[:-1], xb.shape[:-1]))
        if xa.ndim == xb.ndim == 3 and xa.shape[1] == xb.shape[0] == 1:
            for code, rows, columns, cells in _blocks(xa[:, 0], xb[0]):
                result[cells] = self.parts[code].derivative(xa[rows, :, :-1], xb[:, columns, :-1], *orders)
                result[cells] += levels[code]
            return result
        first, second = _codes(xa), _codes(xb)
        for code in np.intersect1d(first, second):
            values = self.parts[code].derivative(xa[..., :-1], xb[..., :-1], *orders) + levels[code]
            result += values * ((first == code) & (second == code))
        return result

    def sweep(self, values: np.ndarray, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        levels, own = self._levels(left, right), np.hsplit(values, len(self.parts))
        result = np.zeros((len(values), xa.shape[1], xb.shape[1]))
        for code, rows, columns, cells in _blocks(xa[0], xb[0]):
            block = self.parts[code].sweep(own[code], xa[:, rows, :-1], xb[:, columns, :-1], left[:-1], right[:-1])
            result[:, *cells] = block + levels[code]
        return result

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        return self.pulls(xa, xb, left, right, weights, [])[0]

    def pulls(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        slopes = np.zeros((len(self.parts), len(self.parts[0].slots(len(left) - 1))))
        forces = np.zeros((len(xa), len(axes)))
        for code, rows, columns, cells in _blocks(xa[:, 0], xb[0]):
            slopes[code], forces[rows] = self.parts[code].pulls(
                xa[rows, :, :-1], xb[:, columns, :-1], left[:-1], right[:-1], weights[cells], axes
            )
        return slopes.ravel(), forces

    def node_spacing(self, inputs: int) -> np.ndarray:
        return np.append(np.min([part.node_spacing(inputs - 1) for part in self.parts], axis=0), np.inf)

    def _levels(self, left: Order, right: Order) -> tuple[float, ...]:
        return (0.0,) * len(self.parts) if any(left + right) else self.levels

    def __repr__(self) -> str:
        return "; ".join(map(repr, self.parts))


def _codes(points: np.ndarray) -> np.ndarray:
    return np.rint(points[..., -1]).astype(int)


def _blocks(a: np.ndarray, b: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray, tuple]]:
    """Each output that both sets of points hold, its rows in either, and their cells in the whole matrix."""
    first, second = _codes(a), _codes(b)
    for code in sorted(set(first.tolist()).intersection(second.tolist())):
        rows, columns = np.flatnonzero(first == code), np.flatnonzero(second == code)
        yield code, rows, columns, (rows[:, None], columns)
