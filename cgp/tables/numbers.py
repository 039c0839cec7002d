"""Read a long column of numbers quickly.

Whether a cell is a number, and under which decimal mark, depends on where its digits stand and not on their values.
So each cell is reduced to a shape, as 1834.25 is to 1111.11, and only the few different shapes are examined.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from cgp.tables.cells import PLAIN, SYMBOLS, TO_PYTHON, Cell, Formula, is_missing, readings, split_symbol
from cgp.tables.grid import blocks

_BETWEEN_CELLS = "\0"  # Decoding has removed it from the text.
# A zero keeps its identity where it leads, since 0.125 cannot hold a thousands separator.
_LEADING_ZERO = re.compile(r"0(?<!\d0)")
_TO_SHAPE = str.maketrans("0123456789\x01", "11111111110")
_SIMPLE = re.compile(r"[-+]?[$€£¥]?[01.,' ]+(?:[eE][-+]?[01]+)?[%$€£¥]?")
"""A shape that Python reads, once its separators and symbol are gone."""


def count_shapes(column: np.ndarray) -> Counter[Cell]:
    """How many cells have each shape, in the order in which the shapes first occur."""
    counts: Counter[Cell] = Counter()
    for _, shapes in _in_blocks(column):
        counts.update(shapes)
    return counts


def first_row(column: np.ndarray, shapes: Collection[Cell]) -> int:
    """The first row that has one of these shapes, which must occur."""
    for start, found in _in_blocks(column):
        for row, shape in enumerate(found, start):
            if shape in shapes:
                return row
    raise LookupError(shapes)


def values(column: np.ndarray, shapes: Collection[Cell], mark: str) -> np.ndarray:
    """The cells as floats, without their symbols. Each of their `shapes` is missing, or a number under `mark`."""
    if mark == "." and all(isinstance(shape, str) and PLAIN.fullmatch(shape) for shape in shapes):
        with np.errstate(over="ignore"):
            return column.astype(float)
    missing = {shape for shape in shapes if is_missing(shape)}
    is_simple = all(isinstance(shape, str) and _SIMPLE.fullmatch(shape) for shape in shapes if shape not in missing)
    to_python = TO_PYTHON[mark] | str.maketrans("", "", SYMBOLS)
    result = np.empty(len(column))
    for part, cells in blocks(column):
        if is_simple:
            texts = ["nan" if cell in missing else cell for cell in cells] if missing else cells
            result[part] = list(map(float, _BETWEEN_CELLS.join(texts).translate(to_python).split(_BETWEEN_CELLS)))
        else:
            result[part] = [np.nan if cell in missing else readings(split_symbol(cell)[0])[mark] for cell in cells]
    return result


def rough_values(column: np.ndarray) -> np.ndarray:
    """Each cell under any decimal mark that makes it a number, and 0 where none does."""
    shapes = count_shapes(column)
    for mark in ".,":
        if all(is_missing(shape) or mark in readings(shape) for shape in shapes):
            return np.nan_to_num(values(column, shapes, mark))
    return np.array([next(iter(readings(cell).values()), 0.0) for _, cells in blocks(column) for cell in cells])


def share(shapes: Mapping[Cell, int], has_property: Callable[[Cell], bool]) -> float:
    """The share of the cells that have a property of their shape."""
    return sum(count for shape, count in shapes.items() if has_property(shape)) / sum(shapes.values())


def _in_blocks(column: np.ndarray) -> Iterator[tuple[int, list]]:
    """The first row of each block of a column, and the shapes in it."""
    for part, cells in blocks(column):
        yield part.start, list(map(_shape, cells)) if column.dtype == object else _shapes(cells)


def _shape(cell: Cell) -> Cell:
    """That of a workbook's cell."""
    return 1.0 if isinstance(cell, float) else cell if isinstance(cell, Formula) else _shapes([cell])[0]


def _shapes(texts: list[str]) -> list[str]:
    joined = _BETWEEN_CELLS.join(texts).replace("\x01", "\x02")
    return _LEADING_ZERO.sub("\x01", joined).translate(_TO_SHAPE).split(_BETWEEN_CELLS)
