"""Split CSV or TSV text into rows."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, cast

from cgp.errors import InputError
from cgp.tables.cells import Batch, Cell, Row, as_text, is_reading
from cgp.tables.layout import SEARCHED_ROWS, count_expected, find_header

SEPARATORS = "\t;|, "
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_CODE_FENCE = re.compile("^```.*", re.MULTILINE)
_PIECE = 1 << 16
"""The text is cut into lines in pieces of about this many characters."""


def split_rows(
    text: str, source: str, separator: str | None, expected: Sequence[str]
) -> tuple[Iterator[Row | Batch], str]:
    """The rows that are not empty, split only as they are taken, and the separator used.

    The first `SEARCHED_ROWS` come one by one.
    """
    if re.match(r"""\s*(?:<[!?a-zA-Z][^>]*>\s*<|%PDF|\{\s*"|\[\s*[\[{])""", text):
        raise InputError(f"{source} holds HTML, XML, JSON or PDF, not a plain table. Save it as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?(?:[^\S\n]|[,;])*(?=\n|$)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    if separator is None:
        start = "".join(islice(_Lines(text, ","), 5 * SEARCHED_ROWS))
        separator = max(SEPARATORS, key=lambda candidate: _merit(start, candidate, expected))
    separator = SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--separator must be one character, 'tab' or 'space', not {separator!r}.")
    return _rows(text, separator, source), separator


class _Lines:
    """The lines of a text, cut from it a piece at a time."""

    def __init__(self, text: str, separator: str) -> None:
        self.text, self.separator = text, separator
        self.position = 0
        self.waiting: deque[str] = deque()
        self.taken: list[str] = []

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if not self.waiting and not self.cut():
            raise StopIteration
        self.taken.append(self.waiting.popleft())
        return self.taken[-1]

    def cut(self) -> bool:
        """Let the lines of the next piece wait, if there is one."""
        if self.position >= len(self.text):
            return False
        end = self.text.find("\n", self.position + _PIECE) + 1 or len(self.text)
        piece, self.position = self.text[self.position : end].removesuffix("\n"), end
        # Lines are blanked, not removed, so that row numbers stay the file's own.
        lines = (_CODE_FENCE.sub("", piece) if "```" in piece else piece).split("\n")
        if self.separator == " ":
            # The no-break space keeps a comment sign from becoming a cell of its own.
            lines = [re.sub(r"^# +", "#\xa0", line.replace("\t", " ").strip()) for line in lines]
        self.waiting.extend([line + "\n" for line in lines])
        return True


def _rows(text: str, separator: str, source: str = "") -> Iterator[Row | Batch]:
    lines = _Lines(text, separator)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, count = 1, 0
    try:
        while (is_inside_a_piece := bool(lines.waiting)) or lines.cut():
            if (
                not is_inside_a_piece
                and count >= SEARCHED_ROWS
                and (columns := _regular(lines.waiting, reader.dialect))
            ):
                yield Batch(line, columns)
                line += len(lines.waiting)
                lines.waiting.clear()
                continue
            lines.taken.clear()
            cells: list[Cell] = [cell.strip() for cell in next(reader)]
            if len(lines.taken) > 1:
                # A quote left open swallows the rows below it, and only strict parsing notices.
                next(csv.reader(lines.taken, reader.dialect, strict=True))
            # A lone "" is how a one-column file marks a missing value.
            if any(cells) or lines.taken[0] == '""\n':
                yield Row(line, cells, line + len(lines.taken) - 1)
                count += 1
            line += len(lines.taken)
    except csv.Error as error:
        problem = f"has a quote that is not closed, or an overlong cell ({error})"
        raise InputError(f"{source}, row {line} {problem}.") from error


def _regular(lines: deque[str], dialect: Any) -> list[list[str]] | None:
    """The columns of some lines, if each is one row, none is empty, and all have the same number of cells."""
    try:
        records = list(csv.reader(lines, dialect, strict=True))
    except csv.Error:
        return None
    if len(records) < len(lines) or len(set(map(len, records))) > 1:
        return None
    columns = [list(map(str.strip, column)) for column in zip(*records, strict=True)]
    return columns if any(map(all, columns)) or all(map(any, zip(*columns, strict=True))) else None


def _merit(start: str, separator: str, expected: Sequence[str]) -> tuple[bool, bool, int]:
    """How well a separator turns the first rows into a header above numbers.

    General sniffers look only at how often a character recurs, so decimal commas and titles mislead them.
    """
    rows: list[Row] = []
    try:
        for row in islice(_rows(start, separator), SEARCHED_ROWS):
            rows.append(cast(Row, row))
    except InputError:
        pass  # The rows before a broken quote still count, and the full read reports it.
    position = find_header(rows, expected)
    if position is None:
        return False, False, _digits(rows)
    header, body = rows[position], rows[position + 1 :]
    if len(header.cells) > 1:
        fits = 2 * sum(len(row.cells) > 1 for row in body) >= len(body)
    else:
        fits = count_expected(header, expected) > 0 and all(len(row.cells) == 1 for row in body)
    digits = _digits(body)
    return fits and (digits > 0 or not body), fits and separator != " ", digits


def _digits(rows: Sequence[Row]) -> int:
    return sum(len(as_text(cell)) for row in rows for cell in row.cells if is_reading(cell))
