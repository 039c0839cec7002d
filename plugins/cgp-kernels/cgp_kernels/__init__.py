"""Periodic, rational quadratic, linear and polynomial kernels."""

import cgp
from cgp_kernels.periodic import Periodic
from cgp_kernels.polynomial import Linear, Polynomial
from cgp_kernels.rational import RationalQuadratic

__all__ = ["Linear", "Periodic", "Polynomial", "RationalQuadratic"]


@cgp.hookimpl
def cgp_kernels() -> dict[str, type[cgp.Kernel]]:
    return {kernel.__name__: kernel for kernel in (Periodic, RationalQuadratic, Linear, Polynomial)}
