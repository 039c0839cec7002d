"""The prior that f is mostly a main effect of each input, and a little of each pair."""

import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cgp.kernels import separable
from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.kernels.radial import RadialKernel, along_a_line, separates
from cgp.operators.adaptive import gauss_legendre
from cgp.operators.normal_form import Order

_NODES, _SHARES = gauss_legendre(4)
"""An effect is measured from its average at these places. Any would do, so they need not make an exact integral."""


@attrs.frozen(repr=False)
class Effects(Kernel):
    """Σ kᵢ + pairing · Σ kᵢ kⱼ over the inputs and their pairs.

    Each kᵢ is the `profile` along one input, less its average over that input's range, and scaled to the
    variance `sizes[i]`. So a long lengthscale leaves a straight line, and not a constant.
    """

    base: Kernel
    """As it was asked for: the radial kernel that this prior is mixed with, or an `Additive` one of order 2."""
    ranges: tuple[tuple[float, float], ...]
    """Where each input starts, and its width."""
    sizes: tuple[float | None, ...]
    lengths: tuple[float | None, ...]
    pairing: float | None

    has_slopes = True

    @classmethod
    def over(cls, base: Kernel, ranges: tuple[tuple[float, float], ...]) -> "Effects":
        """With everything still to be estimated."""
        return cls(base, ranges, (None,) * len(ranges), (None,) * len(ranges), None)

    @property
    def profile(self) -> RadialKernel:
        """Its parameters do not count."""
        return self.base if isinstance(self.base, RadialKernel) else self.base.kernel  # type: ignore[attr-defined]

    @property
    def smoothness(self) -> float:
        return self.base.smoothness

    def term(self, axes: tuple[int, ...]) -> Kernel:
        """The main effect of one input, or the interaction of two, as a kernel that sees only those."""
        ranges = tuple(self.ranges[axis] for axis in axes)
        sizes, lengths = (tuple(each[axis] for axis in axes) for each in (self.sizes, self.lengths))
        return (Effects if len(axes) == 1 else _Interaction)(self.profile, ranges, sizes, lengths, self.pairing)

    def slots(self, inputs: int) -> list[Slot]:
        sizes = [Slot("effect", axis, value) for axis, value in enumerate(self.sizes)]
        lengths = [Slot("length", axis, value) for axis, value in enumerate(self.lengths)]
        return [*sizes, *lengths, Slot("pairing", None, self.pairing)]

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        sizes, lengths = (tuple(itertools.islice(values, inputs)) for _ in range(2))
        return Effects(self.base, self.ranges, sizes, lengths, next(values))

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        return _combined(self._lines(xa, xb).covariances(left, right), self.pairing, _along(left, right))

    def slopes(self, xa: np.ndarray, xb: np.ndarray, left: np.ndarray, right: np.ndarray | None) -> np.ndarray:
        assert self.pairing is not None
        lines = self._lines(xa[:, None], xb[None])
        others = lines.values(self.pairing * (np.arange(xa.shape[1])[:, None] != left)[..., None]).sum(axis=0)
        others += 1
        if right is None:
            return lines.slopes(left) * others
        result = self.pairing * lines.slopes(left) * lines.mirrored.slopes(right).T
        rows, columns = np.nonzero(left[:, None] == right)
        gaps = lines.a[left[rows], rows, 0] - lines.b[left[rows], 0, columns]
        result[rows, columns] = lines.both_slopes(left[rows], gaps) * others[rows, columns]
        return result

    def slope_variances(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        lines, rows = self._lines(points[:, None], points[:, None]), np.arange(len(points))
        own = lines.values()[..., 0]
        others = 1 + self.pairing * (own.sum(axis=0) - own[axes, rows])
        return lines.both_slopes(axes, np.zeros(1)) * others

    def sweep(self, values: np.ndarray, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        sizes, lengths, pairing = np.split(values.T[..., None, None], [len(left), 2 * len(left)])
        lines = _Lines.of(self, sizes, lengths, xa[:, :, None], xb[:, None])
        return _combined(lines.covariances(left, right), pairing[0], _along(left, right))

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        return self.pulls(xa, xb, left, right, weights, [])[0]

    def pulls(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        sizes, lengths, along = np.array(self.sizes), np.array(self.lengths), _along(left, right)
        lines = _Lines.of(self, sizes[:, None, None], lengths[:, None, None], xa, xb)
        own = lines.covariances(left, right)
        shares = weights * _slopes(own, self.pairing, along)
        by_size = np.einsum("kij,kij->k", shares, own)
        stretched, forces = lines.changes(left, right, shares)
        by_pairing = np.vdot(weights, _pairs(own, along))
        return np.concatenate(
            [by_size / sizes, (stretched - by_size * lines.shrinkage()) / lengths, [by_pairing]]
        ), forces[axes].T

    def node_spacing(self, inputs: int) -> np.ndarray:
        return np.array(self.lengths) / self.profile.nodes_per_lengthscale

    def __repr__(self) -> str:
        return repr(self.base)

    def _lines(self, xa: np.ndarray, xb: np.ndarray) -> "_Lines":
        shape = (-1, *(1,) * (max(xa.ndim, xb.ndim) - 1))
        return _Lines.of(self, np.array(self.sizes).reshape(shape), np.array(self.lengths).reshape(shape), xa, xb)


@attrs.frozen(repr=False)
class _Interaction(Effects):
    """pairing · k₀ k₁, without the main effects. It is only ever evaluated, and never estimated by itself."""

    has_slopes = False

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        return self.pairing * self._lines(xa, xb).covariances(left, right).prod(axis=0)


@attrs.frozen(eq=False)
class _Lines:
    """The kernel of each input, which run along the first axis. Places are in lengthscales from the middle."""

    base: RadialKernel
    a: np.ndarray
    b: np.ndarray
    nodes: np.ndarray
    lengths: np.ndarray
    average: np.ndarray
    """The variance of the average that is taken out."""
    factors: np.ndarray

    @classmethod
    def of(cls, kernel: Effects, sizes: np.ndarray, lengths: np.ndarray, xa: np.ndarray, xb: np.ndarray) -> "_Lines":
        starts, widths = np.transpose(kernel.ranges)
        a, b = ((x - starts - widths / 2).reshape((1,) * (sizes.ndim - x.ndim) + x.shape) for x in (xa, xb))
        a, b = (np.ascontiguousarray(np.moveaxis(x, -1, 0)) / lengths for x in (a, b))
        nodes = (widths / lengths.T).T[..., None] * (_NODES - 0.5)
        average = along_a_line(kernel.profile, 0, nodes[..., None] - nodes[..., None, :]) @ _SHARES @ _SHARES
        return cls(kernel.profile, a, b, nodes, lengths, average, sizes / (1 - average))

    def covariances(self, left: Order, right: Order) -> np.ndarray:
        """kᵢ, differentiated along its own input."""
        result = self.values()
        for axis in _along(left, right):
            result[axis] = self._centred(axis, left[axis], right[axis])
        return result

    def values(self, weights: Any = 1.0) -> np.ndarray:
        """kᵢ, times weights that are not negative."""
        if not separates(self.base, self.a, self.b):
            return self._centred(slice(None), 0, 0) * weights
        by_row, by_column = (along_a_line(self.base, 0, x[..., None] - self.nodes) @ _SHARES for x in (self.a, self.b))
        return separable.matern52(0, self.a, self.b, self.factors * weights, by_row - self.average, by_column)

    def slopes(self, axes: np.ndarray) -> np.ndarray:
        """For each point of a, the slope there of the kᵢ that `axes` names for it."""
        own = self.a[axes, np.arange(len(axes))]
        result = along_a_line(self.base, 1, own - self.b[axes, 0])
        result -= along_a_line(self.base, 1, own - self.nodes[axes, 0, 0]) @ _SHARES[:, None]
        result *= (self.factors / self.lengths)[axes, 0]
        return result

    def both_slopes(self, axes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The kᵢ that `axes` name, differentiated on both sides, between places that are `gaps` apart."""
        return along_a_line(self.base, 2, gaps) * (-self.factors / self.lengths**2)[axes, 0, 0]

    @property
    def mirrored(self) -> "_Lines":
        """With a and b exchanged."""
        return attrs.evolve(self, a=self.b.mT, b=self.a.mT)

    def changes(self, left: Order, right: Order, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of Σ weights · kᵢ by the log of its lengthscale, at a fixed factor, and by the points a."""
        stretched, forces = self._changes(slice(None), 0, 0, weights)
        for axis in _along(left, right):
            stretched[axis], forces[axis] = self._changes(axis, left[axis], right[axis], weights[axis])
        return stretched, forces

    def shrinkage(self) -> np.ndarray:
        """How the log of each factor falls with that of its lengthscale."""
        return np.ravel(self._stretched_average(slice(None)) / (self.average - 1))

    def _centred(self, axes: Any, i: int, j: int) -> np.ndarray:
        a, b, nodes = self.a[axes], self.b[axes], self.nodes[axes]
        result = along_a_line(self.base, i + j, a - b)
        if not j:
            result -= along_a_line(self.base, i, a[..., None] - nodes) @ _SHARES - self.average[axes] * (not i)
        if not i:
            result -= along_a_line(self.base, j, nodes - b[..., None]) @ _SHARES
        result *= (-1) ** j * self.factors[axes] / self.lengths[axes] ** (i + j)
        return result

    def _changes(self, axes: Any, i: int, j: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b, nodes = self.a[axes], self.b[axes], self.nodes[axes]
        by_row, by_column = weights.sum(axis=-1, keepdims=True), weights.sum(axis=-2, keepdims=True)
        is_quick = not i + j and separates(self.base, a, b)
        slopes = weights * (separable.matern52(1, a, b) if is_quick else along_a_line(self.base, i + j + 1, a - b))
        forces = slopes.sum(axis=-1, keepdims=True)
        moments = _total(forces * a) - _total(slopes.sum(axis=-2, keepdims=True) * b)
        if not j:
            slopes = along_a_line(self.base, i + 1, a[..., None] - nodes)
            forces -= by_row * (slopes @ _SHARES)
            moments -= _total(by_row * (slopes * (a[..., None] - nodes) @ _SHARES))
        if not i:
            slopes = along_a_line(self.base, j + 1, nodes - b[..., None])
            moments -= _total(by_column * (slopes * (nodes - b[..., None]) @ _SHARES))
        if not i + j:
            moments -= _total(by_row * self._stretched_average(axes))
        factor = (-1) ** j * self.factors[axes] / self.lengths[axes] ** (i + j)
        stretched = -factor * moments - ((i + j) * _total(weights * self._centred(axes, i, j)) if i + j else 0)
        return stretched[..., 0, 0], (factor / self.lengths[axes] * forces)[..., 0]

    def _stretched_average(self, axes: Any) -> np.ndarray:
        gaps = self.nodes[axes][..., None] - self.nodes[axes][..., None, :]
        return -(gaps * along_a_line(self.base, 1, gaps)) @ _SHARES @ _SHARES


def _total(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=(-2, -1), keepdims=True)


def _along(left: Order, right: Order) -> list[int]:
    return [axis for axis, counts in enumerate(zip(left, right, strict=True)) if any(counts)]


def _combined(own: np.ndarray, pairing: Any, along: list[int]) -> np.ndarray:
    """A term survives a derivative only if it has every input that the derivative is along."""
    if not along:
        total = own.sum(axis=0)
        return total + pairing / 2 * (total * total - np.einsum("k...,k...->...", own, own))
    return (own[along[0]] if len(along) == 1 else 0) + pairing * _pairs(own, along)


def _pairs(own: np.ndarray, along: list[int]) -> np.ndarray:
    match along:
        case []:
            return (own.sum(axis=0) ** 2 - np.einsum("k...,k...->...", own, own)) / 2
        case [axis]:
            return own[axis] * (own[:axis].sum(axis=0) + own[axis + 1 :].sum(axis=0))
        case [first, second]:
            return own[first] * own[second]
    return np.zeros(own.shape[1:])


def _slopes(own: np.ndarray, pairing: Any, along: list[int]) -> np.ndarray:
    """The derivative of `_combined` by each of `own`."""
    if not along:
        return 1 + pairing * (own.sum(axis=0) - own)
    result = np.zeros_like(own)
    if len(along) == 1:
        result[:] = pairing * own[along[0]]
        result[along[0]] = 1 + pairing * np.delete(own, along, axis=0).sum(axis=0)
    elif len(along) == 2:
        result[along] = pairing * own[along[::-1]]
    return result
