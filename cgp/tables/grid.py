"""The rows below a header, held by columns, so that a million of them take little more memory than their text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.parallel import chunks
from cgp.tables.cells import Batch, Row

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
    def of(cls, rows: Iterable[Row | Batch], width: int, source: str, *, is_text: bool) -> "Grid":
        """Gather `rows`, of which no batch is wider than `width`. Those of a workbook hold floats as well as text."""
        dtype: Any = np.dtypes.StringDType() if is_text else object
        parts: list[list[np.ndarray]] = [[np.empty(0, dtype)] for _ in range(width)]
        measures, padding = [np.empty((4, 0), int)], 0
        for present, measure in _by_columns(rows):
            count, widths = measure.shape[1], measure[2]
            padding += (width - 1) * count - int(widths.sum())
            check_padding(padding, source)
            measures.append(measure)
            for part, column in zip(parts, itertools.chain(present, itertools.repeat([""] * count)), strict=False):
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


def _by_columns(rows: Iterable[Row | Batch]) -> Iterator[tuple[Iterable, np.ndarray]]:
    """The columns of some rows at a time, and for each of the rows the four measures that a grid keeps."""
    for kind, run in itertools.groupby(rows, type):
        while block := list(itertools.islice(run, 1 if kind is Batch else BLOCK)):
            if isinstance(batch := block[0], Batch):
                lines = batch.line + np.arange(len(batch.columns[0]))
                widths = np.full(len(lines), len(batch.columns))
                yield batch.columns, np.array([lines, lines, widths, _filled_widths(batch.columns)])
            else:
                starts, cells, ends = zip(*block, strict=True)
                measures = [starts, ends, list(map(len, cells)), list(map(_filled_width, cells))]
                yield itertools.zip_longest(*cells, fillvalue=""), np.array(measures)


def _filled_widths(columns: list[list[str]]) -> np.ndarray:
    widths = np.zeros(len(columns[0]), int)
    for index in reversed(range(len(columns))):
        widths[(widths == 0) & np.fromiter(map(bool, columns[index]), bool)] = index + 1
        if widths.all():
            break
    return widths


def _filled_width(cells: Sequence) -> int:
    return next((index + 1 for index in reversed(range(len(cells))) if cells[index] != ""), 0)
