"""The user's `scales`, as the warps and the link that were asked for."""

from collections.abc import Container, Mapping
from typing import Any

import attrs
import numpy as np

from cgp import names
from cgp.errors import InputError, suggest
from cgp.kernels.warped import Warp
from cgp.learn.rows import Rows
from cgp.learn.scaling import log_warp, most_even_warp, positive, power_link
from cgp.noise.base import Noise
from cgp.solver.links import LogitLink, PowerLink
from cgp.solver.problem import Problem
from cgp.specify.readings import refuse
from cgp.specify.specification import Specification

_SCALES = ("auto", "linear", "log")
_FEWEST_VALUES_FOR_A_WARP = 3
_ROWS_FOR_A_WARP = 20_000
_FAR_KNEE = 1e3
"""A log that was asked for stays one up to this many times the largest reading."""
_KNEE_OF_A_RATE = 3.0
_NEGATIVE_SHARE, _NEGATIVE_DEPTH = 0.45, 0.25
"""Noise about a positive f leaves no more than this share of the readings at or below 0, and none that far below it, as
a share of the largest."""


def checked_scales(given: Any) -> str | dict[str, str]:
    """The argument `scales`, as far as it can be checked without the names."""
    for scale in given.values() if isinstance(given, Mapping) else [given]:
        if scale not in _SCALES:
            raise InputError(f"Unknown scale {scale!r}.{suggest(str(scale), _SCALES)}")
    return dict(given) if isinstance(given, Mapping) else given


@attrs.frozen
class Scales:
    """What the user asked for: "auto", "linear" or "log"."""

    inputs: tuple[str, ...]
    response: str

    @classmethod
    def of(cls, given: str | dict[str, str], specification: Specification, family: Noise | None) -> "Scales":
        """One word applies to whatever can have a scale."""
        scope, has_link = specification.scope, bool(family and family.link)
        is_number = [axis not in scope.levels and axis not in scope.dates for axis in range(len(scope.inputs))]
        if isinstance(given, str):
            inputs = tuple(given if number or given != "log" else "linear" for number in is_number)
            return cls(inputs, "auto" if has_link or scope.outputs else given)
        for name in (name for name in scope.output_names if given.get(name) == "log"):
            raise InputError(f"{name!r} cannot have a log scale: constraints tie outputs together on a linear one.")
        given = {name: scale for name, scale in given.items() if name not in scope.output_names}
        aliases = {"f": len(scope.inputs)} | (
            {} if "y" in scope.inputs or scope.response != "f" else {"y": len(scope.inputs)}
        )
        aliases |= {name: scope.f.inputs.index(symbol) for name, symbol in scope.input_names().items()}
        aliases |= {scope.response: len(scope.inputs)}
        chosen = ["auto"] * (len(scope.inputs) + 1)
        for name, scale in given.items():
            position = list(aliases.values())[names.find(name, list(aliases), what="input or response")]
            if scale == "log" and position < len(is_number) and not is_number[position]:
                raise InputError(f"{name!r} holds groups or dates, which have no log scale.")
            chosen[position] = scale
        if has_link and chosen[-1] != "auto":
            raise InputError("Shares and counts have their own scale: leave the response out of scales.")
        return cls(tuple(chosen[:-1]), chosen[-1])

    def asked_warps(self, specification: Specification, spanning: Container[int]) -> tuple[Warp, ...]:
        """The logs of inputs. Along the axes in `spanning` they reach the ends of the domain, and not only the rows."""
        warps = []
        for axis in (axis for axis, scale in enumerate(self.inputs) if scale == "log"):
            name, values = specification.scope.inputs[axis], specification.observations[0].X[:, axis]
            refuse(values < 0, name, values, "a log scale cannot take a negative value")
            values = values if len(values) and np.ptp(values) else specification.domain[axis]
            if axis in spanning:
                values = np.append(values, np.maximum(specification.domain[axis], 0))
            if values.min() < 0:
                raise InputError(f"The domain of {name!r} starts at {values.min():g}, where it has no log.")
            warps += [log_warp(axis, values)] if np.ptp(values) else []
        return tuple(warps)

    def on_its_link(self, specification: Specification, problem: Problem, rows: Rows) -> Problem:
        """The problem under the link that its noise model or the user asked for."""
        family, y = problem.family, rows.y
        if not (family and family.link) and self.response != "log":
            return problem
        if not len(y):
            raise InputError("On a log scale, and for shares and counts, f is not Gaussian. So it needs rows of y.")
        if family and family.link == "logit":
            return problem.with_link(LogitLink())
        if family and family.link == "log":
            knee = _KNEE_OF_A_RATE * np.max((y + 1) / rows.exposure)
            return problem.with_link(PowerLink(0.0, float(knee), shift=float(np.log(knee))))
        if not may_be_positive(y):
            readings = specification.observations[0].y
            refuse(readings <= 0, specification.scope.response, readings, "a log scale needs positive values")
        return problem.with_link(power_link(positive(y), 0.0, _FAR_KNEE * y.max()))


def may_be_positive(y: np.ndarray) -> bool:
    """Whether these could be readings of a positive f."""
    return bool(len(y) and y.max() > 0 and np.mean(y <= 0) <= _NEGATIVE_SHARE and y.min() > -_NEGATIVE_DEPTH * y.max())


def guessed_warp(points: np.ndarray, axis: int) -> Warp | None:
    """The warp that spaces the rows most evenly along an input, if they have enough different values."""
    column = points[:, axis]
    values = np.unique(
        [*column[:: 1 + len(column) // _ROWS_FOR_A_WARP], column.min(), column.max()] if len(column) else []
    )
    return most_even_warp(axis, values) if len(values) >= _FEWEST_VALUES_FOR_A_WARP else None
