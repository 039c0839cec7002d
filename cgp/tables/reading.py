"""Read a file into a `Table`."""

import re
from collections.abc import Sequence

from cgp.errors import InputError
from cgp.tables.cells import Row
from cgp.tables.delimited import split_rows
from cgp.tables.layout import check_widths, data_rows, find_header, has_row_names, header_names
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
    expected: Sequence[str] = (),
) -> Table:
    """Read a CSV, TSV or xlsx file ("-" is standard input), detecting whatever is not given.

    `expected` holds column names that will be asked for. They help to find the header, the sheet and the encoding.
    """
    if decimal not in DECIMAL_MARKS:
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    source, data = source_name(path), read_bytes(path)
    for signature, description in OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {description}.")
    if data.startswith(b"PK\x03\x04"):
        separator = None
        rows, notes = sheet_rows(data, source, sheet, expected)
    elif sheet is not None:
        raise InputError(f"--sheet is for xlsx workbooks, and {source} is not one.")
    else:
        text, notes = decode(data, source, encoding, expected)
        rows, separator = split_rows(text, source, separator, expected)

    position = _header_position(rows, source, expected)
    header = rows[position]
    if position:
        notes.append(f"Took row {header.line} as the header and skipped the rows above it.")
    body, skipped = data_rows(header, rows[position + 1 :])
    if not body:
        raise InputError(f"{source} has a header in row {header.line} but no data rows below it.")
    # With commas, one cell too many is more often a decimal comma than a row name.
    if separator != "," and has_row_names(header, body):
        header = Row(header.line, ["", *header.cells])
    notes += skipped + check_widths(header, body, source)

    names = ["" if PLACEHOLDER_NAME.fullmatch(name) else name for name in header_names(header)]
    cells = [tuple(row.cells[i] if i < len(row.cells) else "" for row in body) for i in range(len(names))]
    used = [i for i, name in enumerate(names) if name or any(cell != "" for cell in cells[i])]
    return Table(
        source=source,
        columns=tuple(names[i] for i in used),
        cells=tuple(cells[i] for i in used),
        lines=tuple(row.line for row in body),
        notes=tuple(notes),
        separator=separator,
        decimal=DECIMAL_MARKS[decimal],
    )


def _header_position(rows: Sequence[Row], source: str, expected: Sequence[str]) -> int:
    if not rows:
        raise InputError(f"{source} is empty.")
    position = find_header(rows, expected)
    if position is None:
        raise InputError(f"{source} has no header: row {rows[0].line} holds data. Add a first row of column names.")
    return position
