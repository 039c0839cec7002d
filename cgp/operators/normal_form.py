"""The one form of every operator: a sum of weighted derivatives of f at moved points, perhaps under integrals."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import attrs
import sympy

from cgp import limits
from cgp.errors import InputError
from cgp.operators.formulas import Constant, as_formula, check_size, differentiate, input_symbols

Order = tuple[int, ...]
"""How many times to differentiate along each input."""


class Integral(NamedTuple):
    """The integral over `variable`. Its limits may hold the inputs and the variables of outer integrals."""

    variable: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr


@attrs.frozen
class Term:
    """∫…∫ weight · (∂^order f)(point), with the integrals listed from the outside in.

    In a model of several outputs, `point` and `order` have one entry more than there are inputs: the output's number.
    """

    weight: sympy.Expr
    order: Order
    point: tuple[sympy.Expr, ...]
    integrals: tuple[Integral, ...] = ()

    @property
    def formulas(self) -> sympy.Tuple:
        """Every formula in the term."""
        return sympy.Tuple(self.weight, *self.point, *(end for each in self.integrals for end in each[1:]))

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """What the term depends on: the inputs, and the variables that it does not integrate over."""
        bound = {each.variable for each in self.integrals}
        return {symbol for symbol in self.formulas.free_symbols - bound if not isinstance(symbol, Constant)}

    def times(self, factor: Any) -> "Term":
        """The term with its weight multiplied."""
        return attrs.evolve(self, weight=self.weight * factor)

    def replace(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Term":
        """Substitute all of `values` at once."""
        return Term(
            self.weight.xreplace(values),
            self.order,
            tuple(coordinate.xreplace(values) for coordinate in self.point),
            tuple(Integral(name, low.xreplace(values), high.xreplace(values)) for name, low, high in self.integrals),
        )

    def derivative(self, symbol: sympy.Symbol) -> Iterator["Term"]:
        """The product rule, the chain rule, and Leibniz's rule for moving limits."""
        yield attrs.evolve(self, weight=differentiate(self.weight, symbol))
        for axis, coordinate in enumerate(self.point):
            if coordinate.has(symbol):
                yield self._reordered(axis, +1).times(differentiate(coordinate, symbol))
        for integral in self.integrals:
            rest = attrs.evolve(self, integrals=tuple(each for each in self.integrals if each != integral))
            for sign, end in ((-1, integral.low), (1, integral.high)):
                yield rest.replace({integral.variable: end}).times(sign * differentiate(end, symbol))

    def integral(self, symbol: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> Iterator["Term"]:
        """The integral over an input or a variable. That of a plain derivative is exact, and needs no quadrature."""
        axes = [axis for axis, coordinate in enumerate(self.point) if coordinate == symbol]
        if axes and self.order[axes[0]] and self.formulas.count(symbol) == 1:
            antiderivative = self._reordered(axes[0], -1)
            yield antiderivative.replace({symbol: high})
            yield antiderivative.replace({symbol: low}).times(-1)
            return
        limits.NESTED_INTEGRALS.check(len(self.integrals) + 1)
        taken = {each.variable for each in self.integrals} | self.free_symbols - {symbol}
        variable = next(name for name in sympy.numbered_symbols("t") if name not in taken)
        inner = self.replace({symbol: variable})
        yield attrs.evolve(inner, integrals=(Integral(variable, low, high), *inner.integrals))

    def _reordered(self, axis: int, step: int) -> "Term":
        return attrs.evolve(self, order=tuple(count + step * (i == axis) for i, count in enumerate(self.order)))


@attrs.frozen
class LinearOperator:
    """A linear operator applied to f. A plugin operator is given one, and builds another from it.

    Add and subtract them, and multiply or divide them by numbers or by sympy expressions in `inputs`.
    """

    inputs: tuple[sympy.Symbol, ...]
    """One sympy symbol for each input of the model."""
    terms: tuple[Term, ...] = ()
    groups: Mapping[sympy.Symbol, str] = attrs.field(factory=dict, eq=False, repr=False)
    """The inputs that hold groups, with their names. There is no derivative or integral along them."""

    @classmethod
    @functools.cache
    def identity(cls, inputs: int) -> "LinearOperator":
        """f itself, as a function of that many inputs."""
        symbols = input_symbols(inputs)
        return cls(symbols, (Term(sympy.S.One, (0,) * inputs, symbols),))

    @property
    def continuous_inputs(self) -> tuple[sympy.Symbol, ...]:
        """The inputs that hold no groups: what an operator "over all inputs" should run over."""
        return tuple(symbol for symbol in self.inputs if symbol not in self.groups)

    def variable(self) -> sympy.Symbol:
        """A new variable to integrate over: with `s = f.variable()`, `(f.at({x: s}) * (x - s)).integral(s, 0, x)`."""
        return sympy.Dummy("s")

    @property
    def free_variables(self) -> set[sympy.Symbol]:
        """The symbols beside the inputs that it still depends on."""
        return {symbol for term in self.terms for symbol in term.free_symbols} - set(self.inputs)

    def derivative(self, *inputs: Any) -> "LinearOperator":
        """Differentiate once along each of `inputs`."""
        result = self
        for given in inputs:
            symbol = self._continuous(given, "derivative")
            result = self._collect(part for term in result.terms for part in term.derivative(symbol))
            limits.DERIVATIVE_ORDER.check(result.order)
        return result

    def integral(self, over: Any, low: Any, high: Any) -> "LinearOperator":
        """Integrate over one input or `variable`, between limits that may vary with the inputs."""
        arguments = self._continuous(over, "integral"), as_formula(low), as_formula(high)
        return self._collect(part for term in self.terms for part in term.integral(*arguments))

    def at(self, moves: Mapping[Any, Any]) -> "LinearOperator":
        """Pin, shift or swap inputs, all at once: `f.at({x: x + 1})`."""
        values = {self._input(symbol): as_formula(value) for symbol, value in moves.items()}
        return self._collect(term.replace(values) for term in self.terms)

    def plus(self, others: Iterable["LinearOperator"]) -> "LinearOperator":
        """The sum with any number of others, in one pass."""
        return self._collect([*self.terms, *(term for other in others for term in other.terms)])

    @property
    def order(self) -> int:
        """The highest derivative of f that the operator takes."""
        return max((sum(term.order) for term in self.terms), default=0)

    @property
    def is_local(self) -> bool:
        """Whether it looks at f only at x itself: no integral, pin, shift or swap."""
        return all(term.point[: len(self.inputs)] == self.inputs and not term.integrals for term in self.terms)

    def __add__(self, other: "LinearOperator") -> "LinearOperator":
        return self.plus([other])

    def __radd__(self, other: Any) -> "LinearOperator":
        return self if other == 0 else NotImplemented  # lets sum() start from 0

    def __sub__(self, other: "LinearOperator") -> "LinearOperator":
        return self + -other

    def __neg__(self) -> "LinearOperator":
        return self * -1

    def __mul__(self, factor: Any) -> "LinearOperator":
        return self._collect(term.times(as_formula(factor)) for term in self.terms)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "LinearOperator":
        return self * (1 / as_formula(divisor))

    def _input(self, symbol: Any) -> sympy.Symbol:
        if symbol not in self.inputs:
            raise InputError("Only an input can stand here, not a number or a formula.")
        return symbol

    def _continuous(self, symbol: Any, what: str) -> sympy.Symbol:
        is_variable = (
            isinstance(symbol, sympy.Symbol) and not isinstance(symbol, Constant) and symbol not in self.inputs
        )
        if not is_variable and self._input(symbol) in self.groups:
            raise InputError(f"The input {self.groups[symbol]!r} holds groups, so there is no {what} along it.")
        return symbol

    def _collect(self, terms: Iterable[Term]) -> "LinearOperator":
        weights: dict[tuple, list[sympy.Expr]] = {}
        for term in terms:
            weights.setdefault((term.order, term.point, term.integrals), []).append(term.weight)
        gathered = (Term(sympy.Add(*parts), *key) for key, parts in weights.items())
        kept = tuple(term for term in gathered if term.weight != 0)
        limits.OPERATOR_TERMS.check(len(kept))
        for term in kept:
            check_size(term.formulas)
        return LinearOperator(self.inputs, kept, self.groups)


class Span(NamedTuple):
    """The argument `x0=a..b` of an operator. A name that is not an input's arrives as a new variable."""

    input: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr


class Operator(Protocol):
    """What `Name[arguments] f` calls.

    An input arrives as its symbol, a number or a formula as a sympy expression, `x0=a..b` as a `Span`,
    and `name=value` as a keyword. `float` gives the value of a number, and a `TypeError` for anything else.
    An operator whose first parameter is named `components` acts on a vector, as in `Div(u, v)`, and is given a tuple.
    """

    def __call__(self, f: LinearOperator, /, *arguments: Any, **keywords: Any) -> LinearOperator:
        """The operator applied to `f`, which may itself be an operator of the unknown function."""
