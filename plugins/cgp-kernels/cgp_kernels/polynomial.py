"""The kernels of straight lines and of polynomials."""

from typing import Any

import attrs
import numpy as np
import sympy

import cgp
from cgp_kernels.settings import as_degree, as_positions, chosen


@attrs.frozen
class Linear(cgp.ExpressionKernel):
    """variance · (1 + Σ (x - centre) (z - centre) / lengthscale²): a line, or a plane, with an intercept."""

    variance: Any = cgp.parameter("variance")
    """The prior variance of f at the centre."""
    lengthscale: Any = cgp.parameter("length")
    """The distance over which f changes by about √variance: one number, or one for each input."""
    centre: Any = cgp.parameter("location")
    """Where the prior variance is least: one number, or one for each input."""
    along: tuple[int, ...] | None = attrs.field(default=None, converter=as_positions, kw_only=True)
    """The positions of the inputs that f varies along. The default is all."""

    def expression(self, x: tuple, z: tuple, *parameters: Any) -> sympy.Expr:
        variance, *placement = parameters
        return variance * self._line(x, z, *placement)

    def node_spacing(self, inputs: int) -> np.ndarray:
        # The fewest nodes already integrate these polynomials exactly.
        return np.full(inputs, np.inf)

    def _line(self, x: tuple, z: tuple, lengthscale: tuple, centre: tuple) -> sympy.Expr:
        axes = chosen(self.along, len(x))
        return 1 + sum((x[i] - centre[i]) * (z[i] - centre[i]) / lengthscale[i] ** 2 for i in axes)


@attrs.frozen
class Polynomial(Linear):
    """variance · (1 + Σ (x - centre) (z - centre) / lengthscale²)^degree."""

    degree: int = attrs.field(default=2, converter=as_degree, kw_only=True)
    """The highest total power of the inputs in f."""

    def expression(self, x: tuple, z: tuple, *parameters: Any) -> sympy.Expr:
        variance, *placement = parameters
        return variance * self._line(x, z, *placement) ** self.degree
