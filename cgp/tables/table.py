"""A table of named columns, and its columns as numbers, dates or groups."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from cgp import names
from cgp.coding import Coding
from cgp.errors import InputError, suggest
from cgp.tables import dates, numbers
from cgp.tables.cells import (
    SIDES,
    Cell,
    Formula,
    as_text,
    is_date,
    is_missing,
    is_number,
    readings,
    split_limit,
    split_symbol,
)
from cgp.tables.grid import blocks, cells_of

Kind = Literal["numbers", "dates", "times", "text", "nothing"]

PLAIN_WITH_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
_UNSTATED_LIMIT = re.compile(r"[<>≤≥]=? ?[a-z]+|n\.?d\.?|b[dq]l|blo?q|l?lo[dq]|tntc", re.IGNORECASE)
_SAMPLED_CELLS = 20_000
"""A longer column's kind is judged from this many cells, spread evenly over it."""


@attrs.frozen(eq=False)
class Table:
    """The data rows of a file. A column without a name has the name ""."""

    source: str
    columns: tuple[str, ...]
    cells: tuple[np.ndarray, ...] = attrs.field(repr=False)  # One array for each column.
    row_numbers: np.ndarray = attrs.field(repr=False)
    """Where each row starts in the file."""
    last_lines: np.ndarray = attrs.field(repr=False)
    notes: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    _as_written: "Table | None" = attrs.field(default=None, repr=False)
    """The table that errors quote, where this one's cells were changed."""
    _counted: dict[int, Counter[Cell]] = attrs.field(factory=dict, init=False, repr=False)

    @property
    def lines(self) -> tuple[int, ...]:
        """`row_numbers` as a tuple."""
        return tuple(self.row_numbers.tolist())

    def find(self, name: str) -> int:
        """The position of a column."""
        return self.find_all([name])[0]

    def find_all(self, wanted: Sequence[str]) -> list[int]:
        """The positions of several columns, no two of which are the same."""
        found = names.match_columns(wanted, self.columns, where=self.source)
        if None in found:
            name = wanted[found.index(None)]
            garbled = not "".join(self.columns).isascii() and any("--encoding" in note for note in self.notes)
            hint = " The file is not UTF-8: give its encoding with --encoding." if garbled else ""
            raise InputError(f"{self.source} has no column {name!r}.{suggest(name, filter(None, self.columns))}{hint}")
        return [position for position in found if position is not None]

    def text(self, column: str | int) -> list[str]:
        """The cells of a column as they were written, without the spaces around them."""
        return list(map(as_text, cells_of(self.cells[self._position(column)])))

    def carried(self, column: str | int) -> np.ndarray:
        """A column as an array of text, with points in a column of numbers that has decimal commas."""
        cells = self.cells[self._position(column)]
        texts = np.array(self.text(column), np.dtypes.StringDType()) if cells.dtype == object else cells
        if not (np.strings.find(texts, ",") >= 0).any():
            return texts
        is_plain = all(is_missing(text) or PLAIN_WITH_COMMA.fullmatch(text) for text in cells_of(texts))
        if is_plain and ({self.decimal} if self.decimal else self._marks_anywhere) == {","}:
            return np.strings.replace(texts, ",", ".")
        return texts

    def kind(self, column: str | int) -> Kind:
        """What a column mostly holds."""
        position = self._position(column)
        cells = self.cells[position]
        sample = cells[:: 1 + len(cells) // _SAMPLED_CELLS]
        shapes = _present(numbers.count_shapes(sample)) or _present(self._shapes(position))
        if not shapes:
            return "nothing"
        if numbers.share(shapes, is_number) >= 0.5:
            return "numbers"
        if numbers.share(shapes, is_date) >= 0.5:
            return "times" if numbers.share(shapes, dates.is_time) > 0.5 else "dates"
        return "text"

    def distinct(self, column: str | int) -> list[str]:
        """Each different text in a column."""
        return list(dict.fromkeys(map(as_text, cells_of(self.cells[self._position(column)]))))

    def coded(self, column: str | int, coding: Coding) -> NDArray[np.float64]:
        """The values of an input as the numbers that a point holds, with NaN where one is missing."""
        position = self._position(column)
        if coding.levels:
            return self._converted(position, functools.cache(lambda text: _code(text, coding)), coding.levels)
        if coding.is_date:
            return self._dates(position)
        if self.kind(position) == "times":
            return self._converted(position, dates.time_in_days)
        return self.numbers(position)

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """The values of a column, with NaN where one is missing."""
        position = self._position(column)
        cells, shapes = self.cells[position], _present(self._shapes(position))
        symbols = {shape: split_symbol(shape)[1] for shape in shapes}
        options = {shape: readings(split_symbol(shape)[0]) for shape in shapes}
        if unusable := {shape for shape in shapes if not options[shape]}:
            row = numbers.first_row(cells, unusable)
            raise self._error(position, row, _why_unusable(cells[row]))

        symbol = next(iter(symbols.values()), "")
        if others := {shape for shape in shapes if symbols[shape] != symbol}:
            problem = "differs from the rows above in its percent or currency sign."
            raise self._error(position, numbers.first_row(cells, others), problem)
        mark = self.decimal or self._decimal_mark(position, options)
        if others := {shape for shape in shapes if mark not in options[shape]}:
            cause = "--decimal gives" if self.decimal else "other rows have"
            problem = f"is not a number with the decimal mark {mark!r}, which {cause}."
            raise self._error(position, numbers.first_row(cells, others), problem)

        values = numbers.values(cells, self._shapes(position), mark)
        for row in np.flatnonzero(np.isinf(values))[:1].tolist():
            raise self._error(position, row, _why_unusable(cells[row]))
        return values / 100 if symbol == "%" else values

    def censored_numbers(self, column: str | int) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """The values of a column in which a cell may be a limit, and -1 for each such as <2, 1 for >2, and else 0."""
        position = self._position(column)
        cells = self.cells[position]
        if not any(split_limit(shape)[1] for shape in self._shapes(position)):
            return self.numbers(position), np.zeros(len(cells), np.int8)
        bare, sides = zip(*map(split_limit, cells_of(cells)), strict=True)
        columns = (*self.cells[:position], np.array(bare, cells.dtype), *self.cells[position + 1 :])
        return attrs.evolve(self, cells=columns, as_written=self).numbers(position), np.array(sides, np.int8)

    def sides(self, position: int) -> NDArray[np.int8]:
        """A column that marks censored rows: -1 for below, 1 for above, and 0 for an exact reading or an empty cell."""
        texts = self.text(position)
        known = {text: _side(text) for text in set(texts)}
        for row in (row for row, text in enumerate(texts) if known[text] is None):
            problem = (
                "does not say on which side the reading lay. Write -1 or < for below, 1 or > for above, or else 0."
            )
            raise self._error(position, row, problem)
        return np.array([known[text] for text in texts], np.int8)

    def guess_about_dates(self, position: int, days: np.ndarray) -> str | None:
        """A note on how a column of dates was read as `days`, if its century or its order is a guess."""
        if not any(map(dates.has_short_year, _present(self._shapes(position)))):
            return None
        return dates.guess(repr(self.columns[position]), self.text(position), days)

    def _decimal_mark(self, position: int, options: dict[Cell, dict[str, float]]) -> str:
        """The mark that the column shows, else the one that the rest of the table shows."""
        if shown := _marks_shown(self._shapes(position)):
            return max(".,", key=shown.__getitem__)
        doubtful = {shape for shape, by_mark in options.items() if by_mark["."] != by_mark[","]}
        if not doubtful:
            return "."
        row = numbers.first_row(self.cells[position], doubtful)
        has_point = "." in (cell := self.cells[position][row])
        # Programs that separate with commas write decimal points.
        if has_point and self.separator == ",":
            return "."
        if len(self._marks_anywhere) == 1:
            return next(iter(self._marks_anywhere))
        if has_point and self.separator != ";" and not self._marks_anywhere:
            return "."
        point, comma = (as_text(readings(split_symbol(cell)[0])[mark]) for mark in ".,")
        raise self._error(
            position, row, f"is ambiguous. Give --decimal point to read {point}, or --decimal comma for {comma}."
        )

    @functools.cached_property
    def _marks_anywhere(self) -> set[str]:
        numeric = (i for i in range(len(self.columns)) if self.kind(i) == "numbers")
        return {mark for position in numeric for mark in _marks_shown(self._shapes(position))}

    def _dates(self, position: int) -> np.ndarray:
        cells = self.cells[position]
        if (days := dates.plain_iso_in_days(cells, self._shapes(position))) is not None:
            return days
        try:
            day_first = dates.is_day_first(map(as_text, cells_of(cells))) if self.day_first is None else self.day_first
        except dates.DateError as error:
            text, problem = error.args
            raise self._error(position, self.text(position).index(text), problem) from None
        return self._converted(position, lambda text: dates.date_in_days(text, day_first))

    def _converted(self, position: int, convert: Callable[[str], float], kept: Sequence[str] = ()) -> np.ndarray:
        """Each cell through `convert`. One that looks missing is NaN, unless it is among those `kept`."""
        values = np.empty(len(self.row_numbers))
        for part, cells in blocks(self.cells[position]):
            known = dict.fromkeys(cells, np.nan)
            for cell in known:
                try:
                    if isinstance(cell, Formula):
                        raise InputError(_why_unusable(cell))
                    if not is_missing(cell) or cell in kept:
                        known[cell] = convert(as_text(cell))
                except (dates.DateError, InputError) as error:
                    raise self._error(position, part.start + cells.index(cell), error.args[-1]) from None
            values[part] = list(map(known.__getitem__, cells))
        return values

    def _shapes(self, position: int) -> Counter[Cell]:
        if position not in self._counted:
            self._counted[position] = numbers.count_shapes(self.cells[position])
        return self._counted[position]

    def _position(self, column: str | int) -> int:
        return self.find(column) if isinstance(column, str) else column

    def _error(self, position: int, row: int, problem: str) -> InputError:
        place = f"{self.source}, row {self.row_numbers[row]}, column {self.columns[position]!r}"
        return InputError(f"{place}: {as_text((self._as_written or self).cells[position][row])[:60]!r} {problem}")


def _side(text: str) -> int | None:
    word = re.sub(r"[.,]0+$", "", text.lower().replace("−", "-"))
    return 0 if is_missing(text) else SIDES.get(word)


def _present(shapes: Mapping[Cell, int]) -> dict[Cell, int]:
    return {shape: count for shape, count in shapes.items() if not is_missing(shape)}


def _marks_shown(shapes: Mapping[Cell, int]) -> Counter[str]:
    """For each decimal mark, the number of cells that can have only that one."""
    shown: Counter[str] = Counter()
    for shape, count in shapes.items():
        if len(by_mark := readings(split_symbol(shape)[0])) == 1:
            shown[next(iter(by_mark))] += count
    return shown


def _code(text: str, coding: Coding) -> float:
    try:
        return coding.number(text)
    except InputError:
        raise InputError(f"is an unknown group: the model's levels are {coding.listed_levels()}.") from None


def _why_unusable(cell: Cell) -> str:
    if isinstance(cell, Formula):
        return "is a formula with no saved value. Open the workbook in a spreadsheet program and save it again."
    if is_date(cell):
        return "is a date or time, where a number is needed."
    if split_limit(cell)[1]:
        return "is a limit, which only the target of a fit can hold. Write a number, or leave the cell empty."
    if _UNSTATED_LIMIT.fullmatch(as_text(cell)):
        return "does not say what the limit was. In the target, write the limit as a number, as in <0.5."
    problem = "is not finite" if is_number(cell) else "is not a number"
    return f"{problem}. Correct it, leave the cell empty if the value is missing, or delete a row that is not data."
