"""Kernels given as any sympy expression in both points."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from cgp.kernels.base import MODULES, Kernel, parameter_kinds, structure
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
        for axis, step in enumerate(np.eye(inputs, dtype=int)):
            orders = [tuple((count * step).tolist()) for count in (1, 2)]
            slope, bend = (self.derivative(origin, origin, order, order)[0] for order in orders)
            if slope > 0 and bend > 0:
                spacing[axis] = np.sqrt(slope / bend) / 2
        return spacing

    def _arguments(self, xa: np.ndarray, xb: np.ndarray) -> list:
        return [*np.moveaxis(xa, -1, 0), *np.moveaxis(xb, -1, 0), *(slot.value for slot in self.slots(xa.shape[-1]))]


@functools.cache
def _symbolic(kind: tuple, left: Order, right: Order) -> tuple[sympy.Expr, tuple, list]:
    """The differentiated expression, the symbols of both points, and those of the slots."""
    kernel, settings = kind
    x, z = (sympy.symbols(f"{letter}:{len(left)}", real=True, seq=True) for letter in "xz")
    parameters = [
        sympy.symbols(f"p{index}_" + f":{len(left)}" * is_per_input(each), real=True)
        for index, each in enumerate(parameter_kinds(kernel).values())
    ]
    expression = kernel(**dict(settings)).expression(x, z, *parameters)
    for symbol, count in zip(x + z, left + right, strict=True):
        expression = expression.diff(symbol, count)
    return expression, x + z, sympy.flatten(parameters)


@functools.cache
def _block(kind: tuple, left: Order, right: Order) -> Callable:
    expression, points, slots = _symbolic(kind, left, right)
    return sympy.lambdify([*points, *slots], expression, MODULES, cse=True, docstring_limit=0)


@functools.cache
def _block_gradient(kind: tuple, left: Order, right: Order) -> Callable:
    expression, points, slots = _symbolic(kind, left, right)
    return sympy.lambdify([*points, *slots], list(map(expression.diff, slots)), MODULES, cse=True, docstring_limit=0)
