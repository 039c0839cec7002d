"""What the names in a text can mean."""

import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import attrs
import sympy

from cgp import registry
from cgp.errors import InputError
from cgp.language.unknowns import Unknown, UnknownSymbol
from cgp.names import fold, match
from cgp.operators.formulas import BINARY, UNARY, Applied, Callback, input_symbols, number
from cgp.operators.normal_form import LinearOperator, Term

_CONSTANTS = {"pi": math.pi, "inf": math.inf}


class Output(NamedTuple):
    """One of several unknown functions. It is centre + spread · f(x, its number), so all f are of one size."""

    name: str
    centre: float = 0.0
    spread: float = 1.0


@attrs.frozen
class Scope:
    """The model's inputs and response, and the user's own symbols and operators."""

    inputs: tuple[str, ...]
    response: str = "f"
    symbols: Mapping[str, Any] = attrs.field(factory=dict)
    operators: Mapping[str, Callable] = attrs.field(factory=dict)
    levels: Mapping[int, tuple[str, ...]] = attrs.field(factory=dict)
    """The names of the groups, for each input that holds groups. A point gives a group as its position here."""
    dates: frozenset[int] = frozenset()
    """The inputs that hold dates. A point gives one in days since 1970."""
    variables: Mapping[str, sympy.Symbol] = attrs.field(factory=dict)
    """Those of the integrals around a part of a text, and an observation's symbols that differ from row to row."""
    outputs: tuple[Output, ...] = ()
    """Where there are any, the name f means only the one that is also the `response`."""

    @property
    def output_names(self) -> tuple[str, ...]:
        """In their order."""
        return tuple(output.name for output in self.outputs)

    @property
    def f(self) -> LinearOperator:
        """The unknown function."""
        f = LinearOperator.identity(len(self.inputs))
        return attrs.evolve(f, groups={f.inputs[axis]: self.inputs[axis] for axis in self.levels})

    def output(self, code: int) -> LinearOperator:
        """The part of that output which varies."""
        f, spread = self.f, self.outputs[code].spread
        return attrs.evolve(f, terms=(Term(number(spread), (0,) * (len(f.inputs) + 1), (*f.inputs, number(code))),))

    def centre_of(self, function: LinearOperator) -> sympy.Expr:
        """What the name of f or of an output stands for beside its `value`."""
        return number(self.outputs[int(float(function.terms[0].point[-1]))].centre) if self.outputs else sympy.S.Zero

    def worded(self, message: str) -> str:
        """A message about f, for a model that may have several outputs."""
        return re.sub(r"\bf\b", "an output", message.replace(" in f:", ":")) if self.outputs else message

    def with_variable(self, name: str, symbol: sympy.Symbol) -> "Scope":
        """The scope under an integral over that variable."""
        return attrs.evolve(self, variables={**self.variables, name: symbol})

    def with_row_symbols(self, names: Collection[str]) -> "Scope":
        """The scope of an observation. The values of these symbols follow its points, as further columns."""
        if taken := [name for name in names if self.is_taken(name)]:
            raise InputError(f"The symbol {taken[0]!r} of an observation has the name of an input, or of f. Rename it.")
        inputs = len(self.inputs) + bool(self.outputs)
        return attrs.evolve(self, variables=dict(zip(names, input_symbols(inputs + len(names))[inputs:], strict=True)))

    def is_taken(self, name: str) -> bool:
        """Whether that exact name belongs to the model, so that no variable can have it."""
        return name in ("f", "x", self.response, *self.output_names, *self.input_names())

    def input_names(self) -> dict[str, sympy.Symbol]:
        """Column names, and those of x0, x1, … that no column could mean otherwise."""
        return dict(_input_names(self.inputs)[0])

    def input(self, name: str) -> sympy.Symbol | None:
        """The input of that name. Letter case and spacing may differ, where that leaves one choice."""
        inputs = self._inputs_for(name)
        found = name if name in inputs else match(name, self.inputs, what="input") or match(name, inputs)
        return None if found is None else inputs[found]

    def value(self, name: str, *, quoted: bool = False, loose: bool = True) -> sympy.Expr | LinearOperator | None:
        """What a bare name stands for. A column hides a symbol or constant of the same name."""
        if name in self.output_names:
            return self.output(self.output_names.index(name))
        if name == "f" and not (quoted and name in self.inputs):
            return self._response
        if name == self.response and name not in self.inputs:
            return self._response
        if name in self.variables:
            return self.variables[name]
        inputs = self._inputs_for(name)
        if name in inputs:
            return inputs[name]
        if name in self.symbols:
            given = self.symbols[name]
            if isinstance(given, Unknown):
                return UnknownSymbol(name)
            return Applied(Callback(name, given), *self.f.inputs) if callable(given) else number(given)
        if name in _CONSTANTS:
            return number(_CONSTANTS[name])
        found = match(name, [*(self.output_names or [self.response]), *self.inputs]) if loose else None
        if found in self.output_names:
            return self.value(found)
        return None if found in (None, "f") else inputs.get(found, self.f)

    @property
    def _response(self) -> LinearOperator:
        if not self.outputs:
            return self.f
        if self.response not in self.output_names:
            raise InputError(
                f"This model has no f, but the outputs {', '.join(self.output_names)}. "
                f"Name one, as in of={self.output_names[0]!r}."
            )
        return self.output(self.output_names.index(self.response))

    def _inputs_for(self, name: str) -> Mapping[str, sympy.Symbol]:
        """The names of the inputs, unless `name` could mean two of them."""
        inputs, doubtful = _input_names(self.inputs)
        if name in doubtful:
            by_position, by_name = doubtful[name]
            raise InputError(
                f"{name!r} could mean the column {by_name!r}, or {by_position!r} by its position. Write one of those."
            )
        return inputs

    def operator(self, name: str) -> registry.Entry | None:
        """The operator of that name, the user's own first."""
        if name in self.operators:
            return registry.Entry("operator", name, "", self.operators[name])
        installed = registry.installed()
        return installed.find("operator", name) if name in installed.names("operator") else None

    def operator_names(self) -> list[str]:
        """Every operator that a text may use."""
        return [*self.operators, *registry.installed().names("operator")]

    def value_names(self) -> list[str]:
        """Every other name that a text may use."""
        functions = self.output_names or ("f", self.response)
        return [*functions, *self.input_names(), *self.variables, *self.symbols, *_CONSTANTS, *UNARY, *BINARY]


@functools.lru_cache(maxsize=64)
def _input_names(columns: tuple[str, ...]) -> tuple[dict[str, sympy.Symbol], dict[str, tuple[str, str]]]:
    """The names of the inputs; and the names by position that spell another column, with both of their readings."""
    symbols = input_symbols(len(columns))
    inputs = dict(zip(columns, symbols, strict=True))
    doubtful = {}
    if not any(re.fullmatch(r"x\d+", column) and column != symbol.name for column, symbol in inputs.items()):
        spelt = {fold(column): column for column in columns}
        for column, symbol in zip(columns, symbols, strict=True):
            if symbol.name == column or spelt.get(symbol.name, column) == column:
                inputs[symbol.name] = symbol
            else:
                doubtful[symbol.name] = column, spelt[symbol.name]
    if len(symbols) == 1:
        inputs.setdefault("x", symbols[0])
    return inputs, doubtful
