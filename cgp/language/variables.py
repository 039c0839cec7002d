"""The variables of integrals: which names in `Int[s=0..1]` are new, and a convolution that lacks one."""

from typing import Any

import lark
import sympy

from cgp.errors import InputError, suggest, warn
from cgp.language.scope import Scope
from cgp.language.syntax import spelling


def variable_of(name: str, scope: Scope, reach: list[Any]) -> sympy.Symbol:
    """What the span `name=a..b` runs over: an input, or else a new variable that some node in its `reach` uses."""
    used = {spelling(each) for node in reach for each in node.find_data("name")}
    symbol = scope.input(name)
    if symbol is not None:
        exact = {each for each, meaning in scope.input_names().items() if meaning == symbol}
        # Beside an input S, the s of k(S - s) is no loose spelling of it.
        if name in exact or not (name in used and exact & used):
            return symbol
    if name not in used or scope.is_taken(name):
        raise InputError(
            f"Unknown input {name!r}.{suggest(name, scope.inputs)} "
            "A variable of the integral's own needs a new name that is used under it, as in Int[s=0..1] f(s)."
        )
    return scope.f.variable()


def warn_of_a_lost_point(text: str, scope: Scope, over: sympy.Symbol, operand: lark.Tree) -> None:
    """Under an integral over an input, all its names mean the variable, and none the point where the text is asked."""
    names = {name for name, symbol in scope.input_names().items() if symbol == over}

    def among(nodes: list) -> list[str]:
        found = [spelling(node) for node in nodes if isinstance(node, lark.Tree) and node.data == "name"]
        return [name for name in found if name in names]

    arithmetic = [node for node in operand.iter_subtrees() if node.data in ("sum", "product", "power", "signed")]
    spellings = {name for node in arithmetic for name in among(node.children)}
    cancels = any(node.data == "sum" and len(among(node.children)) > 1 for node in arithmetic)
    if len(spellings) > 1 or cancels:
        name, new = min(spellings, key=len), "r" if scope.is_taken("s") else "s"
        moved = new if len(scope.inputs) == 1 else f"{name}={new}"
        warn(
            f"In {text!r}, every {' and '.join(sorted(spellings))} under the integral is its variable, and none is "
            "the point. For a convolution, give the integral a variable of its own, as in "
            f"Int[{new}=0..1](exp(-({name} - {new})^2)*f({moved}))."
        )
