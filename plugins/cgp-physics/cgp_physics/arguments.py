"""Checks of what a user wrote between an operator's brackets."""

import math
from typing import Any, NamedTuple

import sympy

import cgp


class Arguments(NamedTuple):
    """The checks for one operator, whose errors show a right use of it."""

    f: cgp.LinearOperator
    example: str

    def error(self, complaint: str) -> cgp.InputError:
        """The error to raise."""
        return cgp.InputError(f"{complaint}, as in {self.example}.")

    def input(self, role: str, value: Any) -> sympy.Symbol:
        """One of the model's inputs."""
        if value not in self.f.inputs:
            raise self.error(f"The {role} must be the name of an input")
        return value

    def space(self, listed: tuple, time: sympy.Symbol | None = None) -> tuple[sympy.Symbol, ...]:
        """The listed inputs, or else all but time and those that hold groups."""
        space = tuple(self.input("direction in space", x) for x in listed)
        if len({*space, time}) <= len(space):
            raise self.error("Each input can be listed only once")
        if self.f.continuous_inputs == (time,):
            raise self.error("The model needs an input for space besides the time")
        return space or tuple(x for x in self.f.continuous_inputs if x != time)

    def coefficient(self, role: str, value: Any) -> Any:
        """A finite number, or a formula in the inputs."""
        if isinstance(value, cgp.Span) or math.isinf(_number(value)):
            raise self.error(f"The {role} must be a finite number or a formula")
        return value

    def positive(self, role: str, value: Any) -> Any:
        """A coefficient that, if it is a number, lies above zero."""
        if _number(self.coefficient(role, value)) <= 0:
            raise self.error(f"The {role} must be positive")
        return value


def _number(value: Any) -> float:
    """NaN for a formula."""
    try:
        return float(value)
    except TypeError:
        return math.nan
