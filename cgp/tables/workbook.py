"""Read the rows of an xlsx sheet, and of the other sheets no more than is needed to choose it."""

import contextlib
import datetime
import io
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from cgp import names
from cgp.errors import InputError, suggest
from cgp.tables.cells import Cell, Formula, Row, is_number
from cgp.tables.grid import check_padding
from cgp.tables.layout import SEARCHED_ROWS, count_expected, find_header

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_MOST_COMPRESSION = 200
"""The parts of real workbooks shrink up to about 50 times."""


def sheet_rows(
    data: bytes, source: str, sheet: str | int | None, expected: Sequence[str]
) -> tuple[list[Row], list[str]]:
    """The rows that are not empty, and a note on which sheet they are from if there was a choice."""
    with _as_damage(source):
        book = _Workbook(data, source)
        if sheet is not None:
            return book.rows(_named(str(sheet), list(book.parts), source)), []
        heads = {name: book.rows(name, SEARCHED_ROWS) for name in book.parts}
        merits = {name: _merit(rows, expected) for name, rows in heads.items() if rows}
        if not merits:
            return [], []
        best = max(merits, key=lambda name: (name not in book.hidden, *merits[name]))
        rivals = [name for name, (_, has_numbers) in merits.items() if name != best and has_numbers]
        note = f"Read the sheet {best!r}, not {', '.join(map(repr, rivals))}. Choose another with --sheet."
        return book.rows(best), [note] if rivals else []


@contextlib.contextmanager
def _as_damage(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions, not values.
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{source} is damaged, or is an archive other than an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error


def _named(sheet: str, known: list[str], source: str) -> str:
    if found := names.match(sheet, known, where=source, what="sheet"):
        return found
    if sheet.isdecimal() and 1 <= int(sheet) <= len(known):
        return known[int(sheet) - 1]
    raise InputError(f"{source} has no sheet {sheet!r}.{suggest(sheet, known)}")


def _merit(rows: list[Row], expected: Sequence[str]) -> tuple[int, bool]:
    """How many expected names the sheet's header has, and whether numbers follow it."""
    position = find_header(rows, expected)
    if position is None:
        return 0, False
    has_numbers = any(is_number(cell) for row in rows[position + 1 :] for cell in row.cells)
    return count_expected(rows[position], expected), has_numbers


class _Workbook:
    """openpyxl's reader, taken step by step. `load_workbook` would scan every sheet, and pad rows to their styles."""

    def __init__(self, data: bytes, source: str) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet
        from openpyxl.xml.constants import SHARED_STRINGS

        self.source = source
        self.reader = reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        if sum(part.file_size for part in reader.archive.infolist()) > _MOST_COMPRESSION * len(data) + 10**7:
            raise ValueError("it unpacks to far more than its size")
        reader.read_manifest()
        reader.read_workbook()
        apply_stylesheet(reader.archive, reader.wb)
        sheets = [(sheet, link) for sheet, link in reader.parser.find_sheets() if "chartsheet" not in link.Type]
        self.parts = {sheet.name: link.target for sheet, link in sheets if link.target in reader.valid_files}
        self.hidden = {sheet.name for sheet, _ in sheets if sheet.state != "visible"}
        strings = reader.package.find(SHARED_STRINGS)
        self.strings = _SharedStrings(reader.archive, None if strings is None else strings.PartName[1:])

    def rows(self, name: str, most: int | None = None) -> list[Row]:
        """A sheet's rows that are not empty, in the columns that are not empty."""
        filled = list(islice(self._filled_rows(name), most))
        used = sorted({column for _, cells in filled for column in cells})
        check_padding(sum(len(used) - len(cells) for _, cells in filled), self.source)
        return [Row(line, [cells.get(column, "") for column in used], line) for line, cells in filled]

    def _filled_rows(self, name: str) -> Iterator[tuple[int, dict[int, Cell]]]:
        from openpyxl.worksheet._reader import WorkSheetParser
        from openpyxl.xml.functions import iterparse

        book = self.reader.wb
        with self.reader.archive.open(self.parts[name]) as part:
            parser = WorkSheetParser(part, self.strings, True, book.epoch, book._date_formats, book._timedelta_formats)
            for _, row in iterparse(part):
                if row.tag == f"{_MAIN}row":
                    line, entries = parser.parse_row(row)
                    cells = {
                        entry["column"]: _cell(entry["value"], tag) for entry, tag in zip(entries, row, strict=True)
                    }
                    if filled := {column: cell for column, cell in cells.items() if cell != ""}:
                        yield line, filled
                    row.clear()


class _SharedStrings:
    """The texts of all sheets, read only as far as they are asked for."""

    def __init__(self, archive: Any, part: str | None) -> None:
        self._known: list[str] = []
        self._rest = self._read(archive, part) if part else iter(())

    def __getitem__(self, index: int) -> str:
        self._known += islice(self._rest, max(index + 1 - len(self._known), 0))
        return self._known[index]

    @staticmethod
    def _read(archive: Any, part: str) -> Iterator[str]:
        from openpyxl.xml.functions import iterparse

        for _, item in iterparse(archive.open(part)):
            if item.tag == f"{_MAIN}si":
                runs = [item, *item.findall(f"{_MAIN}r")]
                yield "".join(run.findtext(f"{_MAIN}t", "") for run in runs).replace("x005F_", "")
                item.clear()


def _cell(value: object, tag: Any) -> Cell:
    match value:
        case None:
            # A formula whose result is empty text has no value either, but it has the type "str".
            formula = None if tag.get("t") == "str" else tag.find(f"{_MAIN}f")
            return "" if formula is None else Formula(f"={formula.text or ''}")
        case bool():
            return str(value).upper()
        case int() if abs(value) > 2**53:
            return str(value)  # A long identifier keeps its digits.
        case int() | float():
            return float(value)
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case datetime.timedelta() if value.days >= 0:
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        case _:
            return unicodedata.normalize("NFC", str(value).strip())
