"""An operator applied to a known function: the prior mean, or the x0² of `D[x0](f - x0^2)`."""

import functools

import attrs
import numpy as np
import sympy

from cgp.errors import warn
from cgp.operators import adaptive
from cgp.operators.formulas import Applied, Callback, check_size, differentiate, input_symbols
from cgp.operators.normal_form import LinearOperator, Order, Term


def applied_to(operator: LinearOperator, formula: sympy.Expr) -> sympy.Expr:
    """The operator with `formula` in the place of f, as a formula."""
    return sympy.Add(*(_as_formula(integrand(term, formula), len(operator.inputs)) for term in operator.terms))


@functools.lru_cache(maxsize=256)
def integrand(term: Term, formula: sympy.Expr) -> Term:
    """The term with `formula` in the place of f: nothing but a weight, under the same integrals."""
    moves = dict(zip(input_symbols(len(term.point)), term.point, strict=True))
    weight = term.weight * derivative(formula, term.order).xreplace(moves)
    check_size(weight)
    return Term(weight, (), (), term.integrals)


@functools.lru_cache(maxsize=256)
def derivative(formula: sympy.Expr, order: Order) -> sympy.Expr:
    """∂^order of a formula."""
    for symbol, count in zip(input_symbols(len(order)), order, strict=True):
        for _ in range(count):
            formula = differentiate(formula, symbol)
    return formula


def integral(term: Term, points: np.ndarray) -> np.ndarray:
    """The integral of an `integrand` at each of (n, d) points."""
    values, coarse = adaptive.integrate(term, points)
    if coarse:
        warn("The quadrature cannot resolve a known function under an integral, such as the mean: smooth it.")
    return values


@attrs.frozen
class _KnownIntegral:
    """A function of the inputs that is computed by quadrature, and that still has derivatives."""

    term: Term
    inputs: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return integral(self.term, points)

    def partial(self, axis: int) -> sympy.Expr:
        parts = self.term.derivative(input_symbols(self.inputs)[axis])
        return sympy.Add(*(_as_formula(part, self.inputs) for part in parts if part.weight != 0))


def _as_formula(term: Term, inputs: int) -> sympy.Expr:
    if not term.integrals:
        return term.weight
    function = _KnownIntegral(term, inputs)
    varies = adaptive.weight_varies_along(term, inputs)
    arguments = [symbol if used else sympy.S.Zero for symbol, used in zip(input_symbols(inputs), varies, strict=True)]
    return Applied(Callback("integral", function, function.partial), *arguments)
