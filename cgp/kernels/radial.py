"""Kernels that depend on the scaled distance alone. sympy differentiates the profile, whatever the number of inputs.

With k = g(r²), every block is a short sum of derivatives of g times powers of the scaled differences. Writing each
difference as r times a direction cosine lets the powers of r cancel symbolically, so blocks are exact down to r = 0.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
import sympy
from scipy.spatial import distance

from cgp.kernels import separable
from cgp.kernels.base import Kernel, parameter_kinds, structure
from cgp.kernels.compiling import compiled
from cgp.kernels.parameters import parameter
from cgp.operators.normal_form import Order

_R = sympy.Symbol("r")
_TOUCHING = 1e-7
"""Points closer than this, in lengthscales, add only rounding to the gradient by the lengthscales."""
_ALMOST_ZERO = 1e-30
"""Stands in for r = 0 in a profile such as r K₁(r), which has only a limit there."""


class _Derivatives(NamedTuple):
    """The derivatives of a block, on both sides together. Blocks with the same `counts` share their code."""

    axes: list[int]
    counts: Order
    sign: int


@attrs.frozen
class RadialKernel(Kernel):
    """variance · profile(r), where r is the distance after each input is divided by its lengthscale.

    A subclass writes `profile`, and may add fields made by `cgp.parameter("shape")`.
    """

    variance: Any = parameter("variance")
    """The prior variance of f."""
    lengthscale: Any = parameter("length")
    """One number, or one for each input."""

    has_slopes = True
    nodes_per_lengthscale = 6.0
    """The density of quadrature nodes that keeps integrals accurate."""

    @abc.abstractmethod
    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        """The correlation at distance r as a sympy expression, given a symbol for each shape parameter in order."""

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        taken = _derivatives(left, right)
        if left == right == (0,) and _is_a_table(xa, xb):
            a, b = _scaled(xa, xb, self.lengthscale)
            if separates(self, a, b.T):
                return separable.matern52(0, a, b.T, self.variance)
        r, cosines = _separation(xa, xb, self.lengthscale, taken.axes)
        values = self._factor(taken) * _block(structure(self), taken.counts)(r, *cosines, *self._shape())
        return values if np.shape(values) == r.shape else np.broadcast_to(values, r.shape)

    def slopes(self, xa: np.ndarray, xb: np.ndarray, left: np.ndarray, right: np.ndarray | None) -> np.ndarray:
        a, b = _scaled(xa[:, None], xb[None], self.lengthscale)
        r, lengths = distance.cdist(a, b), np.broadcast_to(self.lengthscale, a.shape[1])
        kind, factors = structure(self), self.variance / lengths[left, None]
        (own,) = _cosines(r, [a[np.arange(len(a)), left, None] - b.T[left]])
        if right is None:
            return factors * _block(kind, (1,))(r, own, *self._shape())
        (other,) = _cosines(r, [a[:, right] - b[np.arange(len(b)), right]])
        values, same = _block(kind, (1, 1))(r, own, other, *self._shape()) + np.zeros(r.shape), left[:, None] == right
        values[same] = _block(kind, (2,))(r[same], own[same], *self._shape())
        return values * (factors / -lengths[right])

    def slope_variances(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        bend = _block(structure(self), (2,))(np.zeros(1), np.zeros(1), *self._shape())
        return -self.variance * bend / np.broadcast_to(self.lengthscale, points.shape[1])[axes] ** 2

    def sweep(self, values: np.ndarray, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        taken, inputs = _derivatives(left, right), len(left)
        lengths, origin = values[:, None, 1 : 1 + inputs], xb[:, :1]
        a, b = (xa - origin) / lengths, (xb - origin) / lengths
        if left == right == (0,) and separates(self, a, b.mT):
            return separable.matern52(0, a, b.mT, values[:, :1, None])
        r = np.abs(a - b.mT) if inputs == 1 else np.array(list(map(distance.cdist, a, b)))
        cosines = _cosines(r, [a[:, :, None, axis] - b[:, None, :, axis] for axis in taken.axes])
        factor = taken.sign * values[:, :1, None]
        for axis, count in zip(taken.axes, taken.counts, strict=True):
            factor = factor / lengths[..., axis, None] ** count
        result = factor * _block(structure(self), taken.counts)(r, *cosines, *values.T[1 + inputs :, :, None, None])
        return result if result.shape == r.shape else result + 0 * r

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        return self.pulls(xa, xb, left, right, weights, [])[0]

    def pulls(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        taken = _derivatives(left, right)
        if taken.axes and axes:
            return super().pulls(xa, xb, left, right, weights, axes)
        a, b = _scaled(xa, xb, self.lengthscale)
        r, cosines = _between_all(a, b, taken.axes)
        value, radial, *others = _block_gradient(structure(self), taken.counts)(r, *cosines, *self._shape())
        total, *sums = [_weighted_sum(weights, each) for each in (value, *others)]
        # Σ pull · (a - b)² for every input at once, by expanding the square about a common origin.
        touching = r < _TOUCHING
        pull = weights * radial
        pull /= r * r + touching
        pull[touching] = 0
        towards = pull @ b
        forces = pull.sum(axis=1)[:, None] * a - towards
        stretch = (a * (forces - towards)).sum(axis=0) + pull.sum(axis=0) @ (b * b)
        for axis, count, along in zip(taken.axes, taken.counts, sums, strict=False):
            stretch[axis] += along + total * count
        parts = [total / self.variance], -stretch / self.lengthscale, sums[len(taken.axes) :]
        factor = self._factor(taken)
        return factor * np.concatenate(parts), factor * (forces / self.lengthscale)[:, axes]

    def node_spacing(self, inputs: int) -> np.ndarray:
        return np.full(inputs, self.lengthscale) / self.nodes_per_lengthscale

    def _factor(self, taken: _Derivatives) -> float:
        """What the chain rule and the variance put before the derivative of the profile."""
        factor = self.variance * taken.sign
        for axis, count in zip(taken.axes, taken.counts, strict=True):
            factor = factor / np.take(self.lengthscale, axis, mode="wrap") ** count
        return factor

    def _shape(self) -> list:
        return [getattr(self, name) for name in list(parameter_kinds(type(self)))[2:]]


def along_a_line(kernel: RadialKernel, count: int, t: np.ndarray) -> np.ndarray:
    """A derivative of the profile of |t| by t, for a kernel that has no shape parameter."""
    block = _block(structure(kernel), (count,) * bool(count))
    return block(np.abs(t), np.sign(t)) if count else block(np.abs(t))


def separates(kernel: RadialKernel, a: np.ndarray, b: np.ndarray) -> bool:
    """Whether `separable.matern52` gives the kernel's profile between these places."""
    return separable.is_separable(a, b) and _is_matern52(structure(kernel))


