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
    return sympy.Add(*(_as_formula(integrand(term, formula)) for term in operator.terms))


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
    """A function that is computed by quadrature, and that still has derivatives."""

    term: Term
    arguments: tuple[sympy.Symbol, ...]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return integral(self.term, points)

    def partial(self, axis: int) -> sympy.Expr:
        return sympy.Add(*map(_as_formula, self.term.derivative(self.arguments[axis])))


def _as_formula(term: Term) -> sympy.Expr:
    if not term.integrals or term.weight == 0:
        return term.weight
    # Whatever it depends on becomes a column of its points: inputs, and the variables of integrals around it.
    arguments = sorted(term.free_symbols, key=sympy.default_sort_key) or [sympy.S.Zero]
    columns = input_symbols(len(arguments))
    function = _KnownIntegral(
        term.replace(dict(zip(arguments, columns, strict=True)) if term.free_symbols else {}), columns
    )
    return Applied(Callback("integral", function, function.partial), *arguments)
