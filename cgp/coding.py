"""Groups and dates as the numbers that a point holds, and back.

A group is its position among the input's levels. A date is in days since 1970, in UTC if it has a zone. A duration
or a time of day is an ordinary number, in days.
"""

import datetime
import functools
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp import names
from cgp.errors import InputError, RowError, suggest, warn
from cgp.validation import as_floats

POPULATION = -1.0
"""Stands for the group in a point that is about the mean of all groups. No region that names a group holds it."""

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_MILLISECONDS_IN_A_DAY = 86_400_000
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896  # The years 1 to 9999, which ISO 8601 can write.
_FINER_THAN_MICROSECONDS = ("ns", "ps", "fs", "as")
_ISO_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ].+)?)?")
_MISSING = "NaN (a missing value)"
_LISTED_LEVELS = 10


class _UnusableError(Exception):
    """A value that stands for no number. Its two texts go before and after the value's row in the message."""


class Positions(np.ndarray):
    """Points that cgp made, in which a group is surely given by its position, though its name is a number too."""


@attrs.frozen
class Coding:
    """How one input's values are held as numbers. Without levels or dates, they are numbers already."""

    name: str
    levels: tuple[str, ...] = ()
    is_date: bool = False

    def number(self, value: Any) -> float:
        """The number that stands for one value: a group's name, a date, or such a number itself."""
        return float(self.numbers(f"The input {self.name!r}", objects([value]), with_rows=False)[0])

    def text(self, number: float) -> str:
        """A number as people read it: the group's name, an ISO date, or six digits."""
        if self.levels and number == POPULATION:
            return "the mean of all"
        (value,) = self.values(np.array([number], dtype=float))
        return value if isinstance(value, str) else f"{number:.6g}"

    def numbers(self, what: str, values: np.ndarray, *, with_rows: bool = True) -> np.ndarray:
        """The numbers that stand for a column of values. An error starts with `what`."""
        if values.dtype.kind in "biufc" and not self._has_numbered_levels:
            return self.checked(what, as_floats(what, values, copy=False))
        if values.dtype.kind == ("M" if self.is_date else "m") and not self.levels:
            return as_floats(what, days_of(values), copy=False)
        cells = list(values) if values.dtype.kind in "mM" else values.tolist()
        known = {}
        for cell in distinct(what, cells):
            try:
                known[cell] = self._number(cell)
            except _UnusableError as error:
                held, reason = error.args
                if not with_rows:
                    raise InputError(f"{what} is given {held}{reason}") from None
                row = next(row for row, each in enumerate(cells) if each is cell)
                raise RowError(f"{what} holds {held} at row {row}{reason}", row) from None
        return np.fromiter(map(known.__getitem__, cells), float, len(cells))

    def checked(self, what: str, codes: np.ndarray) -> np.ndarray:
        """`codes` themselves, if each is the position of a level or the input holds no groups."""
        if self.levels:
            for row in np.flatnonzero(~np.isin(codes, np.arange(len(self.levels))))[:1]:
                raise RowError(f"{what} holds {codes[row]:g} at row {row}{self._no_such_code()}", row)
        return codes

    def of_bare_numbers(self, what: str, column: np.ndarray, *, is_written_out: bool) -> np.ndarray:
        """The numbers for a column of a numeric array, where a 2 may be a position or the group named "2".

        It is the name where it cannot be the position, or where it `is_written_out` as a whole number in a list.
        """
        given = np.unique(column).tolist() if self._has_numbered_levels else []
        if not given or not all(level_name(each) in self.levels for each in given):
            return self.checked(what, column)
        if is_written_out or not all(each in range(len(self.levels)) for each in given):
            return self.numbers(what, column)
        if doubtful := [int(each) for each in given if self.levels[int(each)] != level_name(each)]:
            number = doubtful[0]
            warn(
                f"{what} holds {number}, which in an array of numbers is a position, and so means the group "
                f"{self.levels[number]!r} of {self.name!r}. For the group '{number}', give the names as text."
            )
        return column

    def in_own_type(self, numbers: np.ndarray) -> np.ndarray:
        """A column of numbers as names of groups, or as datetime64 with NaT where there is no date."""
        if self.levels:
            return objects(self.values(numbers))
        return moments_of(numbers) if self.is_date else numbers

    def values(self, numbers: np.ndarray) -> list:
        """A column of numbers as names of groups, ISO dates or floats. One that stands for none stays a float."""
        values = numbers.astype(object)
        if self.levels:
            known = np.isin(numbers, np.arange(len(self.levels)))
            values[known] = objects(self.levels)[numbers[known].astype(int)]
        elif self.is_date:
            known = ~np.isnat(moments := moments_of(numbers))
            values[known] = iso_texts(moments[known])
        return values.tolist()

    def listed_levels(self) -> str:
        """The first levels, for a message."""
        return ", ".join(map(repr, self.levels[:_LISTED_LEVELS])) + ", ..." * (len(self.levels) > _LISTED_LEVELS)

    @functools.cached_property
    def _has_numbered_levels(self) -> bool:
        """Where a group is named "2", a 2 in a column means that name, and not a position."""
        return any(is_number(level) for level in self.levels)

    def _number(self, value: Any) -> float:
        if is_missing(value):
            raise _UnusableError(_MISSING, ".")
        if self.levels:
            return self._code(value)
        if self.is_date and (day := as_date(value)) is not None:
            return day
        if not self.is_date and (length := as_duration(value)) is not None:
            return length
        if is_number(value) and not (self.is_date and isinstance(value, str)):
            if not np.isfinite(number := float(value)):
                raise _UnusableError(_MISSING if np.isnan(number) else "an infinite value (inf)", ".")
            return number
        wanted = "dates, such as '2024-01-31'" if self.is_date else "real numbers"
        raise _UnusableError(f"{value!r:.60}", f", but {self.name!r} takes {wanted}.")

    def _code(self, value: Any) -> float:
        if isinstance(value, numbers.Real) and not self._has_numbered_levels:
            if value not in range(len(self.levels)):
                raise _UnusableError(str(value), self._no_such_code())
            return float(value)
        label = level_name(value)
        level = label if label in self.levels else names.match(label, self.levels, where=repr(self.name), what="group")
        if level is None:
            hint = suggest(label, self.levels) if len(self.levels) > _LISTED_LEVELS else ""
            reason = f": the levels of {self.name!r} are {self.listed_levels()}.{hint}"
            raise _UnusableError(f"the unknown group {label!r:.60}", reason)
        return float(self.levels.index(level))

    def _no_such_code(self) -> str:
        last = len(self.levels) - 1
        advice = f"Give one of {self.listed_levels()}, or its position from 0 to {last}."
        return f", which is no group of {self.name!r}. {advice}"


