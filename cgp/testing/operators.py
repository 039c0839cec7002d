"""The check of an operator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from cgp import registry
from cgp.errors import InputError
from cgp.language.scope import Scope
from cgp.language.statements import read_formula, read_operator
from cgp.operators.formulas import evaluate_at, input_symbols
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import expand_one
from cgp.specify.specification import checked_symbols
from cgp.testing.failure import Fault, checking, require_close
from cgp.validation import as_points, check_at_least, checked

_NODE_SPACING = 0.05
_STEP = 0.02
_CENTRAL_DIFFERENCE = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}


@checked
def check_operator(
    operator: Any,
    arguments: str = "",
    *,
    inputs: int = 2,
    reference: Callable | None = None,
    known: Mapping[str, str] | None = None,
    symbols: Mapping[str, Any] | None = None,
    X: Any = None,
) -> None:
    """Check that an operator is linear, finite and repeatable, and that it composes with others.

    Only `reference` or `known` can show that it is the operator that you meant.

    Args:
        operator: A registered name, or an `Operator`.
        arguments: What stands between its brackets, such as `"x1, 0.1"`.
        inputs: The number of inputs to check it with.
        reference: Another implementation, `(u, X) -> (n,)`. `u(X)` is a test function at (n, d) points, and
            `u(X, 0, 1)` its derivative along x0 and x1 by finite differences.
        known: Texts of functions, each with that of its result: `{"x0**2": "2*x0"}`.
        symbols: Any that the texts use.
        X: The points to check at. The default lies inside the unit box.
    """
    check_at_least("inputs", inputs, 1)
    entry = registry.resolve("operator", operator)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, inputs)) if X is None else as_points("X", X, inputs)
    name = entry.name if entry.name.isidentifier() else "Operator"
    own = {} if isinstance(operator, str) else {name: operator}
    scope = Scope(tuple(map(str, input_symbols(inputs))), "f", checked_symbols(symbols), own)
    examples = [
        (text, read_formula(text, scope), read_formula(result, scope)) for text, result in (known or {}).items()
    ]
    head, u = f"{name}[{arguments}]", _test_function(inputs)

    def of(operand: str) -> LinearOperator:
        return read_operator(f"{head} ({operand})", scope).operator

    with checking(entry):
        plain = of("f")
        values = _applied(plain, u, points)
        if not np.array_equal(values, _applied(of("f"), u, points)):
            raise Fault("gives another result each time that it is called")
        _check_linearity(of, u, points)
        _check_derivative(plain, u, points)
        if reference is not None:
            expected = reference(lambda X, *axes: _difference(lambda at: evaluate_at(u, at, "u"), X, axes), points)
            _compare(values, expected, 1e-4, "differs from the reference")
        for text, function, result in examples:
            expected = evaluate_at(result, points, "The known result")
            found = _applied(plain, function, points)
            size = np.abs(evaluate_at(function, points, repr(text))).max() + np.abs(expected).max()
            require_close(found, expected, 1e-6 * size, f"is wrong for f = {text}")


def _test_function(inputs: int) -> sympy.Expr:
    """Smooth, different along each input, and the solution of no common equation."""
    x = input_symbols(inputs)
    phase = sum((1 + 0.37 * axis) * each for axis, each in enumerate(x))
    return sympy.sin(1.3 * phase + 0.4) + sympy.exp(sympy.cos(x[0] - 0.6 * x[-1] + 1)) + x[0] * x[-1] ** 2


def _applied(operator: LinearOperator, u: sympy.Expr, points: np.ndarray) -> np.ndarray:
    """The operator applied to a known function."""
    return expand_one(operator, points, np.full(points.shape[1], _NODE_SPACING)).of_formula(u)


def _difference(function: Callable, X: Any, axes: tuple[int, ...], step: float = _STEP) -> np.ndarray:
    """The derivative along each of `axes`, with an error of the fourth order."""
    points = np.asarray(X, dtype=float)
    if not axes:
        return function(points)
    move, rest = step * np.eye(points.shape[1])[axes[0]], axes[1:]
    parts = [share * _difference(function, points + k * move, rest, step) for k, share in _CENTRAL_DIFFERENCE.items()]
    return np.sum(parts, axis=0) / step


def _compare(found: np.ndarray, expected: Any, share: float, fault: str) -> None:
    require_close(found, expected, share * (np.abs(found).max() + np.abs(expected).max()) + 1e-9, fault)


def _check_linearity(of: Callable[[str], LinearOperator], u: sympy.Expr, points: np.ndarray) -> None:
    """L (A f) at f = u must be L f at f = A u."""
    x = input_symbols(points.shape[1])[0]
    operands = {
        "3*f": (3 * u, "is not linear"),
        "f + f(x0=x0 + 1/4)": (u + u.subs(x, x + 0.25), "is not linear"),
        "x0*D[x0] f": (x * u.diff(x), "does not compose with other operators"),
    }
    for operand, (function, fault) in operands.items():
        found, expected = _applied(of(operand), u, points), _applied(of("f"), function, points)
        _compare(found, expected, 1e-6, f"{fault}, going by what it does to {operand}")


def _check_derivative(operator: LinearOperator, u: sympy.Expr, points: np.ndarray) -> None:
    for axis, x in enumerate(operator.inputs):
        try:
            slope = operator.derivative(x)
        except InputError:
            continue  # a coefficient may be one that has no derivative
        expected = _difference(lambda at: _applied(operator, u, at), points, (axis,), step=1e-3)
        _compare(_applied(slope, u, points), expected, 1e-4, f"has a derivative along {x} unlike its finite difference")
