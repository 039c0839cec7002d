"""The table that a command writes: to standard output, or to --out in the format that its extension says."""

import codecs
import io
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cgp.cli import console
from cgp.coding import iso_texts
from cgp.errors import InputError
from cgp.parallel import chunks
from cgp.storage.archive import replacing
from cgp.tables import workbook_writing, write_csv
from cgp.tables.grid import BLOCK

_FORMATS = {".csv": "csv", ".tsv": "tsv", ".tab": "tsv", ".json": "json", ".xlsx": "xlsx"}
_OTHER_FORMATS = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".mat"),
    *(".npy", ".npz", ".pkl", ".rds", ".sav", ".dta", ".db", ".sqlite", ".jsonl", ".xml", ".yaml", ".yml", ".html"),
    *(".md", ".tex", ".docx", ".pdf", ".png", ".jpg", ".svg", ".gz", ".bz2", ".xz", ".zip", ".cgp"),
)
"""Extensions that promise something else. One that promises nothing, such as .txt or .dat, gets CSV."""


def check(arguments: Namespace) -> None:
    """Refuse, before any long work, options that contradict the extension."""
    chosen = _format(arguments)
    if arguments.bom and (arguments.out is None or chosen not in ("csv", "tsv")):
        raise InputError("--bom marks a CSV file: give --out FILE.csv, and leave out --json.")


def check_model_name(path: str | None) -> None:
    """Refuse to save a model under the name of a table."""
    suffix = Path(path or "").suffix.lower()
    if suffix == ".json":
        console.warning(f"{path} will be a model file, which is not JSON. The report as JSON is printed by --json.")
    elif suffix in (*_FORMATS, ".xls", ".ods"):
        raise InputError(
            f"--out saves the model, which is not a table: name it {Path(path or '').stem}.cgp. "
            f"Then cgp predict or cgp spline can write {path} from it."
        )


def write(header: list[str], columns: Sequence[np.ndarray], arguments: Namespace) -> None:
    """Each column holds floats, datetime64, the names of groups as objects, or text that a table carried."""
    chosen = _format(arguments)
    if arguments.out is None:
        _write_text(sys.stdout, header, columns, chosen)
        return
    with replacing(arguments.out) as file:
        if chosen == "xlsx":
            workbook_writing.ROWS_IN_A_SHEET.check(len(columns[0]))
            workbook_writing.COLUMNS_IN_A_SHEET.check(len(columns))
            typed = [workbook_writing.as_values(each) if each.dtype.kind == "T" else each for each in columns]
            workbook_writing.write_workbook(file, header, _rows(typed, is_on_screen=False))
            return
        # Without this mark Excel reads UTF-8 as a local code page. Other programs take it for part of a name.
        if arguments.bom:
            file.write(codecs.BOM_UTF8)
        stream = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        _write_text(stream, header, columns, chosen)
        stream.detach()


def _format(arguments: Namespace) -> str:
    suffix = Path(arguments.out or "").suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"Cannot write a table as {suffix}. End the name of --out in .csv, .tsv, .xlsx or .json.")
    chosen = _FORMATS.get(suffix, "json" if arguments.json else "csv")
    if arguments.json and chosen != "json":
        raise InputError(f"--json contradicts --out {arguments.out}. Leave it out, or end that name in .json.")
    return chosen


def _write_text(stream: Any, header: list[str], columns: Sequence[np.ndarray], chosen: str) -> None:
    rows = _rows([_as_iso(each) if each.dtype.kind == "M" else each for each in columns], stream.isatty())
    if chosen == "json":
        print(console.as_json([dict(zip(header, row, strict=True)) for row in rows]), file=stream)
    else:
        write_csv(stream, header, rows, "\t" if chosen == "tsv" else ",")


def _as_iso(moments: np.ndarray) -> np.ndarray:
    texts, known = np.full(len(moments), None), ~np.isnat(moments)
    texts[known] = iso_texts(moments[known])
    return texts


def _rows(columns: Sequence[np.ndarray], is_on_screen: bool) -> Iterator[tuple]:
    count = len(columns[0])
    with console.progress("writing", count) as advance_to:
        for part in chunks(count, BLOCK):
            yield from zip(*(column[part].tolist() for column in columns), strict=True)
            if not is_on_screen:
                advance_to(part.stop)
