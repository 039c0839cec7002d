"""The points that a command is asked about, from a table or a grid, and the table that it writes about them."""

import codecs
import io
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgp import Posterior
from cgp.cli import console
from cgp.cli.files import open_table
from cgp.cli.origins import Origins
from cgp.cli.ranges import grid_points
from cgp.coding import Coding, objects
from cgp.errors import InputError
from cgp.parallel import chunks
from cgp.storage.archive import replacing
from cgp.tables import prediction_inputs, write_csv
from cgp.tables.grid import BLOCK


class Places(NamedTuple):
    """Points, and the columns that go with them."""

    points: np.ndarray
    """With NaN for a missing value."""
    trials: np.ndarray | None
    """Those of each row, where a column gives them."""
    names: list[str]
    columns: list[np.ndarray]
    """What the output repeats: the inputs, and then the table's other columns."""
    origins: Origins

    @property
    def complete(self) -> np.ndarray:
        """Which rows lack no value."""
        complete = np.isfinite(self.points).all(axis=1)
        return complete if self.trials is None else complete & np.isfinite(self.trials)

    def write(self, results: dict[str, np.ndarray], arguments: Namespace) -> None:
        """One row for each point: the inputs, the results of the complete rows, and the other columns."""
        values = np.full((len(results), len(self.points)), np.nan)
        for row, result in zip(values, results.values(), strict=True):
            row[self.complete] = result
        carried, count = _distinct(self.names, results), self.points.shape[1]
        header = [*carried[:count], *results, *carried[count:]]
        columns = [*self.columns[:count], *values, *self.columns[count:]]
        if arguments.out is None:
            _write(sys.stdout, header, columns, arguments.json)
        else:
            _save(arguments.out, header, columns, as_json=arguments.json, is_marked=arguments.bom)


def read(posterior: Posterior, arguments: Namespace, trials: float | str | None = None) -> Places:
    """The rows of DATA, or else the points of --grid. `trials` may name a column."""
    if arguments.data is not None:
        return _in_table(posterior, arguments, trials if isinstance(trials, str) else None)
    if isinstance(trials, str):
        raise InputError(f"On a grid, --trials must be a number, not {trials!r}.")
    return of_points(posterior, grid_points(arguments.grid, codings(posterior), posterior.domain, arguments.day_first))


def of_points(posterior: Posterior, points: np.ndarray) -> Places:
    """Points that come from no table."""
    origins = Origins((("The grid", np.arange(len(points)) + 1),))
    return Places(points, None, list(posterior.inputs), list(map(_shown, codings(posterior), points.T)), origins)


def _in_table(posterior: Posterior, arguments: Namespace, trials: str | None) -> Places:
    table = open_table(arguments, [*posterior.inputs, trials])
    found = prediction_inputs(table, codings(posterior))
    console.note(*found.notes)
    positions = table.find_all(posterior.inputs)
    # A time of day reads better as it was written than as a share of a day.
    inputs = [
        table.carried(position) if table.kind(position) == "times" else _shown(coding, column)
        for position, coding, column in zip(positions, codings(posterior), found.values.T, strict=True)
    ]
    counts = table.numbers(trials) if trials else None
    if counts is not None and (lacking := np.isnan(counts) & found.complete).any():
        console.note(f"No prediction for {lacking.sum()} row(s) with a missing value in {trials!r}.")
    names, origins = [*posterior.inputs, *found.extra_columns], Origins(((table.source, table.row_numbers),))
    return Places(found.values, counts, names, [*inputs, *found.extras], origins)


def codings(posterior: Posterior) -> tuple[Coding, ...]:
    """What each input holds."""
    levels, dates = posterior.levels, posterior.dates
    return tuple(Coding(name, levels.get(name, ()), name in dates) for name in posterior.inputs)


def _shown(coding: Coding, numbers: np.ndarray) -> np.ndarray:
    return objects(coding.values(numbers)) if coding.levels or coding.is_date else numbers


def _distinct(names: list[str], results: Iterable[str]) -> list[str]:
    """The names of the carried columns, changed where one is taken by a result or by an earlier column."""
    taken, distinct = set(results), []
    for name in names:
        free = name
        while free in taken or (free != name and free in names):
            free = f"input_{free}"
        if free != name:
            console.note(f"The column {name!r} is written as {free!r}, since the output has another of that name.")
        taken.add(free)
        distinct.append(free)
    return distinct


def _save(path: str, header: list[str], columns: Sequence[np.ndarray], *, as_json: bool, is_marked: bool) -> None:
    with replacing(path) as file:
        # Without this mark Excel reads UTF-8 as a local code page. Other programs take it for part of a name.
        if is_marked:
            file.write(codecs.BOM_UTF8)
        stream = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        _write(stream, header, columns, as_json)
        stream.detach()


def _rows(columns: Sequence[np.ndarray], is_on_screen: bool) -> Iterator[tuple]:
    count = len(columns[0])
    with console.progress("writing", count) as advance_to:
        for part in chunks(count, BLOCK):
            yield from zip(*(column[part].tolist() for column in columns), strict=True)
            if not is_on_screen:
                advance_to(part.stop)


def _write(stream: Any, header: list[str], columns: Sequence[np.ndarray], as_json: bool) -> None:
    rows = _rows(columns, is_on_screen=stream.isatty())
    if as_json:
        print(console.as_json([dict(zip(header, row, strict=True)) for row in rows]), file=stream)
    else:
        write_csv(stream, header, rows)
