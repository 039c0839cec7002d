"""A syntax tree to its meaning: a linear operator of f, plus a known function of x."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import lark
import sympy

from cgp import registry
from cgp.errors import InputError, suggest, warn
from cgp.language import dates, groups
from cgp.language.affine import Affine, defined, product, total
from cgp.language.calling import bound, takes_a_vector
from cgp.language.scope import Scope
from cgp.language.syntax import LanguageError, error_at, spelling
from cgp.language.variables import variable_of, warn_of_a_lost_point
from cgp.operators.formulas import BINARY, UNARY, Applied, constant_value, number
from cgp.operators.known import applied_to
from cgp.operators.normal_form import LinearOperator, Span

_NOT_LINEAR = "This is not linear in f"


@attrs.frozen
class _Pending:
    """An operand whose pins wait for the derivatives around it: `D[x0] f(x0=0)` is the slope at 0, and not 0."""

    value: Affine
    pins: dict[sympy.Symbol, sympy.Expr] = attrs.field(factory=dict)
    reused: frozenset[sympy.Symbol] = frozenset()
    """The inputs that are pinned and also fill another place, as x0 does in `f(1, x0)`. Those pins cannot wait."""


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
            raise error_at(self.text, node.meta.start_pos, self.scope.worded(complaint))
        return value.known

    def group_named(self, node: Any) -> int | None:
        """The position of the input that holds groups, if `node` is the name of one."""
        if node.data != "name" or not self.scope.levels:
            return None
        with self.located(node):
            meaning = self.scope.value(spelling(node), quoted=node.children[0].type == "QUOTED")
        return next((axis for axis in self.scope.levels if meaning == self.scope.f.inputs[axis]), None)

    def level(self, axis: int, node: Any) -> int:
        """The code of the group that `node` names: in quotes, or as the number that it is spelt as."""
        with self.located(node):
            if node.data == "string":
                return groups.code_of_name(self.scope, axis, node.children[0][1:-1])
            if node.data == "number" and node.children[0] in self.scope.levels[axis]:
                return self.scope.levels[axis].index(node.children[0])
            is_word = node.data == "name" and spelling(node) not in self.scope.symbols
            value = None if is_word else constant_value(self.formula(node, "A group cannot depend on f."))
            return groups.code_of_number(self.scope, axis, value)

    @contextlib.contextmanager
    def located(self, node: Any) -> Iterator[None]:
        """Point any error that has no place yet at `node`."""
        try:
            yield
        except LanguageError:
            raise
        except InputError as error:
            raise error_at(self.text, node.meta.start_pos, str(error)) from None
        except RecursionError:
            raise error_at(self.text, node.meta.start_pos, "This formula is nested too deeply.") from None

    def _known(self, formula: sympy.Expr) -> Affine:
        return Affine(attrs.evolve(self.scope.f, terms=()), defined(formula))

    def _number(self, token: lark.Token) -> Affine:
        if self.scope.dates:
            dates.refuse_unquoted(self.text, token.start_pos or 0)
        return self._known(number(float(token)))

    def _string(self, token: lark.Token) -> Affine:
        if not self.scope.dates:
            raise InputError(
                'Quotes hold a date, or a group as in: for kind == "A". The model has no date input, and no input '
                "with groups is compared here. The name of a column goes between backticks."
            )
        return self._known(number(dates.days(token[1:-1])))

    def _name(self, token: lark.Token) -> Affine:
        name = token.strip("`")
        meaning = self.scope.value(name, quoted=token.type == "QUOTED")
        if meaning in self.scope.f.groups:
            raise groups.not_a_number(self.scope, self.scope.f.inputs.index(meaning))
        if isinstance(meaning, LinearOperator):
            return Affine(meaning, self.scope.centre_of(meaning))
        if meaning is not None:
            return self._known(meaning)
        if name == "x":
            raise InputError("With several inputs, x can only be passed whole, as in b(x). Name one input.")
        if name in UNARY or name in BINARY or self.scope.operator(name):
            raise InputError(f"{name} needs something to act on.")
        raise InputError(f"Unknown name {name!r}.{suggest(name, self.scope.value_names())}")

    def _signed(self, sign: lark.Token, operand: Any) -> Affine:
        return self.value(operand).times(1 if sign.type == "PLUS" else -1)

    def _sum(self, first: Any, *rest: Any) -> Affine:
        return total([self.value(first), *map(self._signed, rest[::2], rest[1::2])])

    def _product(self, first: Any, *rest: Any) -> Affine:
        carrier, factors = self.value(first), []
        for sign, node in zip(rest[::2], rest[1::2], strict=True):
            with self.located(node):
                if sign.type == "DIVIDE":
                    factors.append(defined(1 / self.formula(node, f"{_NOT_LINEAR}: it divides by f.")))
                elif carrier.holds_f and 0 not in factors:
                    factors.append(self.formula(node, f"{_NOT_LINEAR}: it multiplies f by f."))
                else:
                    factors.append(carrier.known)
                    carrier = self.value(node)
        return carrier.times(product(factors))

    def _power(self, base: Any, exponent: Any) -> Affine:
        complaint = f"{_NOT_LINEAR}: f stands in a power."
        power = self.formula(exponent, complaint)
        return self.value(base) if power == 1 else self._known(self.formula(base, complaint) ** power)

    def _group(self, inner: Any, *arguments: Any) -> Affine:
        return self.value(inner).at(self._moves(arguments))

    def _call(self, head: Any, *arguments: Any) -> Affine:
        name = spelling(head)
        positional = all(argument.data != "keyword" and argument.data != "span" for argument in arguments)
        is_function = name in UNARY or name in BINARY
        meaning = self.scope.value(name, loose=not (positional and (is_function or self.scope.operator(name))))
        if isinstance(meaning, LinearOperator) and is_function and positional:
            if len(arguments) != len(self.scope.inputs) and [each.children for each in arguments] != [["x"]]:
                meaning = None
            elif (len(arguments) == 1) == (name in UNARY):
                warn(f"In {self.text!r}, {name}(…) means the response {name!r}, not the function. Write f(…) for it.")
        if isinstance(meaning, Applied) and positional and len(arguments) != len(self.scope.inputs):
            return self._function_of(meaning, arguments)
        if isinstance(meaning, LinearOperator | Applied):
            return self.value(head).at(self._moves(arguments))
        if is_function:
            if not positional or (len(arguments) == 1) != (name in UNARY) or (name == "atan2" and len(arguments) > 2):
                raise InputError(f"{name} takes {'one plain argument' if name in UNARY else 'two plain arguments'}.")
            values = [self.formula(argument, f"{_NOT_LINEAR}: f stands inside {name}.") for argument in arguments]
            return self._known(UNARY[name](*values) if name in UNARY else _pairwise(BINARY[name], values))
        if takes_a_vector(self.scope.operator(name)) and positional and arguments:
            return self._of_vector(head, [], arguments)
        if self.scope.operator(name) and positional and len(arguments) == 1:
            return self._applied(head, arguments[0])
        if meaning is not None and name in self.scope.symbols:
            return self._known(meaning).at(self._moves(arguments))
        if meaning is not None:
            raise InputError(f"{name} is not a function. Is a '*' missing?")
        known = self.scope.value_names() + self.scope.operator_names()
        raise InputError(f"Unknown function {name!r}.{suggest(name, known)} Your own functions go in symbols.")

    def _function_of(self, function: Applied, arguments: tuple) -> Affine:
        """A Python function of other arguments than the inputs, such as k(x, s). It gets a column for each."""
        if [argument.children for argument in arguments] == [["x"]]:
            return self._known(function)
        values = [self.formula(argument, f"{_NOT_LINEAR}: f stands inside an argument.") for argument in arguments]
        return self._known(Applied(function.args[0], *values))

    def _moves(self, arguments: tuple) -> dict[sympy.Symbol, sympy.Expr]:
        """The inputs that `f(x0=…)` or `f(…, …)` moves. `f(x)` moves none."""
        inputs = self.scope.f.inputs
        if [argument.children for argument in arguments] in ([], [["x"]]):
            return {}
        kinds = [argument.data for argument in arguments]
        if set(kinds) == {"keyword"}:
            moves = {self._input(each.children[0]): each.children[1] for each in arguments}
        elif len(arguments) == len(inputs) and not {"keyword", "span"} & set(kinds):
            moves = dict(zip(inputs, arguments, strict=True))
        else:
            raise InputError(f"Give x, or all {len(inputs)} input(s) in order, or some by name, as in f(x0=0).")
        if len(moves) < len(arguments):
            raise InputError("The same input is given twice.")
        return {symbol: self._destination(symbol, node) for symbol, node in moves.items()}

    def _destination(self, symbol: sympy.Symbol, node: Any) -> sympy.Expr:
        axis = self.scope.f.inputs.index(symbol)
        if axis in self.scope.levels:
            return symbol if self.group_named(node) == axis else number(self.level(axis, node))
        return self.formula(node, f"{_NOT_LINEAR}: f stands inside an argument.")

    def _input(self, node: Any) -> sympy.Symbol:
        name = spelling(node)
        with self.located(node):
            symbol = self.scope.input(name)
        if symbol is None:
            raise error_at(self.text, node.meta.start_pos, f"Unknown input {name!r}.{suggest(name, self.scope.inputs)}")
        return symbol

    def _applied(self, *children: Any) -> Affine:
        pending = self._before_pins(*children)
        return pending.value.at(pending.pins)

    def _before_pins(self, head: Any, *rest: Any) -> _Pending:
        """An applied operator, and the pins that are still to apply."""
        with self.located(head):
            if takes_a_vector(self.scope.operator(spelling(head))):
                components = rest[-1].children if rest[-1].data == "vector" else rest[-1:]
                return _Pending(self._of_vector(head, rest[0].children if len(rest) == 2 else [], components))
            apply, within, variables = self._operator(head, rest[0].children if len(rest) == 2 else [], rest[-1])
            operand, alone = within._operand(rest[-1]), apply(self.scope.f)
            groups.check_operator(self.scope, alone)
            if any(term.order[alone.inputs.index(symbol)] for term in alone.terms for symbol in operand.reused):
                raise InputError(
                    "This derivative is along an input that is pinned, and that also fills another place. "
                    "Say which comes first with brackets, as in (D[x0] f)(1, x0) or D[x0](f(1, x0))."
                )
            # An operator that moves or integrates an input, or acts along what it is pinned to, must find it pinned.
            due = {
                symbol: pin
                for symbol, pin in operand.pins.items()
                if not _stays_at(alone, symbol) or pin.free_symbols & variables
            }
            waiting = {symbol: pin for symbol, pin in operand.pins.items() if symbol not in due}
            inner = operand.value.at(due)
            # The operator of a known function is that of its product with f, where f is 1.
            known = (
                defined(applied_to(apply(self.scope.f * inner.known), sympy.S.One)) if inner.known != 0 else inner.known
            )
            return _Pending(Affine(apply(inner.operator), known), waiting, operand.reused)

    def _of_vector(self, head: Any, nodes: list, components: Sequence) -> Affine:
        apply, within, _ = self._operator(head, nodes, components[0])
        values = [within.value(each) for each in components]
        result = apply(tuple(each.operator for each in values))
        known = apply(tuple(self.scope.f * each.known for each in values))
        groups.check_operator(self.scope, apply((self.scope.f,) * len(values)))
        return Affine(result, defined(applied_to(known, sympy.S.One)))

    def _vector(self, *components: Any) -> Affine:
        raise InputError("This operator acts on one item, and not on a list.")

    def _operand(self, node: Any) -> _Pending:
        if node.data == "applied":
            return self._before_pins(*node.children)
        if node.data == "call" and self._is_f(node.children[0]):
            moves = self._moves(tuple(node.children[1:]))
            pins = {symbol: value for symbol, value in moves.items() if not value.has(*self.scope.f.inputs)}
            reused = frozenset(symbol for symbol in pins if any(value.has(symbol) for value in moves.values()))
            pins = {symbol: value for symbol, value in pins.items() if symbol not in reused}
            moves = {symbol: value for symbol, value in moves.items() if symbol not in pins}
            return _Pending(self.value(node.children[0]).at(moves), pins, reused)
        value = self.value(node)
        if not value.holds_f:
            message = "An operator acts on the one item after it, which must hold f: bracket a product."
            raise error_at(self.text, node.meta.start_pos, self.scope.worded(message))
        return _Pending(value)

    def _is_f(self, head: Any) -> bool:
        name = spelling(head)
        has_other_meaning = name in UNARY or name in BINARY or self.scope.operator(name)
        return isinstance(self.scope.value(name, loose=not has_other_meaning), LinearOperator)

    def _operator(self, head: Any, nodes: list, operand: Any) -> tuple[Callable, "Interpreter", set[sympy.Symbol]]:
        """The named operator as a function of its operand; the reader of that; and the variables that it acts along."""
        name = spelling(head)
        entry = self.scope.operator(name)
        if entry is None and (name in UNARY or self.scope.value(name) is not None):
            raise InputError(f"{name!r} is not an operator. Is a '*', a comparison or a pair of brackets missing?")
        if entry is None:
            hint = suggest(name, self.scope.operator_names()) + registry.installed().failure_note()
            raise InputError(f"Unknown operator {name!r}.{hint}")
        within, arguments = self, []
        for index, node in enumerate(nodes):
            if node.data == "span":
                within, span = within._span(node, nodes[index + 1 :], operand)
                arguments.append(span)
            elif node.data != "keyword":
                arguments.append(within._argument(node))
        keywords = {spelling(n.children[0]): self._argument(n.children[1]) for n in nodes if n.data == "keyword"}
        apply = bound(entry, self.scope, arguments, keywords)
        along = {each.input if isinstance(each, Span) else each for each in (*arguments, *keywords.values())}
        return apply, within, along & set(within.scope.variables.values())

    def _span(self, node: Any, later: list, operand: Any) -> tuple["Interpreter", Span]:
        """The meaning of `s=a..b`, and the reader of what follows it."""
        name, *ends = node.children
        with self.located(name):
            symbol = variable_of(spelling(name), self.scope, [*later, operand])
        if symbol in self.scope.f.groups:
            raise InputError(f"The input {self.scope.f.groups[symbol]!r} holds groups, so it has no range.")
        limits = [self.formula(end, "A limit of an integral cannot hold f.") for end in ends]
        if any(math.isinf(constant_value(limit) or 0) for limit in limits):
            raise error_at(self.text, node.meta.start_pos, "The limits of an integral must be finite.")
        if symbol in self.scope.f.inputs:
            warn_of_a_lost_point(self.text, self.scope, symbol, operand)
            return self, Span(symbol, *limits)
        if any(each.data == "span" and spelling(each.children[0]) == spelling(name) for each in later):
            raise InputError(f"The variable {spelling(name)!r} is listed twice.")
        return Interpreter(self.text, self.scope.with_variable(spelling(name), symbol)), Span(symbol, *limits)

    def _argument(self, node: Any) -> Any:
        if node.data == "name":
            name = spelling(node)
            is_unknown = name != "x" and self.scope.value(name) is None
            if is_unknown or name in self.scope.input_names():
                return self._input(node)
            if (axis := self.group_named(node)) is not None:
                return self.scope.f.inputs[axis]
        return self.formula(node, "The argument of an operator cannot hold f.")


def _pairwise(combine: Callable, values: list[sympy.Expr]) -> sympy.Expr:
    """Combine the values in a balanced tree, whose depth grows only with the logarithm of their number."""
    half = len(values) // 2
    return combine(_pairwise(combine, values[:half]), _pairwise(combine, values[half:])) if half else values[0]


def _stays_at(operator: LinearOperator, symbol: sympy.Symbol) -> bool:
    """Whether a pin of that input can wait until after the operator."""
    axis = operator.inputs.index(symbol)
    return operator.is_local or all(
        term.point[axis] == symbol and term.formulas.count(symbol) == 1 for term in operator.terms
    )
