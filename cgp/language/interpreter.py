"""A syntax tree to its meaning: a linear operator of f, plus a known function of x."""

import contextlib
import functools
import inspect
import math
from collections.abc import Iterator
from typing import Any

import attrs
import lark
import sympy

from cgp import registry
from cgp.errors import InputError, suggest
from cgp.language.scope import Scope
from cgp.language.syntax import LanguageError, error_at
from cgp.operators.formulas import BINARY, UNARY, Applied, constant_value, number, tidy
from cgp.operators.normal_form import LinearOperator, Span

_NOT_LINEAR = "This is not linear in f"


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
        return Affine(self.operator * factor, _defined(self.known * factor))

    def plus(self, other: "Affine") -> "Affine":
        """The sum."""
        return Affine(self.operator + other.operator, _defined(self.known + other.known))


@attrs.frozen
class Interpreter:
    """Has one method for each rule of the grammar."""

    text: str
    scope: Scope

    def value(self, node: Any) -> Affine:
        """The meaning of any part of an expression."""
        with self.located(node):
            return getattr(self, f"_{node.data}")(*node.children)

    def formula(self, node: Any, complaint: str) -> sympy.Expr:
        """The meaning of a part that must not hold f."""
        value = self.value(node)
        if value.holds_f:
            raise error_at(self.text, node.meta.start_pos, complaint)
        return value.known

    @contextlib.contextmanager
    def located(self, node: Any) -> Iterator[None]:
        """Point any error that has no place yet at `node`."""
        try:
            yield
        except LanguageError:
            raise
        except InputError as error:
            raise error_at(self.text, node.meta.start_pos, str(error)) from None

    def _known(self, formula: sympy.Expr) -> Affine:
        return Affine(0 * self.scope.f, _defined(formula))

    def _number(self, token: lark.Token) -> Affine:
        return self._known(number(float(token)))

    def _name(self, token: lark.Token) -> Affine:
        name = token.strip("`")
        meaning = self.scope.value(name, quoted=token.type == "QUOTED")
        if meaning is not None:
            return Affine(meaning) if isinstance(meaning, LinearOperator) else self._known(meaning)
        if name == "x":
            raise InputError("With several inputs, x can only be passed whole, as in b(x). Name one input.")
        if name in UNARY or name in BINARY or self.scope.operator(name):
            raise InputError(f"{name} needs something to act on.")
        raise InputError(f"Unknown name {name!r}.{suggest(name, self.scope.value_names())}")

    def _signed(self, sign: lark.Token, operand: Any) -> Affine:
        return self.value(operand).times(1 if sign.type == "PLUS" else -1)

    def _sum(self, first: Any, *rest: Any) -> Affine:
        return functools.reduce(Affine.plus, map(self._signed, rest[::2], rest[1::2]), self.value(first))

    def _product(self, first: Any, *rest: Any) -> Affine:
        result = self.value(first)
        for sign, node in zip(rest[::2], rest[1::2], strict=True):
            with self.located(node):
                if sign.type == "DIVIDE":
                    result = result.times(_defined(1 / self.formula(node, f"{_NOT_LINEAR}: it divides by f.")))
                elif result.holds_f:
                    result = result.times(self.formula(node, f"{_NOT_LINEAR}: it multiplies f by f."))
                else:
                    result = self.value(node).times(result.known)
        return result

    def _power(self, base: Any, exponent: Any) -> Affine:
        complaint = f"{_NOT_LINEAR}: f stands in a power."
        power = self.formula(exponent, complaint)
        return self.value(base) if power == 1 else self._known(self.formula(base, complaint) ** power)

    def _group(self, inner: Any, *arguments: Any) -> Affine:
        return self._moved(self.value(inner), self._moves(arguments))

    def _call(self, head: Any, *arguments: Any) -> Affine:
        name = _spelling(head)
        meaning = self.scope.value(name)
        if isinstance(meaning, LinearOperator | Applied):
            return self._moved(self.value(head), self._moves(arguments))
        positional = all(argument.data != "keyword" and argument.data != "span" for argument in arguments)
        if name in UNARY or name in BINARY:
            if not positional or (len(arguments) == 1) != (name in UNARY) or (name == "atan2" and len(arguments) > 2):
                raise InputError(f"{name} takes {'one plain argument' if name in UNARY else 'two plain arguments'}.")
            values = [self.formula(argument, f"{_NOT_LINEAR}: f stands inside {name}.") for argument in arguments]
            return self._known(UNARY[name](*values) if name in UNARY else functools.reduce(BINARY[name], values))
        if self.scope.operator(name) and positional and len(arguments) == 1:
            return self._applied(head, arguments[0])
        if meaning is not None and name in self.scope.symbols:
            return self._moved(self._known(meaning), self._moves(arguments))
        if meaning is not None:
            raise InputError(f"{name} is not a function. Is a '*' missing?")
        known = self.scope.value_names() + self.scope.operator_names()
        raise InputError(f"Unknown function {name!r}.{suggest(name, known)} Your own functions go in symbols.")

    def _moves(self, arguments: tuple) -> dict[sympy.Symbol, sympy.Expr]:
        """The inputs that `f(x0=…)` or `f(…, …)` moves. `f(x)` moves none."""
        inputs, complaint = self.scope.f.inputs, f"{_NOT_LINEAR}: f stands inside an argument."
        if [argument.children for argument in arguments] in ([], [["x"]]):
            return {}
        kinds = [argument.data for argument in arguments]
        if set(kinds) == {"keyword"}:
            moves = {self._input(each.children[0]): self.formula(each.children[1], complaint) for each in arguments}
        elif len(arguments) == len(inputs) and not {"keyword", "span"} & set(kinds):
            moves = {symbol: self.formula(each, complaint) for symbol, each in zip(inputs, arguments, strict=True)}
        else:
            raise InputError(f"Give x, or all {len(inputs)} input(s) in order, or some by name, as in f(x0=0).")
        if len(moves) < len(arguments):
            raise InputError("The same input is given twice.")
        return moves

    def _moved(self, value: Affine, moves: dict[sympy.Symbol, sympy.Expr]) -> Affine:
        return Affine(value.operator.at(moves), _defined(value.known.xreplace(moves)))

    def _input(self, node: Any) -> sympy.Symbol:
        name = _spelling(node)
        symbol = self.scope.input(name)
        if symbol is None:
            raise error_at(self.text, node.meta.start_pos, f"Unknown input {name!r}.{suggest(name, self.scope.inputs)}")
        return symbol

    def _applied(self, *children: Any) -> Affine:
        operator, pins = self._before_pins(*children)
        return Affine(operator.at(pins))

    def _before_pins(self, head: Any, *rest: Any) -> tuple[LinearOperator, dict]:
        """An applied operator, and the pins still to apply: `D[x0] f(x0=0)` is the slope at 0, and not 0."""
        operand = rest[-1]
        pins: dict[sympy.Symbol, sympy.Expr] = {}
        with self.located(head):
            apply = self._operator(head, rest[0].children if len(rest) == 2 else [])
            if operand.data == "applied":
                inner, pins = self._before_pins(*operand.children)
            elif operand.data == "call" and isinstance(
                self.scope.value(_spelling(operand.children[0])), LinearOperator
            ):
                moves = self._moves(tuple(operand.children[1:]))
                pins = {symbol: value for symbol, value in moves.items() if constant_value(value) is not None}
                inner = self.scope.f.at({symbol: value for symbol, value in moves.items() if symbol not in pins})
            else:
                inner = self._operand(operand)
            if pins and not apply(self.scope.f).is_local:
                inner, pins = inner.at(pins), {}
            return apply(inner), pins

    def _operand(self, node: Any) -> LinearOperator:
        value = self.value(node)
        with self.located(node):
            if not value.holds_f:
                raise InputError("An operator acts on the one item after it, which must hold f: bracket a product.")
            if value.known != 0:
                raise InputError("Every term under an operator must hold f: move the known part outside.")
        return value.operator

    def _operator(self, head: Any, nodes: list) -> Any:
        """The named operator as a function of its operand alone."""
        name = _spelling(head)
        entry = self.scope.operator(name)
        if entry is None and (name in UNARY or self.scope.value(name) is not None):
            raise InputError(f"{name!r} is not an operator. Is a '*', a comparison or a pair of brackets missing?")
        if entry is None:
            hint = suggest(name, self.scope.operator_names()) + registry.installed().failure_note()
            raise InputError(f"Unknown operator {name!r}.{hint}")
        arguments = [self._argument(node) for node in nodes if node.data != "keyword"]
        keywords = {_spelling(n.children[0]): self._argument(n.children[1]) for n in nodes if n.data == "keyword"}
        try:
            inspect.signature(entry.implementation).bind(self.scope.f, *arguments, **keywords)
        except TypeError as error:
            usage = (inspect.getdoc(entry.implementation) or "").partition("\n")[0]
            raise InputError(f"Wrong arguments for {name}: {error}. {usage}") from None

        def apply(operand: LinearOperator) -> LinearOperator:
            with registry.blame(entry):
                result = entry.implementation(operand, *arguments, **keywords)
            if not isinstance(result, LinearOperator) or result.inputs != operand.inputs:
                raise registry.misbehaved(entry, f"must return a cgp.LinearOperator, not {result!r:.60}")
            return result

        return apply

    def _argument(self, node: Any) -> Any:
        if node.data == "span":
            name, *ends = node.children
            limits = [self.formula(end, "A limit of an integral cannot hold f.") for end in ends]
            if any(math.isinf(constant_value(limit) or 0) for limit in limits):
                raise error_at(self.text, node.meta.start_pos, "The limits of an integral must be finite.")
            return Span(self._input(name), *limits)
        if node.data == "name":
            name = _spelling(node)
            if name in self.scope.inputs or (name != "x" and self.scope.value(name) is None):
                return self._input(node)
        return self.formula(node, "The argument of an operator cannot hold f.")


def _spelling(name: Any) -> str:
    return name.children[0].strip("`")


def _defined(formula: sympy.Expr) -> sympy.Expr:
    formula = tidy(formula)
    if math.isnan(constant_value(formula) or 0):
        raise InputError("This is undefined: it divides by zero, or leaves the range of a function.")
    return formula
