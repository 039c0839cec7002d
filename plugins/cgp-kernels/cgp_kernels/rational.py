"""The kernel of functions that vary on many scales."""

from typing import Any

import attrs
import numpy as np
import sympy

import cgp


@attrs.frozen
class RationalQuadratic(cgp.RadialKernel):
    """variance · (1 + r² / (2 alpha))^-alpha: a mixture of RBF kernels over their lengthscale."""

    alpha: Any = cgp.parameter("shape")
    """The smaller, the wider the mixture. A large one gives the RBF kernel."""

    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        (alpha,) = shape
        return (1 + r**2 / (2 * alpha)) ** -alpha

    def node_spacing(self, inputs: int) -> np.ndarray:
        # The profile has poles at r = ±i √(2 alpha), and quadrature must resolve that distance too.
        return super().node_spacing(inputs) * min(1, (2 * self.alpha) ** 0.5)
