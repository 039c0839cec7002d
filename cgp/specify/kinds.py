"""Tell from an input's values whether it holds numbers, dates or groups."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgp import limits
from cgp.coding import Coding, as_date, as_duration, days_of, distinct, is_missing, is_number, level_name
from cgp.errors import InputError, warn
from cgp.specify.frames import Column, holds_numbers

ROWS_THAT_SHOW_A_LABEL = 8
"""So many rows with a different text in each are an identifier or a remark, and no groups."""
_COMPARED_DATES = 10_000
"""Sorting more rows than the first so many would take time, and tell nothing new."""
_UNREAD_VALUE = re.compile(
    r"[-+−]?[$€£]?\d[\d ',.]*[%$€£]?|\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T].*)?|\d+:\d\d(?::\d\d\S*)?"
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4}"
)
"""A number, date or time in a local spelling, such as 1,5 or 31/01/2024."""


def recognise(name: str, columns: Sequence[Column], stated: Any) -> Coding:
    """The coding of an input, from its columns in the data and from its entry in the domain, if it has one."""
    columns = [column for column in columns if len(column.values)]
    entry = list(stated) if isinstance(stated, tuple) else []
    if not columns:
        has_dates = any(as_date(each) is not None for each in entry)
        return Coding(name, is_date=True) if has_dates else Coding(name, _stated_levels(name, entry))
    first = columns[0]
    if first.values.dtype.kind in "mM":
        _warn_of_merged_dates(first)
        return Coding(name, is_date=first.values.dtype.kind == "M")
    if levels := _stated_levels(name, entry):
        return Coding(name, levels)

    cells = _cells(first)
    plain = [cell for cell in cells if is_number(cell) or as_duration(cell) is not None]
    dates = [cell for cell in cells if as_date(cell) is not None]
    # A few words among numbers or dates are slips, which reading the column will name.
    least = len(cells) if first.categories is not None else len(cells) / 2
    if len(plain) >= least:
        if first.categories is not None:
            warn(
                f"{first.what} is categorical, but all of its categories are numbers, so it is used as a number. "
                "To make groups of them, put a letter before each. To say that it is a number, convert it to one."
            )
        return Coding(name)
    if len(dates) >= least:
        return Coding(name, is_date=True)
    if first.categories is None:
        _check_groups(first, cells)
    return Coding(name, _levels(columns))


def _warn_of_merged_dates(column: Column) -> None:
    """A count of days since 1970 has no digits left for less than a microsecond."""
    given = column.values[:_COMPARED_DATES]
    if given.dtype.kind == "M" and len(np.unique(days_of(given))) < len(np.unique(given)):
        warn(
            f"{column.what} holds dates less than a microsecond apart, which are taken as one. "
            "Subtract the first date, since durations keep their nanoseconds."
        )


def _cells(column: Column) -> list:
    """The different values that are not missing. Numbers need no closer look."""
    cells = [] if holds_numbers(column.values) else distinct(column.what, column.values.tolist())
    return [cell for cell in cells if not is_missing(cell)]


def _stated_levels(name: str, entry: list) -> tuple[str, ...]:
    """The groups that the domain lists, or none if its entry is a range."""
    if all(is_number(each) or as_date(each) is not None or as_duration(each) is not None for each in entry):
        return ()
    if len(entry) == 2 and all(_UNREAD_VALUE.fullmatch(str(each)) for each in entry):
        raise InputError(f"domain gives {name!r} the ends {entry!r:.80}. Write them as 1.5 or '2024-01-31'.")
    levels = tuple(map(level_name, entry))
    if len(set(levels)) < len(levels) or any(map(is_missing, entry)):
        raise InputError(f"domain must list each group of {name!r} once, by its name, not as {entry!r:.80}.")
    limits.GROUPS.check(len(levels))
    return levels


def _check_groups(column: Column, cells: list) -> None:
    """Refuse text that would make groups only by mistake."""
    remedy = "If they are groups, make the column categorical, or list them in domain."
    for cell in cells:
        if not isinstance(cell, str) and not is_number(cell):
            raise InputError(f"{column.what} must hold real numbers, names of groups or dates, not {cell!r:.60}.")
    unread = [cell for cell in cells if _UNREAD_VALUE.fullmatch(str(cell).strip())]
    if 2 * len(unread) > len(cells):
        raise InputError(
            f"{column.what} holds text such as {unread[0]!r}: convert it to real numbers or dates first. {remedy}"
        )
    if len(cells) == len(column.values) >= ROWS_THAT_SHOW_A_LABEL:
        raise InputError(
            f"{column.what} holds a different text in each row, not real numbers or dates. "
            f"Leave it out if it only labels the rows. {remedy}"
        )


def _levels(columns: Sequence[Column]) -> tuple[str, ...]:
    """The groups that occur: in the order of the first column's categories, and otherwise sorted."""
    present = {level_name(cell) for column in columns for cell in _cells(column)}
    limits.GROUPS.check(len(present))
    ordered = [level for level in dict.fromkeys(map(level_name, columns[0].categories or ())) if level in present]
    return (*ordered, *sorted(present.difference(ordered)))
