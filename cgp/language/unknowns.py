"""Constants that are to be inferred. A text is read once with a symbol for each, and values are put in later."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import sympy

from cgp.errors import InputError, InputTypeError
from cgp.operators.formulas import number, tidy
from cgp.operators.normal_form import LinearOperator

_RATIO_FOR_A_LOG = 20
"""A positive range that spans more than this factor states a doubt about the order of magnitude."""

Values = Mapping[str, float]
"""A value for each unknown constant, by name."""


def _end(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputTypeError(f"The ends of an Unknown's range must be numbers, not {given!r:.60}.")
    return float(given)


@attrs.frozen
class Unknown:
    """A value in `symbols`: a constant that is to be inferred, somewhere from `low` to `high`.

    Its prior is even over that range, or even in the log where `high > 20*low > 0`.
    """

    low: float = attrs.field(converter=_end)
    high: float = attrs.field(converter=_end)

    def __attrs_post_init__(self) -> None:
        if not 0 < self.high - self.low < math.inf:
            raise InputError(
                f"An Unknown needs a finite range with low below high, not {self.low:g} to {self.high:g}. "
                "A constant that is known is a plain number."
            )

    def quantile(self, shares: Any) -> np.ndarray:
        """The values that have these shares of the prior below them."""
        if self._is_logarithmic:
            values = np.exp(math.log(self.low) + shares * (math.log(self.high) - math.log(self.low)))
        else:
            values = self.low + shares * (self.high - self.low)
        return np.asarray(np.clip(values, self.low, self.high))

    def share_below(self, values: Any) -> np.ndarray:
        """The inverse of `quantile`."""
        scale = np.log if self._is_logarithmic else np.asarray
        return np.asarray((scale(values) - scale(self.low)) / (scale(self.high) - scale(self.low)))

    @property
    def _is_logarithmic(self) -> bool:
        return self.high > _RATIO_FOR_A_LOG * self.low > 0


class UnknownSymbol(sympy.Symbol):
    """Stands for an `Unknown` in a formula."""


@attrs.frozen
class WithOffset(LinearOperator):
    """An operator plus a formula in the constants, such as `f - room`. That formula differs from draw to draw too."""

    offset: sympy.Expr = sympy.S.Zero

    @classmethod
    def of(cls, operator: LinearOperator, offset: sympy.Expr) -> "WithOffset":
        """The sum of the two."""
        return cls(operator.inputs, operator.terms, operator.groups, offset)


def unknowns_in(*parts: sympy.Basic | LinearOperator | None) -> set[str]:
    """The names of the constants that some formulas or operators hold."""
    formulas = [part for part in parts if isinstance(part, sympy.Basic)]
    formulas += [term.formulas for part in parts if isinstance(part, LinearOperator) for term in part.terms]
    return {symbol.name for formula in formulas for symbol in formula.atoms(UnknownSymbol)}


def substitutions(values: Values) -> dict[sympy.Symbol, sympy.Expr]:
    """The number that replaces each symbol."""
    return {UnknownSymbol(name): number(value) for name, value in values.items()}


def settled(formula: sympy.Expr, values: Values) -> sympy.Expr:
    """The formula at those values of the constants."""
    return tidy(formula.xreplace(substitutions(values))) if formula.has(UnknownSymbol) else formula


def settled_operator(operator: LinearOperator, values: Values) -> LinearOperator:
    """The operator at those values of the constants, without any offset."""
    numbers = substitutions(values)
    return LinearOperator(operator.inputs, tuple(term.replace(numbers) for term in operator.terms), operator.groups)
