"""Call an operator, which may be a plugin's, and check what it gives."""

import inspect
from collections.abc import Callable
from typing import Any

from cgp import registry
from cgp.errors import InputError
from cgp.language.scope import Scope
from cgp.language.unknowns import UnknownSymbol
from cgp.operators.normal_form import LinearOperator


def takes_a_vector(entry: registry.Entry | None) -> bool:
    """Whether it is an operator whose first parameter is named `components`."""
    return entry is not None and list(inspect.signature(entry.implementation).parameters)[:1] == ["components"]


def bound(entry: registry.Entry, scope: Scope, arguments: list, keywords: dict) -> Callable[[Any], LinearOperator]:
    """The operator as a function of its operand alone."""
    try:
        inspect.signature(entry.implementation).bind(scope.f, *arguments, **keywords)
    except TypeError as error:
        usage = (inspect.getdoc(entry.implementation) or "").partition("\n")[0]
        raise InputError(f"Wrong arguments for {entry.name}: {error}. {usage}") from None

    def apply(operand: LinearOperator | tuple[LinearOperator, ...]) -> LinearOperator:
        with registry.blame(entry):
            result = entry.implementation(operand, *arguments, **keywords)
        if not isinstance(result, LinearOperator) or result.inputs != scope.f.inputs:
            raise registry.misbehaved(entry, f"must return a cgp.LinearOperator, not {result!r:.60}")
        parts = operand if isinstance(operand, tuple) else (operand,)
        left = result.free_variables.difference(scope.variables.values(), *(each.free_variables for each in parts))
        if not all(isinstance(symbol, UnknownSymbol) for symbol in left):
            raise registry.misbehaved(entry, "left a variable in its result that it did not integrate over")
        return result

    return apply
