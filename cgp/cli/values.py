"""The values of options. Each function reads one text, for argparse."""

import csv
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NamedTuple


class Range(NamedTuple):
    """Part of --domain or --grid. `name` is None where none was written."""

    name: str | None
    numbers: list[float]


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text.strip()!r} is not a finite number such as 2.5 or 1e-3")
    return value


def variance(text: str) -> float:
    """A number that is not negative."""
    if (value := number(text)) < 0:
        raise ArgumentTypeError(f"a variance cannot be negative, but is {value:g}")
    return value


def variances(text: str) -> float | list[float]:
    """One variance, or several with commas between."""
    return [variance(part) for part in text.split(",")] if "," in text else variance(text)


def fraction(text: str) -> float:
    """A probability strictly between 0 and 1."""
    if not 0 < (value := number(text)) < 1:
        raise ArgumentTypeError(f"it must lie strictly between 0 and 1, such as 0.95, not {value:g}")
    return value


def count(least: int) -> Callable[[str], int]:
    """A reader of whole numbers from `least` up."""

    def read(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"it must be a whole number of at least {least}, not {text.strip()!r}")
        return int(text)

    return read


def number_or_text(text: str) -> float | str:
    """A number if it reads as one."""
    try:
        return number(text)
    except ArgumentTypeError:
        return text.strip()


def names(text: str) -> list[str]:
    """Column names with commas between. One that holds a comma stands in double quotes."""
    found = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]
    if not found or not all(found):
        raise ArgumentTypeError(f"{text!r} is not a list of column names such as a,b")
    return found


def symbol(text: str) -> tuple[str, float]:
    """NAME=VALUE."""
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), number(value)


def domain(text: str) -> list[Range]:
    """[NAME=]LOW:HIGH, or several with commas between."""
    ranges = _ranges(text)
    if any(len(each.numbers) != 2 for each in ranges):
        raise ArgumentTypeError(f"{text.strip()!r} is not of the form NAME=LOW:HIGH")
    return ranges


def grid(text: str) -> list[Range]:
    """COUNT, [NAME=]LOW:HIGH:COUNT or NAME=VALUE, or several with commas between."""
    ranges = _ranges(text)
    for name, numbers in ranges:
        is_value = name is not None and len(numbers) == 1
        if not is_value and not (len(numbers) in (1, 3) and numbers[-1].is_integer() and numbers[-1] >= 1):
            raise ArgumentTypeError(f"{text.strip()!r} is not of the form COUNT, NAME=LOW:HIGH:COUNT or NAME=VALUE")
    return ranges


def _ranges(text: str) -> list[Range]:
    ranges = []
    for part in names(text):
        name, _, numbers = part.rpartition("=")
        ranges.append(Range(name.strip(" `") or None, [number(each) for each in re.split(r":|\.\.", numbers)]))
    return ranges
