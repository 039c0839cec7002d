"""Dates in a text. A point holds one as days since 1970."""

import datetime
import re

from cgp.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_UNQUOTED = re.compile(r"(?:\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2\d{4})(?![\d.])")


def days(text: str) -> float:
    """An ISO date or time in days since 1970. One without a time zone counts as UTC."""
    try:
        moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'{text!r} is not a date. Write one as "2024-03-01" or "2024-03-01 14:30".') from None
    return (moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _EPOCH) / datetime.timedelta(days=1)


def refuse_unquoted(text: str, position: int) -> None:
    """Refuse a date without quotes at `position`, which would be read as arithmetic: 2024-03-01 is 2020."""
    if found := _UNQUOTED.match(text, position):
        raise InputError(f'{found[0]} would be read as arithmetic. Put a date between quotes, as in "2024-03-01".')
