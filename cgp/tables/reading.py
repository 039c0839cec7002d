"""Read a file into a `Table`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from cgp.errors import InputError
from cgp.tables.cells import Batch, Row
from cgp.tables.delimited import split_rows
from cgp.tables.layout import SEARCHED_ROWS, check_widths, data_rows, find_header, has_row_names, header_names
from cgp.tables.table import Table
from cgp.tables.text import FilePath, decode, read_bytes, source_name
from cgp.tables.workbook import sheet_rows

DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook or a workbook with a password. Save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
}
PLACEHOLDER_NAME = re.compile(r"Unnamed: \d+(?:\.\d+)?|\.\.\.\d+")  # From pandas and R, for a column with no name.


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
    expected: Sequence[str] = (),
    on_line: Callable[[int], object] | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file ("-" is standard input), detecting whatever is not given.

    `expected` holds column names that will be asked for. They help to find the header, the sheet and the encoding.
    `on_line` is told the number of each line, or of the first of many, as it is read.
    """
    if decimal not in DECIMAL_MARKS:
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    source = source_name(path)
    rows, separator, notes = _rows(read_bytes(path), source, encoding, separator, sheet, expected)
    remaining = _announced(rows, on_line) if on_line else iter(rows)
    head = [row for row in islice(remaining, SEARCHED_ROWS) if isinstance(row, Row)]
    position = _header_position(head, source, expected)
    header = head[position]
    if position:
        notes.append(f"Took row {header.line} as the header and skipped the rows above it.")
    body, skipped = data_rows(header, chain(head[position + 1 :], remaining), source, is_text=separator is not None)
    if not len(body):
        raise InputError(f"{source} has a header in row {header.line} but no data rows below it.")
    # With commas, one cell too many is more often a decimal comma than a row name.
    if separator != "," and has_row_names(header, body):
        header = header._replace(cells=["", *header.cells])
    notes += skipped + check_widths(header, body, source)

    names = ["" if PLACEHOLDER_NAME.fullmatch(name) else name for name in header_names(header)]
    used = [i for i, name in enumerate(names) if name or (body.columns[i] != "").any()]
    return Table(
        source=source,
        columns=tuple(names[i] for i in used),
        cells=tuple(body.columns[i] for i in used),
        row_numbers=body.lines,
        last_lines=body.last_lines,
        notes=tuple(notes),
        separator=separator,
        decimal=DECIMAL_MARKS[decimal],
        day_first=day_first,
    )


def _rows(
    data: bytes,
    source: str,
    encoding: str | None,
    separator: str | None,
    sheet: str | int | None,
    expected: Sequence[str],
) -> tuple[Iterable[Row | Batch], str | None, list[str]]:
    """A file's rows that are not empty, its separator unless it is a workbook, and notes on what was guessed."""
    for signature, description in OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {description}.")
    if data.startswith(b"PK\x03\x04"):
        rows, notes = sheet_rows(data, source, sheet, expected)
        return rows, None, notes
    if sheet is not None:
        raise InputError(f"--sheet is for xlsx workbooks, and {source} is not one.")
    text, notes = decode(data, source, encoding, expected)
    return *split_rows(text, source, separator, expected), notes


def _announced(rows: Iterable[Row | Batch], on_line: Callable[[int], object]) -> Iterator[Row | Batch]:
    for row in rows:
        on_line(row.line)
        yield row


def _header_position(rows: Sequence[Row], source: str, expected: Sequence[str]) -> int:
    if not rows:
        raise InputError(f"{source} is empty.")
    position = find_header(rows, expected)
    if position is None:
        raise InputError(f"{source} has no header: row {rows[0].line} holds data. Add a first row of column names.")
    return position
