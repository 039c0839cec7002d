"""Write an xlsx workbook in which numbers are numbers, dates are dates, and text is never a formula."""

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np

from cgp.coding import objects
from cgp.limits import Limit
from cgp.tables.cells import PLAIN, is_missing

_ADVICE = "Write a .csv file instead."
ROWS_IN_A_SHEET = Limit("rows for a workbook", 1_048_575, _ADVICE)
COLUMNS_IN_A_SHEET = Limit("columns for a workbook", 16_384, _ADVICE)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CODE = re.compile(r"\+.*|-?0\d.*|-?\d{16,}")
"""Digits that a number would not keep: a plus, a leading zero, or more than a spreadsheet holds."""
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)?")
_FIRST_DATE = datetime.datetime(1900, 3, 1)
"""Spreadsheets have no earlier dates, or disagree about them."""
_LEAST_WIDTH, _MOST_WIDTH = 19, 60
"""In characters. A date with a time shows as #### in a narrower column."""


def write_workbook(file: IO[bytes], header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """One sheet, with NaN and None as empty cells."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    for index, name in enumerate(header, start=1):
        sheet.column_dimensions[get_column_letter(index)].width = min(max(len(name) + 2, _LEAST_WIDTH), _MOST_WIDTH)

    def cell(value: Any) -> Any:
        if not isinstance(value := _storable(value), str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        if text.data_type != "s" or value.startswith(("=", "+", "-", "@")):
            # The prefix keeps it text even after someone edits the cell.
            text.data_type, text.quotePrefix = "s", True
        return text

    sheet.append(list(map(cell, header)))
    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(file)


def as_values(texts: np.ndarray) -> np.ndarray:
    """A column of text as numbers or as dates, if that is what all of it is and nothing would be lost."""
    cells = texts.tolist()
    present = {text for text in cells if not is_missing(text)}
    try:
        if all(PLAIN.fullmatch(text) and not _CODE.fullmatch(text) and math.isfinite(float(text)) for text in present):
            values: dict[str, Any] = {text: float(text) for text in present}
        elif all(map(_ISO_DATE.fullmatch, present)):
            values = {text: datetime.datetime.fromisoformat(text) for text in present}
        else:
            return texts
    except ValueError:
        return texts
    return objects([values.get(text, text) for text in cells])


def _storable(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, datetime.datetime):
        shown = value.date() if value.time() == datetime.time() else value
        return shown if value >= _FIRST_DATE else str(shown)
    return None if value == "" else value
