"""What the names in a text can mean."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import sympy

from cgp import registry
from cgp.operators.formulas import BINARY, UNARY, Applied, Callback, input_symbols, number
from cgp.operators.normal_form import LinearOperator

_CONSTANTS = {"pi": math.pi, "inf": math.inf}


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

    @property
    def f(self) -> LinearOperator:
        """The unknown function."""
        return LinearOperator.identity(len(self.inputs))

    def input_names(self) -> dict[str, sympy.Symbol]:
        """Column names, and x0, x1, … unless a column has such a name at another position."""
        symbols = input_symbols(len(self.inputs))
        names = dict(zip(self.inputs, symbols, strict=True))
        if not any(re.fullmatch(r"x\d+", name) and name != symbol.name for name, symbol in names.items()):
            names |= {symbol.name: symbol for symbol in symbols}
        if len(symbols) == 1:
            names.setdefault("x", symbols[0])
        return names

    def input(self, name: str) -> sympy.Symbol | None:
        """The input of that name. Letter case and spacing may differ, where that leaves one choice."""
        names = self.input_names()
        return names.get(match(name, names) or "")

    def value(self, name: str, *, quoted: bool = False) -> sympy.Expr | LinearOperator | None:
        """What a bare name stands for. A column hides a symbol or constant of the same name."""
        inputs = self.input_names()
        if name == "f" and not (quoted and name in inputs):
            return self.f
        columns = {self.response: self.f, **inputs}
        if name in columns:
            return columns[name]
        if name in self.symbols:
            given = self.symbols[name]
            return Applied(Callback(name, given), *self.f.inputs) if callable(given) else number(given)
        if name in _CONSTANTS:
            return number(_CONSTANTS[name])
        loose = match(name, [self.response, *self.inputs])
        return columns[loose] if loose and loose != "f" else None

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
        return ["f", self.response, *self.input_names(), *self.symbols, *_CONSTANTS, *UNARY, *BINARY]


def match(name: str, known: Iterable[str]) -> str | None:
    """The known name that equals `name`, or else the only one that differs just in case, spacing or accents."""
    known = list(known)
    if name in known:
        return name
    close = [option for option in known if _fold(option) == _fold(name)]
    return close[0] if len(close) == 1 else None


def _fold(name: str) -> str:
    letters = unicodedata.normalize("NFKD", " ".join(name.replace("_", " ").split()).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
