"""A kernel on inputs that are first warped, each by itself. Derivatives stay those along the user's own inputs."""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.operators.normal_form import Order

_STRAIGHT = 1e-6
"""The least bend that is computed with: the formula is 0/0 at none, and this is straight to seven digits."""


def bent(unit: np.ndarray, bend: np.ndarray | float) -> np.ndarray:
    """log(1 + (eᵗ - 1) u) / t, which keeps 0 and 1 in place. Past its steep end it goes on as a straight line."""
    mirrored, size = np.less(bend, 0), np.maximum(np.abs(bend), _STRAIGHT)
    stretched = np.expm1(size) * np.where(mirrored, 1 - unit, unit)
    result = (np.log1p(np.maximum(stretched, 0)) + np.minimum(stretched, 0)) / size
    return np.where(mirrored, 1 - result, result)


@attrs.frozen
class Warp:
    """A rising map that keeps the length from `low` to `high`. A `bend` of log(high / low) makes it the logarithm."""

    axis: int
    low: float
    high: float
    bend: float
    """The log of the ratio of its slope at `low` to that at `high`."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        width = self.high - self.low
        return width * bent((x - self.low) / width, self.bend)

    def inverse(self, place: np.ndarray) -> np.ndarray:
        """The input that is warped to `place`."""
        width, size = self.high - self.low, max(abs(self.bend), _STRAIGHT)
        stretched = size * (1 - place / width if self.bend < 0 else place / width)
        unit = (np.expm1(np.maximum(stretched, 0)) + np.minimum(stretched, 0)) / np.expm1(size)
        return self.high - width * unit if self.bend < 0 else self.low + width * unit

    def chain_factor(self, x: np.ndarray, outer: int, inner: int) -> np.ndarray:
        """The coefficient of g's `inner`th derivative in the `outer`th derivative of g(warp(x)): Faà di Bruno's."""
        width, size = self.high - self.low, max(abs(self.bend), _STRAIGHT)
        unit = (self.high - x if self.bend < 0 else x - self.low) / width
        rate = np.expm1(size) / (1 + np.expm1(size) * np.maximum(unit, 0))
        curving = math.copysign(1, self.bend) * (unit >= 0) * rate / width
        return _stirling(outer, inner) * (rate / size) ** inner * curving ** (outer - inner)

    @property
    def steepest(self) -> float:
        """Its largest slope."""
        size = max(abs(self.bend), _STRAIGHT)
        return math.expm1(size) / size


@attrs.frozen(repr=False)
class Warped(Kernel):
    """k(w(x), w(z)). The warps are settings: the parameters are those of `base`."""

    base: Kernel
    warps: tuple[Warp, ...]

    @property
    def smoothness(self) -> float:
        return self.base.smoothness

    def slots(self, inputs: int) -> list[Slot]:
        return self.base.slots(inputs)

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        return Warped(self.base.with_values(values, inputs), self.warps)

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        a, b = self.moved(xa), self.moved(xb)
        if not any(left + right):
            return self.base.derivative(a, b, left, right)
        pairs = itertools.product(self._chain(xa, left), self._chain(xb, right))
        parts = (self.base.derivative(a, b, i, j) * (first * second) for (i, first), (j, second) in pairs)
        return functools.reduce(np.add, parts)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        a, b = self.moved(xa), self.moved(xb)
        pairs = itertools.product(self._chain(xa, left), self._chain(xb, right))
        parts = [self.base.gradient(a, b, i, j, weights * first * second) for (i, first), (j, second) in pairs]
        return np.sum(parts, axis=0)

    def node_spacing(self, inputs: int) -> np.ndarray:
        spacing = self.base.node_spacing(inputs).copy()
        for warp in self.warps:
            # Gauss-Legendre nodes crowd quadratically towards the ends, which is where a warp is steep.
            spacing[warp.axis] /= math.sqrt(warp.steepest)
        return spacing

    def moved(self, points: np.ndarray) -> np.ndarray:
        """The points as `base` sees them."""
        axes, lows, widths, bends = self._columns
        result = np.array(points)
        result[..., axes] = widths * bent((points[..., axes] - lows) / widths, bends)
        return result

    @functools.cached_property
    def _columns(self) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
        lows, highs, bends = np.transpose([(warp.low, warp.high, warp.bend) for warp in self.warps])
        return [warp.axis for warp in self.warps], lows, highs - lows, bends

    def _chain(self, points: np.ndarray, order: Order) -> list[tuple[Order, np.ndarray | float]]:
        """A derivative along the user's inputs, as derivatives along the warped ones with their factors."""
        terms: list[tuple[Order, np.ndarray | float]] = [(order, 1.0)]
        for warp in self.warps:
            axis, count = warp.axis, order[warp.axis]
            if count:
                factors = {inner: warp.chain_factor(points[..., axis], count, inner) for inner in range(1, count + 1)}
                terms = [
                    ((*old[:axis], inner, *old[axis + 1 :]), weight * factor)
                    for old, weight in terms
                    for inner, factor in factors.items()
                ]
        return terms

    def __repr__(self) -> str:
        return repr(self.base)


def warped(kernel: Kernel, warps: tuple[Warp, ...]) -> Kernel:
    """The kernel on warped inputs, or itself where there are none."""
    return Warped(kernel, warps) if warps else kernel


def unwarped(kernel: Kernel) -> tuple[Kernel, tuple[Warp, ...]]:
    """What `warped` was given."""
    return (kernel.base, kernel.warps) if isinstance(kernel, Warped) else (kernel, ())


@functools.cache
def _stirling(n: int, k: int) -> int:
    """The signed Stirling number of the first kind."""
    if n == 0 or k == 0:
        return int(n == k)
    return _stirling(n - 1, k - 1) - (n - 1) * _stirling(n - 1, k)
