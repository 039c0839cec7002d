"""Split CSV or TSV text into rows."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, tee

from cgp.errors import InputError
from cgp.tables.cells import Cell, Row, as_text, is_number
from cgp.tables.layout import SEARCHED_ROWS, count_expected, find_header

SEPARATORS = "\t;|, "
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_PIECE = 1 << 18
"""The text is cut into lines in pieces of about this many characters."""


def split_rows(text: str, source: str, separator: str | None, expected: Sequence[str]) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, split only as they are taken, and the separator used."""
    if re.match(r"""\s*(?:<[!?a-zA-Z][^>]*>\s*<|%PDF|\{\s*"|\[\s*[\[{])""", text):
        raise InputError(f"{source} holds HTML, XML, JSON or PDF, not a plain table. Save it as CSV or xlsx.")
    rest = chain.from_iterable(_lines(text))
    lines = list(islice(rest, 5 * SEARCHED_ROWS))
    if declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], "\n"
    if separator is None:
        separator = max(SEPARATORS, key=lambda candidate: _merit(lines, candidate, expected))
    separator = SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--separator must be one character, 'tab' or 'space', not {separator!r}.")
    return _rows(chain(lines, rest), separator, source), separator


def _lines(text: str) -> Iterator[list[str]]:
    start = 0
    while start <= len(text):
        end = text.find("\n", start + _PIECE) % (len(text) + 1)  # Without a further line end, to the end.
        # Lines are blanked, not removed, so that row numbers stay the file's own.
        yield ["\n" if line.startswith("```") else line + "\n" for line in text[start:end].split("\n")]
        start = end + 1


def _rows(lines: Iterable[str], separator: str, source: str = "") -> Iterator[Row]:
    if separator == " ":
        # The no-break space keeps a comment sign from becoming a cell of its own.
        lines = (re.sub(r"^# +", "#\xa0", line.replace("\t", " ").strip()) + "\n" for line in lines)
    lines, copies = tee(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for record, first_line in zip(reader, copies, strict=False):
            end = reader.line_num
            if end > start:
                # A quote left open swallows the rows below it, and only strict parsing notices.
                next(csv.reader([first_line, *islice(copies, end - start)], reader.dialect, strict=True))
            cells: list[Cell] = [*map(str.strip, record)]
            # A lone "" is how a one-column file marks a missing value.
            if any(cells) or first_line == '""\n':
                yield Row(start, cells, end)
            start = end + 1
    except csv.Error as error:
        problem = f"has a quote that is not closed, or an overlong cell ({error})"
        raise InputError(f"{source}, row {start} {problem}.") from error


def _merit(lines: Sequence[str], separator: str, expected: Sequence[str]) -> tuple[bool, bool, int]:
    """How well a separator turns the first rows into a header above numbers.

    General sniffers look only at how often a character recurs, so decimal commas and titles mislead them.
    """
    rows: list[Row] = []
    try:
        for row in islice(_rows(lines, separator), SEARCHED_ROWS):
            rows.append(row)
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
    return sum(len(as_text(cell)) for row in rows for cell in row.cells if is_number(cell))
