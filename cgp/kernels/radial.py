"""Kernels that depend on the scaled distance alone. sympy differentiates the profile, whatever the number of inputs.

With k = g(r²), every block is a short sum of derivatives of g times powers of the scaled differences. Writing each
difference as r times a direction cosine lets the powers of r cancel symbolically, so blocks are exact down to r = 0.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import sympy
from scipy.spatial import distance

from cgp.kernels.base import MODULES, Kernel, parameter_kinds, structure
from cgp.kernels.parameters import parameter
from cgp.operators.normal_form import Order

_R = sympy.Symbol("r")


@attrs.frozen
class RadialKernel(Kernel):
    """variance · profile(r), where r is the distance after each input is divided by its lengthscale.

    A subclass writes `profile`, and may add fields made by `cgp.parameter("shape")`.
    """

    variance: Any = parameter("variance")
    """The prior variance of f."""
    lengthscale: Any = parameter("length")
    """One number, or one for each input."""

    nodes_per_lengthscale = 6.0
    """The density of quadrature nodes that keeps integrals accurate."""

    @abc.abstractmethod
    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        """The correlation at distance r as a sympy expression, given a symbol for each shape parameter in order."""

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        counts, _, factor, arguments = self._geometry(xa, xb, left, right)
        values = factor * _block(structure(self), counts)(*arguments)
        return np.broadcast_to(values, arguments[0].shape)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        counts, axes, factor, arguments = self._geometry(xa, xb, left, right)
        value, radial, *others = _block_gradient(structure(self), counts)(*arguments)
        total, *sums = (np.sum(weights * each) for each in (value, *others))
        # Σ pull · (a - b)² for every input at once, by expanding the square about a common origin.
        pull = weights * radial / np.maximum(arguments[0], 1e-7) ** 2 * (arguments[0] > 1e-7)
        a, b = ((points - xb[0, 0]) / self.lengthscale for points in (xa[:, 0], xb[0]))
        stretch = pull.sum(axis=1) @ a**2 + pull.sum(axis=0) @ b**2 - 2 * np.sum(a * (pull @ b), axis=0)
        stretch[axes] += np.array(sums[: len(axes)]) + total * np.array(counts)
        return factor * np.concatenate([[total / self.variance], -stretch / self.lengthscale, sums[len(axes) :]])

    def node_spacing(self, inputs: int) -> np.ndarray:
        return np.full(inputs, self.lengthscale) / self.nodes_per_lengthscale

    def _geometry(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> tuple[tuple, list, float, list]:
        """The derivative counts, their axes, the block's constant factor, and the compiled block's arguments."""
        lengths = np.full(len(left), self.lengthscale)
        total = [a + b for a, b in zip(left, right, strict=True)]
        axes = sorted((axis for axis, count in enumerate(total) if count), key=total.__getitem__)
        # Subtract before scaling: inputs may sit at 1e13.
        origin = xb[(0,) * (xb.ndim - 1)]
        if xa.ndim == xb.ndim == 3 and xa.shape[1] == xb.shape[0] == 1:
            a, b = (xa - origin) / lengths, (xb - origin) / lengths
            r = distance.cdist(a[:, 0], b[0])
            steps = [a[..., axis] - b[..., axis] for axis in axes]
        else:
            differences = (xa - xb) / lengths
            r, steps = np.linalg.norm(differences, axis=-1), [differences[..., axis] for axis in axes]
        factor = self.variance * (-1) ** sum(right)
        for axis, step in zip(axes, steps, strict=True):
            factor /= lengths[axis] ** total[axis]
            step /= np.maximum(r, 1e-150)
        shape = [getattr(self, name) for name in list(parameter_kinds(type(self)))[2:]]
        return tuple(total[axis] for axis in axes), axes, float(factor), [r, *steps, *shape]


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
    return sympy.lambdify([_R, *steps, *shape], _in_cosines(expression, steps), MODULES, cse=True, docstring_limit=0)


@functools.cache
def _block_gradient(kind: tuple, counts: Order) -> Callable:
    """The block, r ∂/∂r of it, δ ∂/∂δ of it for each difference δ, and its derivative by each shape parameter."""
    expression, steps, shape = _symbolic(kind, counts)
    parts = [expression, *(each * expression.diff(each) for each in (_R, *steps)), *map(expression.diff, shape)]
    parts = [_in_cosines(part, steps) for part in parts]
    return sympy.lambdify([_R, *steps, *shape], parts, MODULES, cse=True, docstring_limit=0)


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
