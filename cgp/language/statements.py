"""Whole texts: constraints, operators of f, and formulas in x."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import sympy

from cgp.errors import InputError, warn
from cgp.language import groups
from cgp.language.affine import Affine
from cgp.language.interpreter import Interpreter
from cgp.language.region import Region
from cgp.language.scope import Scope
from cgp.language.syntax import error_at, parse
from cgp.operators.formulas import constant_value, describe, evaluate_at, input_symbols, number, tidy
from cgp.operators.normal_form import LinearOperator

_OPEN_BELOW, _OPEN_ABOVE = number(-math.inf), number(math.inf)


@attrs.frozen
class Relation:
    """lower(x) <= L f(x) <= upper(x) in a region: one of the paper's sub-operators, or an equation."""

    text: str
    operator: LinearOperator
    lower: sympy.Expr
    upper: sympy.Expr
    region: Region

    @property
    def is_equation(self) -> bool:
        """Whether the bounds are one and the same."""
        return self.lower == self.upper

    @property
    def varies_along(self) -> np.ndarray:
        """For each input, whether the statement changes with it."""
        formulas = sympy.Tuple(self.lower, self.upper, *(term.formulas for term in self.operator.terms))
        present = formulas.free_symbols
        return np.array([symbol in present for symbol in input_symbols(len(self.operator.terms[0].point))])

    def bounds(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound at each point."""
        if self._constant_bounds:
            return np.full(len(points), self._constant_bounds[0]), np.full(len(points), self._constant_bounds[1])
        lower, upper = (evaluate_at(side, points, f"A bound of {self.text!r}") for side in (self.lower, self.upper))
        with np.errstate(invalid="ignore"):
            rounding = 1e-12 * np.nan_to_num(np.abs(lower), posinf=0)
            crossed = (lower > upper + rounding) | (lower == np.inf) | (upper == -np.inf)
        if crossed.any():
            i = crossed.argmax()
            raise InputError(
                f"The bounds of {self.text!r} are crossed at x = {describe(points[i])}: "
                f"no value lies between the lower, {lower[i]:g}, and the upper, {upper[i]:g}."
            )
        return np.minimum(lower, upper), upper

    @functools.cached_property
    def _constant_bounds(self) -> tuple[float, float] | None:
        lower, upper = constant_value(self.lower), constant_value(self.upper)
        return (lower, upper) if lower is not None and upper is not None and lower < upper else None


def read_constraint(text: str, scope: Scope) -> list[Relation]:
    """What a constraint states: one relation, or several for a chain such as `-f <= D[x0] f <= f`."""
    reader = Interpreter(text, scope)
    statement, *conditions = parse(text, "constraint").children
    region = Region(tuple(pair for condition in conditions for pair in _region_pairs(reader, condition)))
    relations: list[Relation] = []
    for small, large, is_equation, sign in _links(reader, statement):
        if small.holds_f:
            operator, bound = small.operator - large.operator, tidy(large.known - small.known)
            lower, upper = bound if is_equation else _OPEN_BELOW, bound
        else:
            operator, bound = large.operator, tidy(small.known - large.known)
            lower, upper = bound, bound if is_equation else _OPEN_ABOVE
        if not operator.terms:
            message = "This comparison says nothing about f: f is absent, or cancels."
            raise error_at(text, sign.start_pos, message + _response_hint(scope))
        relations.append(Relation(text, operator, lower, upper, region))
    if any(map(_changes_direction, [statement, *conditions])):
        warn(f"The comparisons in {text!r} point both ways, which is usually a slip. A range reads: 0 <= f <= 1.")
    return _joined(relations)


def read_operator(text: str, scope: Scope) -> Affine:
    """The meaning of a text such as "D[x0] f"."""
    value = Interpreter(text, scope).value(parse(text, "expression").children[0])
    if not value.holds_f:
        raise error_at(text, 0, "This says nothing about f: f is absent, or cancels." + _response_hint(scope))
    return value


def read_formula(text: str, scope: Scope) -> sympy.Expr:
    """The meaning of a text such as "2*x0 + 1"."""
    return Interpreter(text, scope).formula(parse(text, "expression").children[0], "This formula cannot hold f.")


def _response_hint(scope: Scope) -> str:
    if scope.outputs:
        return f" Here f is any of the outputs: {', '.join(scope.output_names)}."
    return "" if scope.response == "f" else f" The response is {scope.response!r}."


def _links(reader: Interpreter, comparison: Any) -> Iterator[tuple[Affine, Affine, bool, Any]]:
    """Each link of a chain of comparisons: its smaller side, its larger side, whether they are equal, and its sign."""
    sides, signs = map(reader.value, comparison.children[::2]), comparison.children[1::2]
    for (left, right), sign in zip(itertools.pairwise(sides), signs, strict=True):
        if sign in groups.UNEQUAL:
            raise error_at(reader.text, sign.start_pos, f'{sign} only leaves out a group, as in: for kind != "A".')
        small, large = (right, left) if sign[0] in ">≥" else (left, right)
        yield small, large, sign == "==", sign


def _changes_direction(comparison: Any) -> bool:
    starts = {sign[0] for sign in comparison.children[1::2]}
    return bool(starts & set("<≤") and starts & set(">≥"))


def _region_pairs(reader: Interpreter, condition: Any) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    if any(reader.group_named(side) is not None for side in condition.children[::2]):
        yield from _group_pairs(reader, condition)
        return
    for small, large, is_equation, sign in _links(reader, condition):
        if small.holds_f or large.holds_f:
            raise error_at(reader.text, sign.start_pos, "A region cannot depend on f.")
        yield small.known, large.known
        if is_equation:
            yield large.known, small.known


def _group_pairs(reader: Interpreter, condition: Any) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The meaning of `kind == "A"` or `kind != "A"`, either way round."""
    name, sign, level, *more = condition.children
    if reader.group_named(name) is None:
        name, level = level, name
    axis = reader.group_named(name)
    if more or axis is None or (sign != "==" and sign not in groups.UNEQUAL):
        raise error_at(reader.text, sign.start_pos, "Groups have no order: compare an input with one, by == or !=.")
    code = reader.level(axis, level)
    with reader.located(condition):
        return groups.region_pairs(reader.scope, axis, code, excluded=sign != "==")


def _joined(relations: list[Relation]) -> list[Relation]:
    """Join a lower and an upper bound on the same operator."""
    joined = relations[:1]
    for relation in relations[1:]:
        below, above = (joined[-1], relation) if relation.lower == _OPEN_BELOW else (relation, joined[-1])
        if below.operator == above.operator and (below.upper, above.lower) == (_OPEN_ABOVE, _OPEN_BELOW):
            joined[-1] = attrs.evolve(below, upper=above.upper)
        else:
            joined.append(relation)
    return joined
