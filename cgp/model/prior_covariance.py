"""The prior covariance of two operators, for users and for plugin authors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cgp import limits
from cgp.audit.report import COARSE_QUADRATURE
from cgp.errors import warn
from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.language.scope import Scope
from cgp.language.statements import read_operator
from cgp.operators.stencil import expand_one
from cgp.specify.assembly import check_smoothness
from cgp.specify.frames import column_names, read_points
from cgp.specify.specification import checked_symbols
from cgp.validation import checked


@checked
def covariance(
    kernel: Kernel,
    XA: Any,
    XB: Any,
    left: str = "f",
    right: str = "f",
    *,
    symbols: Mapping[str, Any] | None = None,
    operators: Mapping[str, Callable] | None = None,
) -> np.ndarray:
    """The prior covariance of the operator `left` at the points XA with `right` at XB, of shape (len(XA), len(XB)).

    A variance, lengthscale or other parameter that the kernel leaves out counts as 1.
    """
    first, names = read_points("XA", XA), column_names(XA)
    inputs = names or tuple(f"x{i}" for i in range(first.shape[1]))
    second = read_points("XB", XB, inputs, named=bool(names))
    limits.INPUTS.check(len(inputs))
    limits.TRACKED_COVARIANCES.check(len(first) * len(second))
    values = [
        float(slot.kind != "location") if slot.value is None else slot.value for slot in kernel.slots(len(inputs))
    ]
    kernel = kernel.with_values(iter(values), len(inputs))
    scope, stencils = Scope(inputs, "f", checked_symbols(symbols), operators or {}), []
    for text, points in ((left, first), (right, second)):
        operator = read_operator(text, scope).operator
        check_smoothness(kernel, operator, text)
        stencils.append(expand_one(operator, points, kernel.node_spacing(len(inputs))))
    if any(stencil.coarse for stencil in stencils):
        warn(COARSE_QUADRATURE)
    return blocks.block(kernel, *stencils)
