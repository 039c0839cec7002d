"""--domain and --grid, once it is known what the inputs are and what they hold."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence

import numpy as np

from cgp import names
from cgp.cli import console, values
from cgp.cli.values import Range
from cgp.coding import POPULATION, Coding
from cgp.errors import InputError, suggest
from cgp.limits import Limit
from cgp.tables import dates

_GRID_POINTS = Limit("grid points", 1_000_000, "Use a smaller count, or hold some inputs fixed with NAME=VALUE.")
_TIME_AFTER_DATE = re.compile(r"\d[T ]\d\d?:\d\d")


def domain(ranges: Sequence[Range], codings: Sequence[Coding], day_first: bool | None) -> dict[str, Sequence]:
    """The `domain` of the model. It lists every input's groups, so that a fit to some of the rows knows them all."""
    entries: dict[str, Sequence] = {coding.name: coding.levels for coding in codings if coding.levels}
    for index, text in _by_input("--domain", ranges, codings).items():
        coding, parts = codings[index], _split(text)
        if coding.levels:
            example = f'for {coding.name} == "{coding.levels[0]}"'
            raise InputError(f"--domain cannot limit the groups of {coding.name!r}. End a constraint with: {example}")
        if len(parts) != 2:
            raise InputError(f"--domain {text!r} is not of the form NAME=LOW:HIGH.{_hint(coding)}")
        entries[coding.name] = coding.values(np.array(_numbers("--domain", parts, coding, day_first)))
    return entries


def grid_points(
    ranges: Sequence[Range], codings: Sequence[Coding], box: np.ndarray, day_first: bool | None
) -> np.ndarray:
    """The points of a grid, with the last input changing fastest. Groups that it leaves out are all taken."""
    counts = [each for each in ranges if each.name is None and len(_split(each.text)) == 1]
    if len(counts) > 1:
        raise InputError("--grid takes one bare count. To set each input's own, write NAME=LOW:HIGH:COUNT.")
    count = _count(counts[0].text, counts[0].text) if counts else None
    given, axes = _by_input("--grid", [each for each in ranges if each not in counts], codings), []
    for index, (coding, (low, high)) in enumerate(zip(codings, box, strict=True)):
        if index in given:
            axes.append(_axis(given[index], coding, day_first))
        elif coding.levels or low == high:
            axes.append(np.linspace(low, high, len(coding.levels) or 1))
        elif count:
            axes.append(np.linspace(low, high, count))
        else:
            name = coding.name
            raise InputError(f"--grid leaves out {name!r}. Add {name}=VALUE, {name}=LOW:HIGH:COUNT or a bare count.")
        _GRID_POINTS.check(math.prod(map(len, axes)))
    points = np.empty((1, 0))
    for axis in axes:  # meshgrid stops at 32 inputs.
        points = np.column_stack([np.repeat(points, len(axis), axis=0), np.tile(axis, len(points))])
    return points


def held(ranges: Sequence[Range], codings: Sequence[Coding]) -> dict[str, float | str | None]:
    """--at as the library takes it. No option says whether days come first, so a date is in ISO form."""
    given = [(codings[index], text) for index, text in _by_input("--at", ranges, codings).items()]
    return {
        coding.name: (text or None)
        if coding.levels
        else text
        if coding.is_date
        else _numbers("--at", [text], coding, None)[0]
        for coding, text in given
    }


def _by_input(option: str, ranges: Sequence[Range], codings: Sequence[Coding]) -> dict[int, str]:
    """The text given for each input. Ranges without names go with the inputs in order."""
    inputs, found = [coding.name for coding in codings], {}
    if any(each.name is None for each in ranges) and (any(each.name for each in ranges) or len(ranges) != len(inputs)):
        raise InputError(f"{option} must name its inputs, as in {inputs[0]}=..., or give one range for each in order.")
    for position, (name, text) in enumerate(ranges):
        known = inputs[position] if name is None else names.match(name, inputs, what="input")
        if known is None:
            raise InputError(f"{option} names the unknown input {name!r}.{suggest(str(name), inputs)}")
        if inputs.index(known) in found:
            raise InputError(f"{option} gives {known!r} more than once.")
        found[inputs.index(known)] = text
    return found


def _axis(text: str, coding: Coding, day_first: bool | None) -> np.ndarray:
    parts = [text] if text in coding.levels else _split(text)
    if coding.levels:
        return np.array([coding.number(part) for part in parts] if text else [POPULATION])
    if len(parts) == 1:
        return np.array(_numbers("--grid", parts, coding, day_first))
    count = _count(parts[2] if len(parts) == 3 else "", text, _hint(coding))
    low, high = _numbers("--grid", parts[:2], coding, day_first)
    if not math.isfinite(high - low):
        raise InputError(f"--grid {text!r} spans more than a float can hold.")
    return np.linspace(low, high, count)


def _count(part: str, text: str, hint: str = "") -> int:
    count = values.number_or_text(part)
    if isinstance(count, str) or not count.is_integer() or count < 1:
        raise InputError(f"--grid {text!r} is not of the form COUNT, NAME=LOW:HIGH:COUNT or NAME=VALUE.{hint}")
    _GRID_POINTS.check(count)
    return int(count)


def _numbers(option: str, parts: list[str], coding: Coding, day_first: bool | None) -> list[float]:
    try:
        if not coding.is_date:
            return [values.number(part) for part in parts]
        day_first = dates.is_day_first(parts) if day_first is None else day_first
        days = [dates.date_in_days(part, day_first) for part in parts]
        console.note(*filter(None, [dates.guess(option, parts, np.array(days))]))
        return days
    except ArgumentTypeError as error:
        raise InputError(f"{option}: {error}.") from None
    except dates.DateError as error:
        raise InputError(f"{option}: {error.args[0]!r} {error.args[1]}") from None


def _split(text: str) -> list[str]:
    """The parts between colons or pairs of dots. Where a date has a time, the colons are that time's."""
    return [part.strip() for part in re.split(r"\.\." if _TIME_AFTER_DATE.search(text) else r":|\.\.", text)]


def _hint(coding: Coding) -> str:
    return " Between dates that have a time, write .. in place of each colon." if coding.is_date else ""
