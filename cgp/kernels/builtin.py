"""The built-in kernels, registered like any plugin's."""

from typing import Any

import sympy

from cgp.hooks import hookimpl
from cgp.kernels.radial import RadialKernel


class RBF(RadialKernel):
    """The squared exponential kernel, for functions with derivatives of every order."""

    nodes_per_lengthscale = 2.0

    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        return sympy.exp(-(r**2) / 2)


class Matern32(RadialKernel):
    """The Matérn 3/2 kernel, for functions with one derivative."""

    smoothness = 1
    nodes_per_lengthscale = 12.0

    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        s = sympy.sqrt(3) * r
        return (1 + s) * sympy.exp(-s)


class Matern52(RadialKernel):
    """The Matérn 5/2 kernel, for functions with two derivatives."""

    smoothness = 2

    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        s = sympy.sqrt(5) * r
        return (1 + s + s**2 / 3) * sympy.exp(-s)


class Matern72(RadialKernel):
    """The Matérn 7/2 kernel, for functions with three derivatives."""

    smoothness = 3

    def profile(self, r: sympy.Symbol, *shape: Any) -> sympy.Expr:
        s = sympy.sqrt(7) * r
        return (1 + s + 2 * s**2 / 5 + s**3 / 15) * sympy.exp(-s)


def roughest_with(derivatives: int) -> RadialKernel:
    """The roughest built-in kernel under which f has that many derivatives."""
    return next(kernel for kernel in (Matern32(), Matern52(), Matern72(), RBF()) if kernel.smoothness >= derivatives)


@hookimpl
def cgp_kernels() -> dict[str, Any]:
    return {kernel.__name__: kernel for kernel in (RBF, Matern32, Matern52, Matern72)}
