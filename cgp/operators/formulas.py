"""Known functions of the inputs (bounds, coefficients, limits) as sympy expressions.

sympy differentiates and substitutes; `evaluate` walks the tree, so no code is ever made from a user's text.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy
from scipy import special

from cgp import limits
from cgp.errors import InputError

_OVERESTIMATE = 4
"""By how much the size of a derivative may shrink when sympy gathers its like terms."""


@functools.cache
def input_symbols(count: int) -> tuple[sympy.Symbol, ...]:
    """The symbols that stand for the inputs."""
    return sympy.symbols(f"x:{count}", seq=True)


class Constant(sympy.Symbol):
    """A number that sympy cannot see into.

    Given the number itself, sympy turns exp(x - 2000.0) into 0 * exp(x), and never returns from 9**9**9**9.
    """

    def __float__(self) -> float:
        return float(self.name)


class Callback(sympy.AtomicExpr):
    """A Python function, from (n, d) to (n,)."""

    is_commutative, is_number = True, False
    name: str
    function: Callable
    partial: Callable | None
    """Gives the derivative along an axis as a formula. A user's function has none."""

    def __new__(cls, name: str, function: Callable, partial: Callable | None = None) -> Any:
        self = super().__new__(cls)
        self.name, self.function, self.partial = name, function, partial
        return self

    def __getnewargs__(self) -> tuple:
        return self.name, self.function, self.partial

    def _hashable_content(self) -> tuple:
        return self.name, id(self.function)

    def _sympystr(self, printer: object) -> str:
        return self.name

    def at(self, *coordinates: Any) -> np.ndarray:
        """The function's checked values, in the shape that the coordinates broadcast to."""
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        flat = points.reshape(-1, len(coordinates))
        try:
            values = np.asarray(self.function(flat), dtype=float)
        except Exception as error:
            if self.partial is not None:  # cgp's own function, whose errors already name their cause
                raise
            raise InputError(f"The symbol {self.name!r} failed on an array of shape {flat.shape}: {error!r}") from error
        if values.shape not in ((), (len(flat),), (len(flat), 1)):
            raise InputError(f"The symbol {self.name!r} must return shape ({len(flat)},), not {values.shape}.")
        return np.broadcast_to(values.ravel(), len(flat)).reshape(points.shape[:-1])


class Applied(sympy.Function):
    """A `Callback` at a point."""

    def fdiff(self, argindex: int = 1) -> Any:
        callback, *point = self.args
        if callback.partial is None:
            raise InputError(f"The Python function {callback.name!r} cannot be differentiated: write it as a formula.")
        return callback.partial(argindex - 2).xreplace(dict(zip(input_symbols(len(point)), point, strict=True)))


class Sign(sympy.Function):
    """sign(a), whose jump has no derivative."""

    def fdiff(self, argindex: int = 1) -> Any:
        raise InputError("sign has no derivative, and abs, min and max have only one: move it outside the operator.")


