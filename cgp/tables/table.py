"""A table of named columns, and its columns as numbers."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from cgp.errors import InputError, suggest
from cgp.tables.cells import (
    Cell,
    Formula,
    as_text,
    fold_accents,
    fold_case,
    is_date,
    is_missing,
    is_number,
    readings,
    split_symbol,
)

Kind = Literal["numbers", "dates", "text", "nothing"]

PLAIN_WITH_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
CONVERT_DATES = (
    "To use dates or times, convert them to numbers, such as days since a fixed date: "
    "in a spreadsheet, =A2-DATE(2020,1,1) formatted as a number."
)


@attrs.frozen
class Table:
    """The data rows of a file. A column without a name has the name ""."""

    source: str
    columns: tuple[str, ...]
    cells: tuple[tuple[Cell, ...], ...] = attrs.field(repr=False)  # One tuple for each column.
    lines: tuple[int, ...] = attrs.field(repr=False)
    notes: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None

    def find(self, name: str) -> int:
        """The position of a column: by its exact name, else whatever its case and spacing, else its accents."""
        for fold in (lambda text: unicodedata.normalize("NFC", text.strip()), fold_case, fold_accents):
            matches = [i for i, column in enumerate(self.columns) if column and fold(column) == fold(name)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                listed = " and ".join(f"{self.columns[i]!r} (column {i + 1})" for i in matches)
                raise InputError(f"{self.source} has more than one column named {name!r}: {listed}. Rename one.")
        garbled = not all(column.isascii() for column in self.columns) and any("--encoding" in n for n in self.notes)
        hint = " The file is not UTF-8: give its encoding with --encoding." if garbled else ""
        raise InputError(f"{self.source} has no column {name!r}.{suggest(name, filter(None, self.columns))}{hint}")

    def text(self, column: str | int) -> list[str]:
        """The cells of a column as they were written, without the spaces around them."""
        return [as_text(cell) for cell in self.cells[self._position(column)]]

    def text_with_points(self, column: str | int) -> list[str]:
        """`text`, but with points in a column of numbers that has decimal commas."""
        texts = self.text(column)
        marks = {self.decimal} if self.decimal else self._marks_anywhere
        if marks == {","} and all(is_missing(text) or PLAIN_WITH_COMMA.fullmatch(text) for text in texts):
            return [text.replace(",", ".") for text in texts]
        return texts

    def kind(self, column: str | int) -> Kind:
        """What a column mostly holds."""
        present = [cell for cell in self.cells[self._position(column)] if not is_missing(cell)]
        if not present:
            return "nothing"
        if 2 * sum(map(is_number, present)) >= len(present):
            return "numbers"
        return "dates" if 2 * sum(map(is_date, present)) >= len(present) else "text"

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """The values of a column, with NaN where one is missing."""
        position = self._position(column)
        present = {row: split_symbol(cell) for row, cell in enumerate(self.cells[position]) if not is_missing(cell)}
        options = {row: readings(cell) for row, (cell, _) in present.items()}
        for row, by_mark in options.items():
            if not by_mark or not all(map(math.isfinite, by_mark.values())):
                raise self._error(position, row, _why_unusable(self.cells[position][row]))

        symbol = next((symbol for _, symbol in present.values()), "")
        mark = self.decimal or self._decimal_mark(position, options)
        values = np.full(len(self.lines), np.nan)
        for row, by_mark in options.items():
            if present[row][1] != symbol:
                raise self._error(position, row, "differs from the rows above in its percent or currency sign.")
            if mark not in by_mark:
                cause = "--decimal gives" if self.decimal else "other rows have"
                raise self._error(position, row, f"is not a number with the decimal mark {mark!r}, which {cause}.")
            values[row] = by_mark[mark]
        return values / 100 if symbol == "%" else values

    def _decimal_mark(self, position: int, options: dict[int, dict[str, float]]) -> str:
        """The mark that the column shows, else the one that the rest of the table shows."""
        if shown := _marks_shown(options.values()):
            return max(".,", key=shown.count)
        doubtful = next((row for row, by_mark in options.items() if by_mark["."] != by_mark[","]), None)
        if doubtful is None:
            return "."
        has_point = "." in as_text(self.cells[position][doubtful])
        # Programs that separate with commas write decimal points.
        if has_point and self.separator == ",":
            return "."
        if len(self._marks_anywhere) == 1:
            return next(iter(self._marks_anywhere))
        if has_point and self.separator != ";" and not self._marks_anywhere:
            return "."
        point, comma = (as_text(options[doubtful][mark]) for mark in ".,")
        raise self._error(
            position, doubtful, f"is ambiguous. Give --decimal point to read {point}, or --decimal comma for {comma}."
        )

    @functools.cached_property
    def _marks_anywhere(self) -> set[str]:
        numeric = (cells for i, cells in enumerate(self.cells) if self.kind(i) == "numbers")
        return set(_marks_shown(readings(split_symbol(cell)[0]) for cells in numeric for cell in cells))

    def _position(self, column: str | int) -> int:
        return self.find(column) if isinstance(column, str) else column

    def _error(self, position: int, row: int, problem: str) -> InputError:
        place = f"{self.source}, row {self.lines[row]}, column {self.columns[position]!r}"
        return InputError(f"{place}: {as_text(self.cells[position][row])[:60]!r} {problem}")


def _marks_shown(options: Iterable[dict[str, float]]) -> list[str]:
    """The decimal mark of each cell that can have only one."""
    return [next(iter(by_mark)) for by_mark in options if len(by_mark) == 1]


def _why_unusable(cell: Cell) -> str:
    if isinstance(cell, Formula):
        return "is a formula with no saved value. Open the workbook in a spreadsheet program and save it again."
    if is_date(cell):
        return f"is a date or time. {CONVERT_DATES}"
    problem = "is not finite" if is_number(cell) else "is not a number"
    return f"{problem}. Correct it, leave the cell empty if the value is missing, or delete a row that is not data."
