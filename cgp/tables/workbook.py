"""Read the rows of an xlsx sheet."""

import datetime
import io
import unicodedata
import warnings
from collections.abc import Sequence

from cgp.errors import InputError, suggest
from cgp.tables.cells import Cell, Formula, Row, fold_accents, is_number
from cgp.tables.layout import SEARCHED_ROWS, count_expected, find_header


def sheet_rows(
    data: bytes, source: str, sheet: str | int | None, expected: Sequence[str]
) -> tuple[list[Row], list[str]]:
    """The rows that are not empty, and a note on which sheet they are from if there was a choice."""
    sheets, hidden = _load(data, source)
    if sheet is not None:
        return sheets[_named(str(sheet), list(sheets), source)], []
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        return [], []
    best = max(filled, key=lambda name: (name not in hidden, *_merit(sheets[name], expected)))
    rivals = [name for name in filled if name != best and _merit(sheets[name], expected)[1]]
    note = f"Read the sheet {best!r}, not {', '.join(map(repr, rivals))}. Choose another with --sheet."
    return sheets[best], [note] if rivals else []


def _named(sheet: str, names: list[str], source: str) -> str:
    if sheet in names:
        return sheet
    for name in names:
        if fold_accents(name) == fold_accents(sheet):
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{source} has no sheet {sheet!r}.{suggest(sheet, names)}")


def _merit(rows: list[Row], expected: Sequence[str]) -> tuple[int, bool]:
    """How many expected names the sheet's header has, and whether numbers follow it."""
    position = find_header(rows, expected)
    if position is None:
        return 0, False
    has_numbers = any(is_number(cell) for row in rows[position + 1 : SEARCHED_ROWS] for cell in row.cells)
    return count_expected(rows[position], expected), has_numbers


def _load(data: bytes, source: str) -> tuple[dict[str, list[Row]], set[str]]:
    """The rows of each sheet, and the names of the hidden sheets."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions, not values.
            saved = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            grids = {}
            for sheet in saved.worksheets:
                formulas = written[sheet.title]
                # Some programs record a wrong size, which would cut the sheet short.
                sheet.reset_dimensions()
                formulas.reset_dimensions()
                grids[sheet.title] = [
                    # A formula whose result is empty text has no value either, but it has the type "str".
                    [
                        _cell(cell.value, None if cell.data_type == "str" else entry)
                        for cell, entry in zip(*pair, strict=True)
                    ]
                    for pair in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
                ]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            f"{source} is damaged, or is an archive other than an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error
    hidden = {sheet.title for sheet in saved.worksheets if sheet.sheet_state != "visible"}
    return {name: _rectangle(grid) for name, grid in grids.items()}, hidden


def _rectangle(grid: list[list[Cell]]) -> list[Row]:
    used = sorted({i for cells in grid for i, cell in enumerate(cells) if cell != ""})
    return [
        Row(line, [cells[i] if i < len(cells) else "" for i in used])
        for line, cells in enumerate(grid, 1)
        if any(cell != "" for cell in cells)
    ]


def _cell(value: object, formula: object) -> Cell:
    match value:
        case None:
            return "" if formula is None else Formula(getattr(formula, "text", formula))
        case bool():
            return str(value).upper()
        case int() if abs(value) > 2**53:
            return str(value)  # A long identifier keeps its digits.
        case int() | float():
            return float(value)
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case _:
            return unicodedata.normalize("NFC", str(value).strip())
