"""The built-in operators, registered like any plugin's."""

from typing import Any

from cgp.errors import InputError
from cgp.hooks import hookimpl
from cgp.operators.normal_form import LinearOperator, Span


def derivative(f: LinearOperator, *inputs: Any) -> LinearOperator:
    """D[x0,x1] f: the partial derivative along each listed input."""
    if not inputs:
        raise InputError("D needs the inputs to differentiate along, as in D[x0] f.")
    return f.derivative(*inputs)


def laplacian(f: LinearOperator, *inputs: Any) -> LinearOperator:
    """Lap[x0,x1] f: the sum of second derivatives along the listed inputs, or all that hold no groups."""
    return sum((f.derivative(x, x) for x in inputs or f.continuous_inputs), start=0 * f)


def integral(f: LinearOperator, *spans: Any) -> LinearOperator:
    """Int[x0=a..b] f: the integral over each listed input, the first outermost."""
    if not spans or not all(isinstance(span, Span) for span in spans):
        raise InputError("Int needs limits for each input, as in Int[x0=0..1] f.")
    if len({span.input for span in spans}) < len(spans):
        raise InputError("Int lists the same input twice.")
    for span in reversed(spans):
        if span.low == span.high:
            raise InputError("This integral is over an empty range: its limits are equal.")
        f = f.integral(*span)
    return f


@hookimpl
def cgp_operators() -> dict[str, Any]:
    return {"D": derivative, "Lap": laplacian, "Int": integral}