@functools.cache
def _is_matern52(kind: tuple) -> bool:
    return _symbolic(kind, ())[0] == (1 + sympy.sqrt(5) * _R + 5 * _R**2 / 3) * sympy.exp(-sympy.sqrt(5) * _R)


def _is_a_table(xa: np.ndarray, xb: np.ndarray) -> bool:
    """Whether they are a column and a row of points."""
    return xa.ndim == xb.ndim == 3 and xa.shape[1] == xb.shape[0] == 1


@functools.lru_cache(maxsize=4096)
def _derivatives(left: Order, right: Order) -> _Derivatives:
    total = [a + b for a, b in zip(left, right, strict=True)]
    axes = sorted((axis for axis, count in enumerate(total) if count), key=total.__getitem__)
    return _Derivatives(axes, tuple(total[axis] for axis in axes), (-1) ** sum(right))


def _separation(xa: np.ndarray, xb: np.ndarray, lengths: Any, axes: list[int]) -> tuple[np.ndarray, list]:
    """The scaled distance between points that broadcast together, and its direction cosines along `axes`."""
    if _is_a_table(xa, xb):
        return _between_all(*_scaled(xa, xb, lengths), axes)
    # One input at a time: NumPy is slow along a short last axis.
    squares, steps = 0.0, {}
    for axis, length in enumerate(np.broadcast_to(lengths, xa.shape[-1])):
        step = (xa[..., axis] - xb[..., axis]) / length
        squares = squares + step * step
        if axis in axes:
            steps[axis] = step
    r = np.asarray(np.sqrt(squares))
    return r, _cosines(r, [steps[axis] for axis in axes])


