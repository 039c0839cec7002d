"""The values of options. Each function reads one text, for argparse."""

import csv
import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import NamedTuple


class Range(NamedTuple):
    """Part of --domain or --grid. `name` is None where none was written."""

    name: str | None
    text: str
    """It is read once it is known whether the input holds numbers, dates or groups."""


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


def unknown(text: str) -> tuple[str, tuple[float, float]]:
    """NAME=LOW:HIGH."""
    name, _, ends = text.rpartition("=")
    if not name.strip() or ends.count(":") != 1:
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=LOW:HIGH")
    low, high = ends.split(":")
    return name.strip(), (number(low), number(high))


def ranges(text: str) -> list[Range]:
    """[NAME=]TEXT, or several with commas between."""
    parts = (part.rpartition("=") for part in names(text))
    return [Range(name.strip(" `") or None, value.strip()) for name, _, value in parts]


def scales(text: str) -> str | dict[str, str]:
    """One word, or NAME=WORD with commas between."""
    given = ranges(text)
    if len(given) == 1 and given[0].name is None:
        return given[0].text
    by_name = {name: word for name, word in given if name and word}
    if len(by_name) < len(given):
        raise ArgumentTypeError(f"{text.strip()!r} is not auto, linear or log, nor of the form a=log,b=linear")
    return by_name
