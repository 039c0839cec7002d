"""The rows below a header, held by columns, so that a million of them take little more memory than their text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.parallel import chunks
from cgp.tables.cells import Row

BLOCK = 4096
"""Cells are Python objects only for this many rows at a time."""
_MOST_PADDING = 10_000_000
"""Short rows are padded to the header's width. A small file must not fill the memory in that way."""


@attrs.frozen(eq=False)
class Grid:
    """Rows that are cut or padded to one width."""

    columns: tuple[np.ndarray, ...]
    lines: np.ndarray
    last_lines: np.ndarray
    widths: np.ndarray
    """The number of cells that each row had."""
    filled_widths: np.ndarray
    """The same, without any empty cells at its end."""

    @classmethod
    def of(cls, rows: Iterator[Row], width: int, source: str, *, is_text: bool) -> "Grid":
        """Gather `rows`. Those of a workbook hold floats as well as text."""
        dtype: Any = np.dtypes.StringDType() if is_text else object
        parts: list[list[np.ndarray]] = [[np.empty(0, dtype)] for _ in range(width)]
        measures, padding = [np.empty((4, 0), int)], 0
        while block := list(itertools.islice(rows, BLOCK)):
            lines, cells, last_lines = zip(*block, strict=True)
            widths = list(map(len, cells))
            filled = [len(row) if row[-1] != "" else _filled_width(row) for row in cells]
            padding += width * len(block) - sum(widths)
            check_padding(padding - sum(map(len, parts[0])), source)
            measures.append(np.array([lines, last_lines, widths, filled]))
            present = itertools.zip_longest(*cells, fillvalue="")
            for part, column in zip(parts, itertools.chain(present, itertools.repeat([""] * len(block))), strict=False):
                part.append(np.array(column, dtype))
        # Each column's blocks are dropped as soon as they are joined.
        columns = tuple(np.concatenate(parts.pop(0)) for _ in range(width))
        return cls(columns, *np.hstack(measures))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> Row:
        """One row, as long as it was, up to the grid's width."""
        cells = [column[index] for column in self.columns[: self.widths[index]]]
        return Row(int(self.lines[index]), cells, int(self.last_lines[index]))

    def head(self, count: int) -> list[Row]:
        """The first rows."""
        return [self.row(index) for index in range(min(count, len(self)))]

    def select(self, rows: slice | np.ndarray) -> "Grid":
        """Some of the rows."""
        measures = (self.lines, self.last_lines, self.widths, self.filled_widths)
        return Grid(tuple(column[rows] for column in self.columns), *(each[rows] for each in measures))


def blocks(column: np.ndarray) -> Iterator[tuple[slice, list]]:
    """A column in parts: the rows of each, and its cells."""
    return ((part, column[part].tolist()) for part in chunks(len(column), BLOCK))


def cells_of(column: np.ndarray) -> Iterable:
    """The cells of a column, one after another."""
    return itertools.chain.from_iterable(cells for _, cells in blocks(column))


def check_padding(cells: int, source: str) -> None:
    """Refuse a table that would consist of far more absent cells than any real one."""
    if cells > _MOST_PADDING:
        raise InputError(
            f"{source} is not a table: its rows lack more than {_MOST_PADDING:,} cells. Save only the data."
        )


def _filled_width(cells: Sequence) -> int:
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index] != ""), 0)
