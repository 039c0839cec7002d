"""Read dates and times in their usual spellings, as days."""

import datetime
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cgp.coding import as_date, days_of, is_number, iso_texts, moments_of

_DATE_AND_TIME = re.compile(r"(?:(.*?)(?:T|,? (?:at )?|:))??(\d+:\d\d.*|\d\d? ?[ap]\.?m\.?)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(?:[^\W\d]+\.?,? )?(\d\d?) ?[-/. ] ?(\d\d?) ?[-/. ] ?(\d\d|\d{4})\.?")
_YEAR_FIRST = re.compile(r"\d{4}\D|\d{8}$")
_THREE_PAIRS = re.compile(r"\d\d([-/.])(0[1-9]|1[0-2])\1(0[1-9]|[12]\d|3[01])")
"""A date that could also be a year, a month and a day."""
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_ZONE_BEFORE_OFFSET = re.compile(r"(?:UTC|GMT) ?(?=[+-]\d)")
_LONGEST_TEXT = 60
_MONTHS, _SECONDS_IN_A_DAY = 12, 86_400
# A field that a text leaves out comes from the default, so two of them reveal it.
_DEFAULTS = datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 1)


class DateError(Exception):
    """A text that cannot be read: its arguments are the text, and the rest of a sentence about it."""


def is_day_first(texts: Iterable[str]) -> bool:
    """Whether the day stands before the month in dates such as 01/02/2024, by what a whole column shows."""
    shown: dict[bool, str] = {}
    doubtful = None
    for text in _one_for_each_hour(texts):
        if not (found := _YEAR_LAST.fullmatch(_split(text)[0])):
            continue
        first, second, last = map(int, found.groups())
        if len(found[3]) == 2 and second <= _MONTHS and 1 <= last <= 31 and len(found[1]) == 2 and "-" in found[0]:
            doubtful = doubtful or text  # 24-01-31 can also start with its year.
        elif (first > _MONTHS) != (second > _MONTHS):
            shown.setdefault(first > _MONTHS, text)
        elif first != second and first <= _MONTHS:
            doubtful = doubtful or text
        if len(shown) == 2:
            other = next(iter(shown.values()))
            raise DateError(text, f"has day and month in another order than {other!r}. Write all dates in one way.")
    if doubtful and not shown:
        raise DateError(doubtful, "is ambiguous. Give --day-first or --month-first, or write dates as 2024-01-31.")
    return True in shown


def has_short_year(text: Any) -> bool:
    """Whether a date leaves out its century."""
    return isinstance(text, str) and not re.search(r"\d{4}", _split(text)[0])


def guess(where: str, texts: Sequence[str], days: np.ndarray) -> str | None:
    """A note on how the dates with short years were read, by the first and the last of them."""
    short = {text: day for text, day in zip(texts, days.tolist(), strict=True) if day == day and has_short_year(text)}
    if not short:
        return None
    ends = dict.fromkeys(pick(short, key=short.__getitem__) for pick in (min, max))
    read = " and ".join(f"{text!r} as {iso_texts(moments_of(np.floor([short[text]])))[0]}" for text in ends)
    may_lead = all(_THREE_PAIRS.fullmatch(_split(text)[0]) for text in short)
    guessed = "their century, and that the year comes last, are guesses" if may_lead else "their century is a guess"
    return f"The years in {where} have two digits, so {guessed}. Read {read}. If that is wrong, write 2024-01-31."


def plain_iso_in_days(column: np.ndarray, shapes: Iterable) -> np.ndarray | None:
    """A whole column at once, if all of it is valid, has one of these shapes, and is ISO 8601 without a zone."""
    if column.dtype == object or not all(_PLAIN_ISO.fullmatch(shape) for shape in shapes):
        return None
    try:
        return days_of(column.astype("datetime64[us]"))
    except ValueError:
        return None


def date_in_days(text: str, day_first: bool) -> float:
    """The days since 1970 of a date, with its time if it has one."""
    if (days := as_date(text)) is not None:
        return days
    date, time = _split(text)
    try:
        if len(text) > _LONGEST_TEXT:
            raise ValueError(text)
        return _date(date, day_first) + (_time(time) if time else 0.0)
    except (ValueError, OverflowError):
        if is_number(text):
            raise DateError(text, "is not a date, but a number. In a spreadsheet, format it as a date.") from None
        order = f" with the {'day' if day_first else 'month'} first" if _YEAR_LAST.fullmatch(date) else ""
        raise DateError(text, f"is not a date{order}. Write it as 2024-01-31, or as 2024-01-31 14:30+01:00.") from None


def time_in_days(text: str) -> float:
    """A time of day, or a duration in hours, minutes and seconds."""
    if found := _DURATION.fullmatch(text):
        hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
        return (3600 * hours + 60 * minutes + seconds) / _SECONDS_IN_A_DAY
    try:
        if is_time(text) and len(text) <= _LONGEST_TEXT:
            return _time(text)
    except (ValueError, OverflowError):
        pass
    raise DateError(text, "is not a time, such as 14:30 or 2:30:15 pm.")


def is_time(text: Any) -> bool:
    """Whether the text is a time without a date."""
    return isinstance(text, str) and bool(text) and not _split(text)[0]


def _one_for_each_hour(texts: Iterable[str]) -> Iterable[str]:
    first: dict[str, str] = {}
    for text in texts:
        first.setdefault(text.partition(":")[0], text)
    return first.values()


def _split(text: str) -> tuple[str, str]:
    """The date and the time. Parsing is slow, and a long column has few different ones of either."""
    found = _DATE_AND_TIME.fullmatch(text) if len(text) <= _LONGEST_TEXT else None
    return (found[1] or "", found[2]) if found else (text, "")


@functools.lru_cache(maxsize=100_000)
def _date(text: str, day_first: bool) -> float:
    from dateutil import parser

    spelled = re.sub("[年月]", "-", text).removesuffix("日").rstrip("-")
    if re.fullmatch(r"[\d.,+-]*", spelled) and not re.fullmatch(r"\d{8}|\d+([-.])\d+\1\d+\.?|\d\d?-\d{4}", spelled):
        raise ValueError("a number is no date")
    year_first = bool(_YEAR_FIRST.match(spelled))
    options: dict[str, Any] = {"dayfirst": day_first and not year_first, "yearfirst": year_first, "ignoretz": True}
    moment, control = (parser.parse(spelled, default=default, **options) for default in _DEFAULTS)
    if moment != control:
        raise ValueError("it lacks a year or a month")
    # The parser swaps day and month where that makes a date of an impossible one.
    if (found := _YEAR_LAST.fullmatch(spelled)) and moment.day != int(found[1 if day_first else 2]):
        raise ValueError("day and month are swapped")
    if year_first and (found := re.fullmatch(r"\d{4}\D?(\d\d)\D?\d\d", spelled)) and moment.month != int(found[1]):
        raise ValueError("day and month are swapped")
    return as_date(moment) or 0.0


@functools.lru_cache(maxsize=100_000)
def _time(text: str) -> float:
    from dateutil import parser

    # The parser reads UTC+3 as POSIX does, as three hours west.
    spelled = _ZONE_BEFORE_OFFSET.sub("", text)
    moment = parser.parse(spelled, default=datetime.datetime(1970, 1, 1), tzinfos=_offset)
    if moment.date() != datetime.date(1970, 1, 1):
        raise ValueError("a part of the date follows the time")
    return as_date(moment) or 0.0


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:
        raise ValueError("a name such as CST stands for several zones")
    return seconds