def as_positions(points: np.ndarray, codings: Sequence[Coding]) -> np.ndarray:
    """The points, marked as `Positions` if a position in them could be taken for a name, or for a mistake."""
    is_unclear = any(coding._has_numbered_levels for coding in codings) or is_of_the_population(points, codings)
    return points.view(Positions) if is_unclear else points


def is_of_the_population(points: np.ndarray, codings: Sequence[Coding]) -> bool:
    """Whether some points hold `POPULATION` in place of a group."""
    return bool(np.any(points[:, [bool(coding.levels) for coding in codings]] == POPULATION))


def days_of(values: np.ndarray) -> np.ndarray:
    """A datetime64 or timedelta64 array in days, with NaN for NaT."""
    if values.dtype.kind == "M":
        # Months and years have no fixed length, and nanoseconds reach only a few centuries.
        values = values.astype("datetime64[us]") - np.datetime64(_EPOCH)
    if np.datetime_data(values.dtype)[0] in _FINER_THAN_MICROSECONDS:
        return values / np.timedelta64(1, "us") / (1000 * _MILLISECONDS_IN_A_DAY)
    return values.astype("timedelta64[us]") / np.timedelta64(1, "D")


def moments_of(days: np.ndarray) -> np.ndarray:
    """Days since 1970 as datetime64 in microseconds, with NaT for a number that is no date."""
    milliseconds = np.where((days >= _FIRST_DAY) & (days < _LAST_DAY + 1), days, np.nan) * _MILLISECONDS_IN_A_DAY
    whole = milliseconds.round()
    # Centuries from 1970, a float's own rounding would show as microseconds.
    rest = np.where(np.abs(milliseconds - whole) > 2 * np.abs(np.spacing(whole)), milliseconds - whole, 0)
    return whole.astype("datetime64[ms]") + np.round(1000 * rest).astype("timedelta64[us]")


def as_date(value: Any) -> float | None:
    """The days since 1970 of a date, a datetime, a datetime64 or ISO text; None for anything else."""
    if isinstance(value, np.datetime64):
        return float(days_of(np.array([value]))[0])
    if isinstance(value, str) and _ISO_DATE.fullmatch(text := value.strip()):
        try:
            value = datetime.datetime.fromisoformat(f"{text}-01" if len(text) == len("2024-01") else text)
        except ValueError:
            return None
    if isinstance(value, datetime.datetime):
        wall_clock = datetime.datetime.combine(value.date(), value.time())
        return (wall_clock - _EPOCH - (value.utcoffset() or datetime.timedelta())) / _DAY
    return float((value - _EPOCH.date()).days) if isinstance(value, datetime.date) else None


def as_duration(value: Any) -> float | None:
    """The days in a duration, or since midnight of a time of day; None for anything else."""
    if isinstance(value, np.timedelta64):
        return float(days_of(np.array([value]))[0])
    if isinstance(value, datetime.time):
        return as_date(datetime.datetime.combine(_EPOCH, value))
    return float(value / _DAY) if isinstance(value, datetime.timedelta) else None


def level_name(value: Any) -> str:
    """The name of the group that a cell holds."""
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return unicodedata.normalize("NFC", text.strip())


def is_number(value: Any) -> bool:
    """Whether the value is a number, or text that Python reads as one."""
    if isinstance(value, np.datetime64 | np.timedelta64 | complex):
        return False
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def is_missing(value: Any) -> bool:
    """Whether the value is None, blank text, or NaN, NaT or pandas' NA, none of which equals itself."""
    if isinstance(value, str):
        return not value.strip()
    equal = value == value
    return value is None or not (equal is True or equal is np.True_)


def distinct(what: str, cells: list) -> list:
    """Each value once, in the order of its first row."""
    try:
        return list(dict.fromkeys(cells))
    except TypeError as error:
        raise InputError(
            f"{what} must hold real numbers, names of groups or dates, one in each row: {error}."
        ) from None


def objects(values: Any) -> np.ndarray:
    """A flat array that holds each of the values as it is."""
    return np.fromiter(values, dtype=object, count=len(values))


def iso_texts(moments: np.ndarray) -> list[str]:
    """Dates as text, all in the coarsest unit that loses no millisecond."""
    moments = (moments + np.timedelta64(500, "us")).astype("datetime64[ms]")
    unit: Any = next(unit for unit in ("D", "s", "ms") if (moments == moments.astype(f"datetime64[{unit}]")).all())
    return [text.replace("T", " ") for text in np.datetime_as_string(moments, unit).tolist()]
