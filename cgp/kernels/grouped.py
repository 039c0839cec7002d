"""A kernel for inputs of which some name a group: each group is a shared curve, plus a curve and a level of its own."""

from collections.abc import Iterator

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.operators.normal_form import Order


@attrs.frozen(repr=False)
class Grouped(Kernel):
    """base(x, z) · (1 + Σ deviation · same) + Σ offset · same, over the inputs `axes`, which `base` does not see."""

    base: Kernel
    axes: tuple[int, ...]
    deviations: tuple[float | None, ...]
    """For each of `axes`, the variance of a group's own curve over that of the shared one."""
    offsets: tuple[float | None, ...]
    """For each of `axes`, the variance of a group's own level."""

    @classmethod
    def over(cls, base: Kernel, axes: tuple[int, ...]) -> "Grouped":
        """With the likeness of the groups still to be estimated."""
        return cls(base, axes, (None,) * len(axes), (None,) * len(axes))

    @property
    def smoothness(self) -> float:
        return self.base.smoothness

    def numeric_axes(self, inputs: int) -> list[int]:
        """The inputs that `base` sees."""
        return [axis for axis in range(inputs) if axis not in self.axes]

    def slots(self, inputs: int) -> list[Slot]:
        axes = self.numeric_axes(inputs) or [0]
        own = [slot._replace(axis=slot.axis if slot.axis is None else axes[slot.axis]) for slot in self._base(inputs)]
        deviations = [Slot("deviation", None, value) for value in self.deviations]
        return own + deviations + [Slot("offset", None, value) for value in self.offsets]

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        base = self.base.with_values(values, max(inputs - len(self.axes), 1))
        deviations, offsets = (tuple(next(values) for _ in self.axes) for _ in range(2))
        return Grouped(base, self.axes, deviations, offsets)

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        same = self._same(xa, xb)
        result = self.base.derivative(*self._numeric(xa, xb, left, right)) * (1 + same @ np.array(self.deviations))
        return result if any(left + right) else result + same @ np.array(self.offsets)

    @property
    def has_slopes(self) -> bool:
        return self.base.has_slopes

    def slopes(self, xa: np.ndarray, xb: np.ndarray, left: np.ndarray, right: np.ndarray | None) -> np.ndarray:
        axes = self.numeric_axes(xa.shape[1])
        own = np.searchsorted(axes, left), None if right is None else np.searchsorted(axes, right)
        likeness = 1 + self._same(xa[:, None], xb[None]) @ np.array(self.deviations)
        return self.base.slopes(xa[:, axes], xb[:, axes], *own) * likeness

    def slope_variances(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        numeric = self.numeric_axes(points.shape[1])
        own = self.base.slope_variances(points[:, numeric], np.searchsorted(numeric, axes))
        return own * (1 + np.array(self.deviations).sum())

    def sweep(self, values: np.ndarray, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        own, deviations, offsets = np.hsplit(values, [-2 * len(self.axes), -len(self.axes)])
        same = np.moveaxis(self._same(xa[0, :, None], xb[0, None]), -1, 0)
        result = self.base.sweep(own, *self._numeric(xa, xb, left, right)) * (1 + np.tensordot(deviations, same, 1))
        return result if any(left + right) else result + np.tensordot(offsets, same, 1)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        return self.pulls(xa, xb, left, right, weights, [])[0]

    def pulls(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        same, arguments = self._same(xa, xb), self._numeric(xa, xb, left, right)
        own_axes = [self.numeric_axes(len(left)).index(axis) for axis in axes]
        own, forces = self.base.pulls(*arguments, weights * (1 + same @ np.array(self.deviations)), own_axes)
        deviations = np.tensordot(weights * self.base.derivative(*arguments), same)
        return np.concatenate([own, deviations, np.tensordot(weights, same) * (not any(left + right))]), forces

    def node_spacing(self, inputs: int) -> np.ndarray:
        spacing, axes = np.full(inputs, np.inf), self.numeric_axes(inputs)
        spacing[axes] = self.base.node_spacing(max(len(axes), 1))[: len(axes)]
        return spacing

    def _base(self, inputs: int) -> list[Slot]:
        return self.base.slots(max(inputs - len(self.axes), 1))

    def _same(self, xa: np.ndarray, xb: np.ndarray) -> np.ndarray:
        return (xa[..., self.axes] == xb[..., self.axes]).astype(float)

    def _numeric(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order
    ) -> tuple[np.ndarray, np.ndarray, Order, Order]:
        axes = self.numeric_axes(len(left))
        if not axes:
            return 0 * xa[..., :1], 0 * xb[..., :1], (0,), (0,)
        return xa[..., axes], xb[..., axes], tuple(left[axis] for axis in axes), tuple(right[axis] for axis in axes)

    def __repr__(self) -> str:
        return repr(self.base)
