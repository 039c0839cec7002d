"""What an expression means: a linear operator of f, plus a known function of x."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import sympy

from cgp.errors import InputError
from cgp.operators.formulas import constant_value, number, tidy
from cgp.operators.normal_form import LinearOperator


@attrs.frozen
class Affine:
    """L f(x) + known(x)."""

    operator: LinearOperator
    known: sympy.Expr = sympy.S.Zero

    @property
    def holds_f(self) -> bool:
        """Whether it depends on the unknown function."""
        return bool(self.operator.terms)

    def times(self, factor: Any) -> "Affine":
        """Both parts multiplied."""
        return self if factor == 1 else Affine(self.operator * factor, defined(self.known * factor))

    def at(self, moves: Mapping[sympy.Symbol, sympy.Expr]) -> "Affine":
        """Both parts at moved inputs."""
        return Affine(self.operator.at(moves), defined(self.known.xreplace(moves))) if moves else self


def total(values: Sequence[Affine]) -> Affine:
    """The sum, in one pass: adding term by term would take time in the square of their number."""
    first, *others = (value.operator for value in values)
    return Affine(first.plus(others), _combined([value.known for value in values], sympy.Add, sum))


def product(factors: Sequence[sympy.Expr]) -> sympy.Expr:
    """The product, in one pass."""
    return _combined(factors, sympy.Mul, math.prod)


def defined(formula: sympy.Expr) -> sympy.Expr:
    """The formula, tidied. One that is plainly NaN is refused."""
    formula = tidy(formula)
    if math.isnan(constant_value(formula) or 0):
        raise InputError("This is undefined: it divides by zero, or leaves the range of a function.")
    return formula


def _combined(parts: Sequence[sympy.Expr], of_formulas: Callable, of_numbers: Callable) -> sympy.Expr:
    values = [constant_value(part) for part in parts]
    constant = defined(number(of_numbers(value for value in values if value is not None)))
    return defined(of_formulas(constant, *(part for part, value in zip(parts, values, strict=True) if value is None)))
