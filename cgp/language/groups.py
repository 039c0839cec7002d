"""Inputs that hold groups. A point holds a group as its code: its position among the input's levels."""

import sympy

from cgp import names
from cgp.errors import InputError, suggest
from cgp.language.scope import Scope
from cgp.operators.formulas import Magnitude, constant_value, number
from cgp.operators.normal_form import LinearOperator

UNEQUAL = ("!=", "≠")


def code_of_name(scope: Scope, axis: int, name: str) -> int:
    """The code of the group of that name."""
    levels = scope.levels[axis]
    if name in levels:
        return levels.index(name)
    return names.find(name, levels, where=f"The input {scope.inputs[axis]!r}", what="group")


def code_of_number(scope: Scope, axis: int, value: float | None) -> int:
    """The code of the one group that is spelt as that number. None stands for what is no number at all."""
    if value is None:
        raise not_a_number(scope, axis)
    codes = [code for code, level in enumerate(scope.levels[axis]) if _as_number(level) == value]
    if len(codes) != 1:
        count, known = "more than one" if codes else "no", suggest("", scope.levels[axis])
        raise InputError(f"The input {scope.inputs[axis]!r} has {count} group {value:.15g}. Name one in quotes.{known}")
    return codes[0]


def not_a_number(scope: Scope, axis: int) -> InputError:
    """The error for arithmetic on an input that holds groups."""
    name, level = scope.inputs[axis], scope.levels[axis][0]
    written = name if name.isidentifier() else f"`{name}`"
    return InputError(
        f"The input {name!r} holds groups, and not numbers. "
        f'Name a group in quotes, as in for {written} == "{level}" or f({written}="{level}").'
    )


def region_pairs(scope: Scope, axis: int, code: int, *, excluded: bool) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The pairs of a `Region` that holds one group, or all but that one."""
    symbol = scope.f.inputs[axis]
    kept = [other for other in range(len(scope.levels[axis])) if (other != code) == excluded]
    if not kept:
        raise InputError(f"This leaves out the only group of {scope.inputs[axis]!r}.")
    pairs = [(number(kept[0]), symbol), (symbol, number(kept[-1]))]
    if kept[0] < code < kept[-1]:
        pairs.append((number(0.5), Magnitude(symbol - number(code))))
    return pairs


def check_operator(scope: Scope, operator: LinearOperator) -> None:
    """Refuse an operator that moves an input to what is none of its groups."""
    for axis, levels in scope.levels.items():
        for term in operator.terms:
            place = term.point[axis]
            if place != operator.inputs[axis] and constant_value(place) not in range(len(levels)):
                raise InputError(f"The input {scope.inputs[axis]!r} holds groups, so no operator can move along it.")


def _as_number(level: str) -> float | None:
    try:
        return float(level)
    except ValueError:
        return None
