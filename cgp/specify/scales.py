"""The user's `scales`, `noise` and `trials`, as warps, a link, and what is left to be learned."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cgp import names, registry
from cgp.errors import InputError, InputTypeError, RowError, suggest
from cgp.kernels.warped import Warp
from cgp.learn.scaling import Scaling, log_warp, most_even_warp, power_link
from cgp.noise.base import Noise
from cgp.noise.builtin import Normal
from cgp.solver.links import IDENTITY, Link, LogitLink, PowerLink
from cgp.solver.problem import Problem
from cgp.specify.frames import read_values
from cgp.specify.specification import Specification
from cgp.validation import as_floats

_SCALES = ("auto", "linear", "log")
_FEWEST_VALUES_FOR_A_WARP = 3
_MOST_LEARNED_WARPS = 12
"""In more inputs the rows cannot tell so many warps from lengthscales, and only the plainly needed ones are used."""
_PLAIN_BEND = 3.0
_ROWS_FOR_A_WARP = 20_000
_FAR_KNEE = 1e3
"""A log that was asked for stays one up to this many times the largest reading."""
_KNEE_OF_A_RATE = 3.0
_ROWS_THAT_SHOW_A_FLOOR = 15
"""So many readings without a negative one are taken to show that there can be none."""


def checked_scales(given: Any) -> str | dict[str, str]:
    """The argument `scales`, as far as it can be checked without the names."""
    for scale in given.values() if isinstance(given, Mapping) else [given]:
        if scale not in _SCALES:
            raise InputError(f"Unknown scale {scale!r}.{suggest(str(scale), _SCALES)}")
    return dict(given) if isinstance(given, Mapping) else given


def noise_family(given: Any) -> Noise | None:
    """The noise model that the argument `noise` names. None is normal."""
    if isinstance(given, str) and given == "auto":
        return None
    entry = registry.resolve("noise", given)
    with registry.blame(entry):
        family = entry.implementation() if isinstance(given, str | type) else given
    if not isinstance(family, Noise):
        raise InputTypeError(f"noise must be a name or a cgp.Noise, not {family!r:.60}. A number is a noise_variance.")
    if family.link not in (None, "log", "logit"):
        raise registry.misbehaved(entry, f"has the link {family.link!r}, which is none of None, 'log' and 'logit'")
    return None if type(family) is Normal else family


def checked_trials(specification: Specification, family: Noise | None, given: Any) -> np.ndarray:
    """The number of trials of each row, once the readings are known to be possible under the noise model."""
    readings = specification.observations[0]
    if given is not None and (family is None or family.link != "logit"):
        raise InputError("trials counts the trials behind each share, so it needs noise='binomial'.")
    trials = read_trials(1 if given is None else given, len(readings.y))
    if family is None:
        return trials
    if family.link and (readings.noise_variance is not None or specification.mean is not None):
        raise InputError(
            "Shares and counts have their own noise and their own scale: leave out noise_variance and mean."
        )
    with registry.blame(registry.resolve("noise", family)):
        impossible = family.impossible(readings.y, trials)
    for reason, rows in impossible.items():
        _refuse(rows, specification.scope.response, readings.y, reason)
    return trials


def read_trials(given: Any, rows: int) -> np.ndarray:
    """A whole number for each of `rows`."""
    trials = read_values("trials", given, rows) if np.ndim(given) else as_floats("trials", given)
    impossible = (trials < 1) | (trials != trials.round())
    if trials.ndim:
        _refuse(impossible, "trials", trials, "it must be a whole number of at least 1")
    elif impossible:
        raise InputError(f"trials must be a whole number of at least 1, not {trials:g}.")
    return np.broadcast_to(trials, rows)


def least_reading(specification: Specification, problem: Problem) -> float:
    """0 where the readings, or the rules together with them, show that none can be negative."""
    y = specification.observations[0].y
    is_stated = any(
        rule.factor_of_f > 0 and rule.relation.lower == 0 and not rule.relation.region.pairs for rule in problem.rules
    )
    is_shown = len(y) and y.min() >= 0 and (is_stated or y.min() == 0 or len(y) >= _ROWS_THAT_SHOW_A_FLOOR)
    return 0.0 if is_shown else -np.inf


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
            return cls(inputs, "auto" if has_link else given)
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

    def asked_warps(self, specification: Specification) -> tuple[Warp, ...]:
        """The logs of inputs."""
        warps = []
        for axis in (axis for axis, scale in enumerate(self.inputs) if scale == "log"):
            name, values = specification.scope.inputs[axis], specification.observations[0].X[:, axis]
            _refuse(values < 0, name, values, "a log scale cannot take a negative value")
            values = values if len(values) and np.ptp(values) else specification.domain[axis]
            if values.min() < 0:
                raise InputError(f"The domain of {name!r} starts at {values.min():g}, where it has no log.")
            warps += [log_warp(axis, values)] if np.ptp(values) else []
        return tuple(warps)

    def learned(
        self, specification: Specification, *, warps: bool, power: bool, growth: bool
    ) -> tuple[Scaling, tuple[Warp, ...]]:
        """What is to be learned, of what may be; and the warps that are used without being learned."""
        X, levels, guesses = specification.observations[0].X, specification.scope.levels, []
        for axis in (
            axis for axis, scale in enumerate(self.inputs) if warps and scale == "auto" and axis not in levels
        ):
            column = X[:, axis]
            values = np.unique([*column[:: 1 + len(column) // _ROWS_FOR_A_WARP], column.min(), column.max()])
            guesses += [most_even_warp(axis, values)] if len(values) >= _FEWEST_VALUES_FOR_A_WARP else []
        scaling = Scaling(tuple(guesses), power and self.response == "auto", growth and self.response != "log")
        if len(guesses) <= _MOST_LEARNED_WARPS:
            return scaling, ()
        return attrs.evolve(scaling, warps=()), tuple(warp for warp in guesses if abs(warp.bend) > _PLAIN_BEND)

    def on_its_link(self, specification: Specification, problem: Problem) -> Problem:
        """The problem under the link that its noise model or the user asked for."""
        family, readings = problem.family, specification.observations[0]
        if family and family.link == "logit":
            link: Link = LogitLink()
        elif family and family.link == "log":
            knee = _KNEE_OF_A_RATE * (readings.y.max(initial=0) + 1)
            link = PowerLink(0.0, float(knee), shift=float(np.log(knee)))
        elif self.response == "log":
            _refuse(readings.y <= 0, specification.scope.response, readings.y, "a log scale needs positive values")
            if specification.mean is not None:
                raise InputError("A mean is in the units of y, so it cannot go with a log scale for y. Leave one out.")
            link = power_link(problem, 0.0, _FAR_KNEE * readings.y.max()) if len(readings.y) else IDENTITY
        else:
            return problem
        if not len(readings.y) or len(specification.observations) > 1:
            raise InputError(
                "On a log scale, and for shares and counts, f is not Gaussian. So it needs rows of y, and cannot take "
                "observations of other operators."
            )
        return problem.with_link(link)


def _refuse(rows: np.ndarray, name: str, values: np.ndarray, reason: str) -> None:
    if np.any(rows):
        row = int(np.argmax(rows))
        raise RowError(f"{name} holds {values[row]:g} at row {row}, but {reason}.", row)
