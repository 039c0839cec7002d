"""Kernels given as any sympy expression in both points."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from cgp import registry
from cgp.kernels.base import Kernel, parameter_kinds, structure
from cgp.kernels.compiling import compiled
from cgp.kernels.parameters import is_per_input
from cgp.operators.normal_form import Order


class ExpressionKernel(Kernel):
    """A kernel written as one smooth sympy expression.

    A subclass is a frozen attrs class with fields made by `cgp.parameter`, and writes `expression`. A kernel with a
    kink where the points meet, such as a Matérn, must be a `RadialKernel`.
    """

    @abc.abstractmethod
    def expression(self, x: tuple, z: tuple, *parameters: Any) -> sympy.Expr:
        """k(x, z), given a symbol for each coordinate, and for each parameter in order a symbol or one per input."""

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        values = _block(structure(self), left, right)(*self._arguments(xa, xb))
        # A constant comes out of lambdify as a scalar.
        return np.broadcast_to(np.asarray(values, dtype=float), np.broadcast_shapes(xa.shape, xb.shape)[:-1])

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        parts = _block_gradient(structure(self), left, right)(*self._arguments(xa, xb))
        return np.array([np.sum(weights * part) for part in parts])

    def node_spacing(self, inputs: int) -> np.ndarray:
        """From the shortest wave that f holds, which the variances of its first two derivatives reveal."""
        origin, spacing = np.zeros((1, inputs)), np.full(inputs, np.inf)
        for slot in self.slots(inputs):
            if slot.kind == "location":
                origin[0, slot.axis] = slot.value
        for axis, step in enumerate(np.eye(inputs, dtype=int)):
            orders = [tuple((count * step).tolist()) for count in (1, 2)]
            with np.errstate(all="ignore"):  # values that overflow are refused in the blocks themselves
                slope, bend = (self.derivative(origin, origin, order, order)[0] for order in orders)
                if 0 < slope < np.inf and bend > 0:
                    spacing[axis] = np.sqrt(slope / bend) / 2
        return spacing

    def _arguments(self, xa: np.ndarray, xb: np.ndarray) -> list:
        inputs = xa.shape[-1]
        # Subtract first, where that changes nothing: sympy writes 6 (x - z) as 6 x - 6 z, and inputs may sit at 1e13.
        origin = xb[(0,) * (xb.ndim - 1)] * _shiftable(structure(self), inputs) if xb.size else np.zeros(inputs)
        slots: list = self.slots(inputs)
        values = [value - origin[axis] if kind == "location" else value for kind, axis, value in slots]
        return [*np.moveaxis(xa - origin, -1, 0), *np.moveaxis(xb - origin, -1, 0), *np.array(values, float)]


@functools.cache
def _written(kind: tuple, inputs: int) -> tuple[sympy.Expr, tuple, list]:
    """The kernel's own expression, the symbols of both points, and those of each parameter."""
    kernel, settings = kind
    x, z = (sympy.symbols(f"{letter}:{inputs}", real=True, seq=True) for letter in "xz")
    parameters = [
        sympy.symbols(f"p{index}_" + f":{inputs}" * is_per_input(each), real=True)
        for index, each in enumerate(parameter_kinds(kernel).values())
    ]
    entry = registry.resolve("kernel", kernel)
    with registry.blame(entry):
        expression = kernel(**dict(settings)).expression(x, z, *parameters)
    if not isinstance(expression, sympy.Expr):
        raise registry.misbehaved(entry, f"must return a sympy expression, not {expression!r:.60}")
    if strangers := expression.free_symbols - {*x, *z, *sympy.flatten(parameters)}:
        raise registry.misbehaved(entry, f"uses symbols that it was not given: {sorted(map(str, strangers))}")
    return expression, x + z, parameters


@functools.cache
def _shiftable(kind: tuple, inputs: int) -> np.ndarray:
    """The inputs along which moving both points and the locations plainly leaves the expression as it is."""
    expression, points, parameters = _written(kind, inputs)
    kinds, shift = parameter_kinds(kind[0]).values(), sympy.Dummy(real=True)
    locations = [symbols for symbols, each in zip(parameters, kinds, strict=True) if each == "location"]
    moving = zip(points[:inputs], points[inputs:], *locations, strict=True)
    return np.array([expression.xreplace({each: each + shift for each in group}) == expression for group in moving])


@functools.cache
def _symbolic(kind: tuple, left: Order, right: Order) -> tuple[sympy.Expr, tuple, list]:
    """The differentiated expression, the symbols of both points, and those of the slots."""
    counts, inputs = list(left + right), len(left)
    if not any(counts):
        expression, points, parameters = _written(kind, inputs)
        return expression, points, sympy.flatten(parameters)
    # One derivative at a time shares the work between blocks, and sympy would simplify a higher one at great cost.
    last = max(index for index, count in enumerate(counts) if count)
    counts[last] -= 1
    expression, points, slots = _symbolic(kind, tuple(counts[:inputs]), tuple(counts[inputs:]))
    return expression.diff(points[last]), points, slots


@functools.cache
def _block(kind: tuple, left: Order, right: Order) -> Callable:
    expression, points, slots = _symbolic(kind, left, right)
    return compiled([*points, *slots], expression)


@functools.cache
def _block_gradient(kind: tuple, left: Order, right: Order) -> Callable:
    expression, points, slots = _symbolic(kind, left, right)
    return compiled([*points, *slots], list(map(expression.diff, slots)))
