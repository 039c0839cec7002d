"""Write CSV that is safe to open in a spreadsheet."""

import csv
import functools
import io
import re
from collections.abc import Iterable
from typing import TextIO

import numpy as np

FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
SIGNED_NUMBER = re.compile(r"[+-][.,]?\d[\d., ]*(?:[eE][+-]?\d+)?%?")
_FLOATS = (float, np.floating)


def write_csv(
    stream: TextIO | io.TextIOBase, header: Iterable[str], rows: Iterable[Iterable[object]], separator: str = ","
) -> None:
    """Write floats at full precision, NaN and None as empty cells, and text so that it is never a formula."""
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    writer.writerow(map(_format, header))
    writer.writerows(map(_format, row) for row in rows)


def _format(value: object) -> str:
    if isinstance(value, _FLOATS):
        return repr(float(value)) if value == value else ""
    return "" if value is None else _as_plain_text(str(value))


@functools.lru_cache(maxsize=4096)
def _as_plain_text(text: str) -> str:
    # The writer quotes only its own line end, and a bare carriage return would start a new row.
    text = re.sub(r"\r\n?", "\n", text)
    if FORMULA_START.match(text) and not SIGNED_NUMBER.fullmatch(text):
        text = f"'{text}"
    # Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after it.
    return re.sub(r'(?<=[;\t])(?=[ "]*(?:[=@]|[+-](?![\d.,]+(?:[;\t]|$))))', "'", text)
