"""Find the table in a grid of cells: its header, its data rows, and what surrounds them."""

import math
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cgp.errors import InputError
from cgp.names import fold
from cgp.tables.cells import Batch, Cell, Row, as_text, is_missing, is_number, is_reading, is_word
from cgp.tables.grid import Grid, cells_of
from cgp.tables.numbers import rough_values

SEARCHED_ROWS = 200
MOST_ROWS_WITH_A_TOTAL = 100_000
"""A longer table comes from a program, which labels its totals, and summing its columns takes seconds."""
BASE_UNIT = (
    r"(?:[nµμumcdhkMG]?(?:m|g|s|A|K|N|Pa|J|W|V|Hz|[lL]|mol|bar|eV|Ω|Wh)|(?:°|deg ?)[CF]?|[CF%‰$€£]|rad|ppm|ppb|psi|rpm"
    r"|atm|dB|USD|EUR|in|ft|lbs?|[hdt]|(?:sec|second|min|minute|hr|hour|day|week|month|yr|year)s?)(?:\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"\[.*\]|\(\D.*\)|(?:1/)?{BASE_UNIT}(?:[/*·. ]{BASE_UNIT}){{0,9}}")
TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計):?", re.I)
STATISTIC = re.compile(r"(?:mean|average|avg|median|min|max|count|sd|std|stdev|mittelwert|moyenne)[.:]?", re.I)
COMMENT = re.compile(r"#(?:\s|$)")
FOOTNOTE = re.compile(r"[*©†]|(?:source|notes?|end|exported|generated)\b|\(?\d+ rows?\b", re.I)


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> int | None:
    """The position of the row that names the columns."""
    rows = rows[:SEARCHED_ROWS]
    numbers = [sum(map(is_reading, row.cells)) for row in rows]
    hits = [count_expected(row, expected) if any(map(is_word, row.cells)) else 0 for row in rows]
    usual = statistics.median_low([count for count in numbers if count] or [1])
    start = hits.index(max(hits, default=0)) if rows else 0
    # A row with an expected name is not data, whatever numbers name its other columns.
    first_data = next((i for i in range(start, len(rows)) if numbers[i] >= usual and not hits[i]), None)

    def merit(i: int) -> tuple[int, ...]:
        cells = rows[i].cells
        names = sum(is_word(cell) or is_number(cell) for cell in cells)
        return names > usual / 2, hits[i], not _is_units(cells), names, -i if first_data is None else i

    return max((i for i in range(len(rows))[:first_data] if any(map(is_word, rows[i].cells))), key=merit, default=None)


def count_expected(row: Row, expected: Sequence[str]) -> int:
    return len({fold(name) for name in expected} & {fold(name) for name in header_names(row)})


def header_names(header: Row) -> list[str]:
    names = [" ".join(as_text(cell).split()) for cell in header.cells]
    # numpy.savetxt writes its header as a comment.
    return [names[0].removeprefix("# "), *names[1:]]


def data_rows(header: Row, below: Iterable[Row | Batch], source: str, *, is_text: bool) -> tuple[Grid, list[str]]:
    """The rows below the header that hold data, and a note on each of the others."""
    skipped: dict[int, str] = {}
    comments: list[int] = []
    # One more column than the header has room for row names.
    rows = Grid.of(_sifted(header, below, skipped, comments), len(header.cells) + 1, source, is_text=is_text)
    if comments and 2 * len(comments) <= len(rows) + len(skipped):  # Otherwise they are labels, such as "# 12".
        skipped |= dict.fromkeys(comments, "is a comment")
        rows = rows.select(~np.isin(rows.lines, comments))
    numeric = {i for row in rows.head(SEARCHED_ROWS) for i, cell in enumerate(row.cells) if is_reading(cell)}
    if len(rows) and _starts_with_units(rows, numeric):
        skipped[rows.row(0).line] = "holds units"
        rows = rows.select(slice(1, None))
    for _ in range(min(len(rows) - 1, SEARCHED_ROWS)):
        if not (reason := _footer_kind(rows, len(header.cells), numeric)):
            break
        skipped[rows.row(-1).line] = reason
        rows = rows.select(slice(-1))
    notes = [f"Skipped row {line}, which {reason}." for line, reason in sorted(skipped.items())]
    if len(notes) > 5:
        notes[4:] = [f"Skipped {len(notes) - 4} more rows that hold no data."]
    if 3 < len(rows) <= MOST_ROWS_WITH_A_TOTAL and numeric and all(_is_sum(rows.columns[i]) for i in numeric):
        notes.append(f"Row {rows.lines[-1]} is the sum of the rows above it. Delete it if it is a row of totals.")
    return rows, notes


def _sifted(
    header: Row, rows: Iterable[Row | Batch], skipped: dict[int, str], comments: list[int]
) -> Iterator[Row | Batch]:
    """The rows, without repeats of the header. Those, and the lines that look like comments, are noted on the way."""
    for row in rows:
        if isinstance(row, Batch):
            yield from [row] if _is_all_data(row, header) else _sifted(header, row.rows(), skipped, comments)
        elif row.cells == header.cells:
            skipped[row.line] = "repeats the header"
        else:
            if COMMENT.match(as_text(row.cells[0])):
                comments.append(row.line)
            yield row


def _is_all_data(batch: Batch, header: Row) -> bool:
    may_repeat_header = all(name in column for name, column in zip(header.cells, batch.columns, strict=False))
    return (
        len(batch.columns) <= len(header.cells) + 1 and not may_repeat_header and "#" not in "".join(batch.columns[0])
    )


def _starts_with_units(rows: Grid, numeric: set[int]) -> bool:
    first = rows.row(0).cells
    # A dash is the unit of a pure number, unless the file also marks missing values with it.
    if set(first) - {""} == {"-"}:
        return not any((column[1:] == "-").any() for column in rows.columns)
    return _is_units([cell for i, cell in enumerate(first) if i in numeric])


def _is_units(cells: Sequence[Cell]) -> bool:
    present = [as_text(cell) for cell in cells if not is_missing(cell)]
    return bool(present) and all(UNIT.fullmatch(text) and not is_number(text) for text in present)


def _footer_kind(rows: Grid, width: int, numeric: set[int]) -> str | None:
    """Why the last row is not data, if it is not."""
    last = rows.row(-1)
    filled = {i: as_text(cell) for i, cell in enumerate(last.cells) if cell != ""}
    column, label = next(((i, text) for i, text in filled.items() if is_word(text)), (0, ""))
    if not label or (rows.columns[column][:-1] == label).any():
        return None
    set_apart = last.line > rows.last_lines[-2] + 1
    # "Average" can also name a sample, so in a text column it needs more evidence.
    if TOTAL.fullmatch(label) or (
        STATISTIC.fullmatch(label)
        and (column in numeric or set_apart or any(_is_mean(rows.columns[i]) for i in numeric))
    ):
        return f"is a summary ({label!r})"
    if not any(map(is_reading, last.cells)) and (FOOTNOTE.match(label) or (set_apart and len(filled) == 1 < width)):
        return f"is a footnote ({label[:40]!r})"
    return None


def _is_sum(column: np.ndarray) -> bool:
    above, last = _above_and_last(column)
    return last != 0 and math.isclose(last, above, rel_tol=1e-4)


def _is_mean(column: np.ndarray) -> bool:
    above, last = _above_and_last(column)
    return last != 0 and math.isclose(last, above / (len(column) - 1), rel_tol=1e-2)


def _above_and_last(column: np.ndarray) -> tuple[float, float]:
    """The sum of a column without its last cell, and that cell."""
    values = rough_values(column)
    with np.errstate(all="ignore"):
        return float(values[:-1].sum()), float(values[-1])


def has_row_names(header: Row, rows: Grid) -> bool:
    """Whether each row starts with a label that the header leaves out, as R's write.table has it."""
    if (rows.widths != len(header.cells) + 1).any():
        return False
    labels = set(map(as_text, cells_of(rows.columns[0])))
    return len(labels) == len(rows) and all(
        label.isdigit() or (is_word(label) and not any(mark in label for mark in ",;")) for label in labels
    )


def check_widths(header: Row, rows: Grid, source: str) -> list[str]:
    """Refuse a row that is longer than the header, since its cells may have shifted; note shorter ones."""
    width = len(header.cells)
    for row in np.flatnonzero(rows.filled_widths > width)[:1]:
        raise InputError(
            f"{source}, row {rows.lines[row]} has {rows.widths[row]} cells, but the header in row {header.line} has "
            f"{width}. Put quotes around a value that holds the separator, such as a decimal comma, "
            "or give --separator."
        )
    named = max(i for i, cell in enumerate(header.cells) if cell != "") + 1
    short = rows.lines[rows.widths < named]
    return [f"Cells absent from the end of {list_rows(short)} count as missing."] if len(short) else []


def list_rows(lines: Sequence[int] | np.ndarray) -> str:
    listed = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    return f"row {listed}" if len(lines) == 1 else f"rows {listed}"
