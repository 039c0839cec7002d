"""The kernel of functions that repeat."""

from typing import Any

import attrs
import sympy

import cgp
from cgp_kernels.settings import as_positions, chosen


@attrs.frozen
class Periodic(cgp.ExpressionKernel):
    """variance · exp(-2 Σ sin²(π (x - z) / period) / lengthscale²)."""

    variance: Any = cgp.parameter("variance")
    """The prior variance of f."""
    lengthscale: Any = cgp.parameter("shape")
    """In radians of the cycle, and so without units: above 2, f is nearly a sine."""
    period: Any = cgp.parameter("period")
    """One number, or one for each input."""
    along: tuple[int, ...] | None = attrs.field(default=None, converter=as_positions, kw_only=True)
    """The positions of the inputs that f varies along. The default is all."""

    def expression(self, x: tuple, z: tuple, *parameters: Any) -> sympy.Expr:
        variance, lengthscale, period = parameters
        chords = sum(sympy.sin(sympy.pi * (x[i] - z[i]) / period[i]) ** 2 for i in chosen(self.along, len(x)))
        return variance * sympy.exp(-2 * chords / lengthscale**2)
