"""A kernel on inputs that are first warped, each by itself. Derivatives stay those along the user's own inputs."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.operators.normal_form import Order
from cgp.operators.quadrature import Spacing

_STRAIGHT = 1e-6
"""The least bend that is computed with: the formula is 0/0 at none, and this is straight to seven digits."""


def bent(unit: np.ndarray, bend: np.ndarray | float, flare: np.ndarray | float = 0.0) -> np.ndarray:
    """log(1 + (eᵗ - 1) u) / t for the bend t, which keeps 0 and 1 in place. A `flare` adds to t at both ends.

    Past a steep end it goes on as a straight line.
    """
    low, high = _steepness(bend, flare)
    return (_log(np.expm1(low) * unit) - _log(np.expm1(high) * (1 - unit)) + high) / (low + high)


@attrs.frozen
class Warp:
    """A rising map that keeps the length from `low` to `high`. A `bend` of log(high / low) makes it the logarithm."""

    axis: int
    low: float
    high: float
    bend: Any
    """The log of the ratio of its slope at `low` to that at `high`: a number, or a column for many warps at once."""
    flare: Any = 0.0
    """How much steeper both ends are besides, in the log."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        width = self.high - self.low
        return width * bent((x - self.low) / width, self.bend, self.flare)

    def inverse(self, place: np.ndarray) -> np.ndarray:
        """The input that is warped to `place`: exactly, except beyond the ends of a warp that flares."""
        (low, high), width = _steepness(self.bend, self.flare), self.high - self.low
        curved = np.clip(place / width, 0 if low > _STRAIGHT else -np.inf, 1 if high > _STRAIGHT else np.inf)
        growth = np.expm1(curved * (low + high))
        x = self.low + width * growth / (np.expm1(low) - (1 + growth) * np.expm1(-high))
        return x + (place - width * curved) / self.chain_factor(x, 1, 1)

    def chain_factor(self, x: np.ndarray, outer: int, inner: int) -> np.ndarray:
        """The coefficient of g's `inner`th derivative in the `outer`th derivative of g(warp(x)): Faà di Bruno's."""
        if inner == 1:
            return self._derivative(x, outer)
        terms = (
            math.comb(outer - 1, first - 1)
            * self._derivative(x, first)
            * self.chain_factor(x, outer - first, inner - 1)
            for first in range(1, outer - inner + 2)
        )
        return functools.reduce(np.add, terms)

    @property
    def steepest(self) -> float:
        """Its largest slope."""
        return float(self._derivative(np.array([self.low, self.high]), 1).max())

    def _derivative(self, x: np.ndarray, order: int) -> np.ndarray:
        (low, high), width = _steepness(self.bend, self.flare), self.high - self.low
        parts = []
        for steepness, unit, sign in ((low, (x - self.low) / width, -1), (high, (self.high - x) / width, 1)):
            rate = np.expm1(steepness) / (1 + np.expm1(steepness) * np.maximum(unit, 0))
            parts.append(rate if order == 1 else rate * (sign * rate / width * (unit >= 0)) ** (order - 1))
        return math.factorial(order - 1) * (parts[0] + parts[1]) / (low + high)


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
        pairs = itertools.product(chain(self.warps, xa, left), chain(self.warps, xb, right))
        parts = (self.base.derivative(a, b, i, j) * (first * second) for (i, first), (j, second) in pairs)
        return functools.reduce(np.add, parts)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        a, b = self.moved(xa), self.moved(xb)
        pairs = itertools.product(chain(self.warps, xa, left), chain(self.warps, xb, right))
        parts = [self.base.gradient(a, b, i, j, weights * first * second) for (i, first), (j, second) in pairs]
        return np.sum(parts, axis=0)

    def node_spacing(self, inputs: int) -> np.ndarray:
        """For nodes that do not follow the warps. `spacing_of` serves those that do."""
        spacing = self.base.node_spacing(inputs).copy()
        for warp in self.warps:
            # Gauss-Legendre nodes crowd quadratically towards the ends, which is where a warp is steep.
            spacing[warp.axis] /= math.sqrt(warp.steepest)
        return spacing

    def moved(self, points: np.ndarray) -> np.ndarray:
        """The points as `base` sees them."""
        axes, together = self._together
        result = np.array(points)
        result[..., axes] = together(points[..., axes])
        return result

    def steepness(self, points: np.ndarray) -> np.ndarray:
        """The slope of `moved` along each input."""
        axes, together = self._together
        result = np.ones(points.shape)
        result[..., axes] = together.chain_factor(points[..., axes], 1, 1)
        return result

    @functools.cached_property
    def _together(self) -> tuple[list[int], Warp]:
        """The warped inputs, and one warp whose settings are rows with an entry for each."""
        settings = np.transpose([(warp.low, warp.high, warp.bend, warp.flare) for warp in self.warps])
        return [warp.axis for warp in self.warps], Warp(0, *settings)

    def __repr__(self) -> str:
        return repr(self.base)


def chain(warps: Iterable[Warp], points: np.ndarray, order: Order) -> list[tuple[Order, np.ndarray | float]]:
    """A derivative along the user's inputs, as derivatives along the warped ones with their factors."""
    terms: list[tuple[Order, np.ndarray | float]] = [(order, 1.0)]
    for warp in warps:
        axis, count = warp.axis, order[warp.axis]
        if count:
            factors = {inner: warp.chain_factor(points[..., axis], count, inner) for inner in range(1, count + 1)}
            terms = [
                ((*old[:axis], inner, *old[axis + 1 :]), weight * factor)
                for old, weight in terms
                for inner, factor in factors.items()
            ]
    return terms


def warped(kernel: Kernel, warps: tuple[Warp, ...]) -> Kernel:
    """The kernel on warped inputs, or itself where there are none."""
    return Warped(kernel, warps) if warps else kernel


def unwarped(kernel: Kernel) -> tuple[Kernel, tuple[Warp, ...]]:
    """What `warped` was given."""
    return (kernel.base, kernel.warps) if isinstance(kernel, Warped) else (kernel, ())


def spacing_of(kernel: Kernel, inputs: int) -> Spacing:
    """For quadrature nodes that follow any warps of the kernel."""
    if not isinstance(kernel, Warped):
        return Spacing(kernel.node_spacing(inputs))
    return Spacing(kernel.base.node_spacing(inputs), kernel.moved)


def _steepness(bend: Any, flare: Any) -> tuple[Any, Any]:
    """At the low end and at the high one."""
    return np.maximum(bend, _STRAIGHT) + flare, np.maximum(-bend, 0) + flare


def _log(stretched: np.ndarray) -> np.ndarray:
    return np.log1p(np.maximum(stretched, 0)) + np.minimum(stretched, 0)
