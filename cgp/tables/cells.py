"""What one cell holds: a number, a date, a name or nothing."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# A float comes from a workbook, where no decimal mark is in doubt.
Cell = str | float

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "missing", *"-–—?.", "--"})
SYMBOLS = "%$€£¥"
TYPOGRAPHY = str.maketrans("−–－＋．，\xa0\u202f\u2009’", "---+.,   '")
NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
NUMBER = {
    ".": re.compile(
        r"[+-]?(?:\d+(?:\.\d*)?|\.\d+|[1-9]\d{0,2}(?:(?:[, ']\d{3})+|(?:,\d\d)+,\d{3})(?:\.\d+)?)(?:[eE][+-]?\d+)?"
    ),
    ",": re.compile(r"[+-]?(?:\d+|\d*,\d+|[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d+)?)(?:[eE][+-]?\d+)?"),
}
PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
LIMIT = re.compile(r"([<≤＜≦⩽]|[>≥＞≧⩾])=?\s*(.+)")
SIDES = {
    **dict.fromkeys(("-1", "<", "<=", "≤", "below", "left"), -1),
    **dict.fromkeys(("0", "=", "exact", "no", "false"), 0),
    **dict.fromkeys(("1", "+1", ">", ">=", "≥", "above", "right", "runout", "run-out", "run out"), 1),
}
"""How a column says on which side of its value a censored reading lay."""
INFINITY = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    r"|nov(?:ember)?|dec(?:ember)?)\.?"
)
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
DATE_IN_DIGITS = r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?(?:,?[ T].*)?|\d{4}[-/]\d\d|\d\d?/\d{4}|\d{4}年\d.*|\d{8}T\d{4}.*"
DATE_WITH_MONTH = (
    rf"(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[ /-]?)?{MONTH}(?:,? |[/-]|(?=\d{{4}}))"
    r"\d(?:st|nd|rd|th|at|[ap]m|utc|gmt|[\d ,.:/+z-])*"
)
TIME = r"\d+:\d\d(?::\d\d\S*)?(?: ?[ap]m)?"
DATE_OR_TIME = re.compile(rf"(?:{WEEKDAY})?(?:{DATE_IN_DIGITS}|{DATE_WITH_MONTH}|{TIME})", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    last_line: int
    """Later than `line` where a cell holds line breaks."""


class Batch(NamedTuple):
    """Rows on consecutive lines that have the same number of cells, by columns. Most of a long file comes as these."""

    line: int
    columns: list[list[str]]

    def rows(self) -> Iterator[Row]:
        for line, cells in enumerate(zip(*self.columns, strict=True), self.line):
            yield Row(line, list(cells), line)


class Formula(str):
    """A workbook formula that was saved without its value."""


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and DATE_OR_TIME.fullmatch(cell) is not None


def is_number(cell: Cell) -> bool:
    """Whether the cell is meant as a number, even one that cannot be used."""
    if isinstance(cell, (float, Formula)) or PLAIN.fullmatch(cell):
        return True
    return bool(readings(split_symbol(cell)[0]) or INFINITY.fullmatch(cell))


def is_word(cell: Cell) -> bool:
    return not (is_number(cell) or is_missing(cell) or is_date(cell))


def is_reading(cell: Cell) -> bool:
    """Whether the cell is a number, or a limit that one passed."""
    return is_number(split_limit(cell)[0])


def split_limit(cell: Cell) -> tuple[Cell, int]:
    """The number in a cell such as <2, and -1 if the reading lay below it, 1 if above, or 0 if it is no limit."""
    found = LIMIT.fullmatch(cell) if isinstance(cell, str) else None
    if found is None or not is_number(found[2]):
        return cell, 0
    return found[2], -1 if found[1] in "<≤＜≦⩽" else 1


def split_symbol(cell: Cell) -> tuple[Cell, str]:
    """The cell without its percent or currency sign, and that sign."""
    if isinstance(cell, str):
        for symbol in SYMBOLS:
            if symbol in cell:
                return re.sub(rf"^([-(]?)[{symbol}]\s*|(?<!\s)\s*[{symbol}]$", r"\1", cell), symbol
    return cell, ""


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, float):
        return {".": cell, ",": cell}
    text = cell if cell.isascii() else cell.translate(TYPOGRAPHY)
    if negative := NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {mark: float(text.translate(TO_PYTHON[mark])) for mark, form in NUMBER.items() if form.fullmatch(text)}