class Magnitude(sympy.Function):
    """abs(a) for a real a. sympy's own would bring in complex parts."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Sign(self.args[0])


class Greater(sympy.Function):
    """max(a, b)."""

    def fdiff(self, argindex: int = 1) -> Any:
        return (1 + Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


class Lesser(sympy.Function):
    """min(a, b)."""

    def fdiff(self, argindex: int = 1) -> Any:
        return (1 - Sign(self.args[argindex - 1] - self.args[2 - argindex])) / 2


_ELEMENTARY = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()  # noqa: SIM905

UNARY: dict[str, Callable] = {
    **{name: getattr(sympy, name) for name in _ELEMENTARY},
    **{f"arc{name[1:]}": getattr(sympy, name) for name in _ELEMENTARY if name.startswith("a")},
    "ln": sympy.log,
    "log2": lambda value: sympy.log(value) / number(np.log(2)),
    "log10": lambda value: sympy.log(value) / number(np.log(10)),
    "sqrt": sympy.sqrt,
    "erf": sympy.erf,
    "abs": Magnitude,
    "sign": Sign,
}
BINARY: dict[str, Callable] = {"max": Greater, "min": Lesser, "atan2": sympy.atan2}

_NUMERIC: dict[Any, Callable] = {
    **{getattr(sympy, name): getattr(np, name) for name in [*_ELEMENTARY, "atan2", "sign"]},
    sympy.Add: lambda *terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    sympy.Pow: np.power,
    sympy.Abs: np.abs,
    sympy.erf: special.erf,
    Magnitude: np.abs,
    Sign: np.sign,
    Greater: np.maximum,
    Lesser: np.minimum,
    Applied: Callback.at,
}


def number(value: float) -> sympy.Expr:
    """A number as a formula. Small whole numbers stay visible, so that x**2 and f - f simplify."""
    value = float(value)
    return sympy.Integer(value) if value.is_integer() and abs(value) <= 16 else Constant(repr(value))


def as_formula(value: Any) -> sympy.Expr:
    """A formula for a number or a sympy expression. Text is refused, since sympy would evaluate it."""
    return value if isinstance(value, sympy.Expr) else number(value + 0.0)


def constant_value(formula: sympy.Expr) -> float | None:
    """The value of a formula that does not vary with x, and None for one that does."""
    if all(isinstance(symbol, Constant) for symbol in formula.free_symbols):
        return float(evaluate(formula, {}))
    return None


def tidy(formula: sympy.Expr) -> sympy.Expr:
    """Fold constants in floating point, and keep sympy's exact numbers from growing."""
    check_size(formula)
    value = constant_value(formula)
    if value is not None:
        return number(value)
    large = [atom for atom in formula.atoms(sympy.Rational) if max(abs(atom.p), atom.q) > 1000]
    return formula.xreplace({atom: number(float(atom)) for atom in large})


def check_size(formula: sympy.Basic) -> None:
    """Refuse a formula that has swollen, without walking all of it."""
    level, size, depth = [formula], 0, 0
    while level:
        size, depth = size + len(level), depth + 1
        limits.FORMULA_SIZE.check(size)
        limits.FORMULA_DEPTH.check(depth)
        level = [part for node in level for part in node.args]


def differentiate(formula: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """The derivative of a formula. One that would swell far past the limit is refused before sympy starts on it."""

    def sizes(node: sympy.Basic) -> tuple[int, int]:
        """The size of a node, and about that of its derivative: the product and chain rules copy the node."""
        parts = [sizes(part) for part in node.args]
        size, slopes = 1 + sum(size for size, _ in parts), [slope for _, slope in parts if slope]
        return size, (node == symbol) + sum(slopes) + (0 if node.is_Add else size * len(slopes))

    estimate = sizes(formula)[1]
    if estimate > _OVERESTIMATE * limits.FORMULA_SIZE.most:
        limits.FORMULA_SIZE.check(estimate)
    return formula.diff(symbol) if estimate else sympy.S.Zero


def evaluate(formula: sympy.Basic, values: Mapping[sympy.Symbol, Any]) -> Any:
    """The formula's value, broadcast over the arrays in `values`, and NaN where it is undefined."""

    def walk(node: sympy.Basic) -> Any:
        if isinstance(node, Callback):
            return node
        if node.is_Symbol:
            return np.float64(node.name) if isinstance(node, Constant) else values[node]
        if not node.args:
            return np.float64(float(node) if node.is_extended_real else np.nan)
        if node.func not in _NUMERIC:
            raise InputError(f"The function {node.func.__name__} cannot be used in an operator.")
        return _NUMERIC[node.func](*map(walk, node.args))

    with np.errstate(all="ignore"):
        return walk(formula)


def evaluate_at(formula: sympy.Expr, points: np.ndarray, what: str) -> np.ndarray:
    """The formula at each of (n, d) points. `what` names it in the error if it is undefined at one."""
    values = evaluate(formula, dict(zip(input_symbols(points.shape[1]), points.T, strict=True)))
    values = np.broadcast_to(values, len(points))
    if np.isnan(values).any():
        raise InputError(f"{what} is undefined (NaN) at x = {describe(points[np.isnan(values).argmax()])}.")
    return values


def describe(point: np.ndarray) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"