def _scaled(xa: np.ndarray, xb: np.ndarray, lengths: Any) -> tuple[np.ndarray, np.ndarray]:
    """A column and a row of points as two (n, d) arrays. Subtract before scaling: inputs may sit at 1e13."""
    origin = xb[0, 0]
    return (xa[:, 0] - origin) / lengths, (xb[0] - origin) / lengths


def _between_all(a: np.ndarray, b: np.ndarray, axes: list[int]) -> tuple[np.ndarray, list]:
    r = np.abs(a - b.T) if a.shape[1] == 1 else distance.cdist(a, b)
    return r, _cosines(r, [a[:, axis, None] - b[:, axis] for axis in axes])


def _cosines(r: np.ndarray, steps: list) -> list:
    if not steps:
        return []
    positive = np.maximum(r, 1e-150)
    return [step / positive for step in steps]


def _weighted_sum(weights: np.ndarray, values: Any) -> Any:
    """Σ weights · values. A constant comes out of lambdify as a scalar."""
    return np.vdot(weights, values) if np.shape(values) == weights.shape else np.sum(weights * values)


@functools.cache
def _symbolic(kind: tuple, counts: Order) -> tuple[sympy.Expr, tuple, tuple]:
    """The derivative of the profile, `counts` times along as many differences; those, and the shape symbols."""
    kernel, settings = kind
    steps = sympy.symbols(f"d:{len(counts)}", seq=True)
    shape = sympy.symbols(f"p:{len(parameter_kinds(kernel)) - 2}", positive=True, seq=True)
    if not counts:
        # The profile may simplify by r > 0. After that, sympy would only spend time proving signs.
        r = sympy.Symbol("r", positive=True)
        return kernel(**dict(settings)).profile(r, *shape).xreplace({r: _R}), steps, shape
    lower = _symbolic(kind, counts[:-1] + (counts[-1] - 1,) * (counts[-1] > 1))[0]
    return _multiplied_out(lower.diff(steps[-1]) + lower.diff(_R) * steps[-1] / _R), steps, shape


@functools.cache
def _block(kind: tuple, counts: Order) -> Callable:
    expression, steps, shape = _symbolic(kind, counts)
    function = compiled([_R, *steps, *shape], _in_cosines(expression, steps))
    return function if counts else _with_limit_at_zero(function, kind)


@functools.cache
def _block_gradient(kind: tuple, counts: Order) -> Callable:
    """The block, r ∂/∂r of it, δ ∂/∂δ of it for each difference δ, and its derivative by each shape parameter."""
    expression, steps, shape = _symbolic(kind, counts)
    parts = [expression, *(each * expression.diff(each) for each in (_R, *steps)), *map(expression.diff, shape)]
    parts = [_in_cosines(part, steps) for part in parts]
    function = compiled([_R, *steps, *shape], parts)
    return function if counts else _with_limit_at_zero(function, kind)


def _with_limit_at_zero(function: Callable, kind: tuple) -> Callable:
    """Where the profile is 0 · ∞ at r = 0, take it just beside, unless rounding makes it jump there."""
    profile, _, symbols = _symbolic(kind, ())
    if not profile.xreplace({_R: sympy.S.Zero}).has(sympy.nan, sympy.zoo) and not profile.has(sympy.besselk):
        return function
    correlation = compiled([_R, *symbols], profile)

    def beside_zero(r: np.ndarray, *shape: Any) -> Any:
        nearest, near = correlation(np.array([_ALMOST_ZERO, _TOUCHING]), *shape)
        is_continuous = abs(nearest - near) < 0.01 * abs(near)
        return function(np.maximum(r, _ALMOST_ZERO) if is_continuous else r, *shape)

    return beside_zero


def _in_cosines(expression: sympy.Expr, steps: tuple) -> sympy.Expr:
    """Let each difference's symbol stand for its direction cosine, and cancel the powers of r."""
    return sympy.factor_terms(_multiplied_out(expression.xreplace({step: step * _R for step in steps})))


def _multiplied_out(expression: sympy.Expr) -> sympy.Expr:
    """Distribute products over sums, but leave what is inside functions and powers as it was written."""
    hidden = {
        part: sympy.Dummy()
        for part in expression.atoms(sympy.Function, sympy.Pow)
        if not (part.is_Pow and (part.base.is_Atom and part.exp.is_Number))
    }
    return sympy.expand_mul(expression.xreplace(hidden)).xreplace({name: part for part, name in hidden.items()})
