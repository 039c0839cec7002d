"""The points that a command is asked about, from a table or a grid, and the table that it writes about them."""

from argparse import Namespace
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cgp import Posterior
from cgp.cli import console, output
from cgp.cli.files import open_table
from cgp.cli.origins import Origins
from cgp.cli.ranges import grid_points
from cgp.coding import Coding, as_positions
from cgp.errors import InputError
from cgp.model.framing import distinct_names
from cgp.tables import prediction_inputs


class Places(NamedTuple):
    """Points, and the columns that go with them."""

    points: np.ndarray
    """With NaN for a missing value."""
    per_row: dict[str, np.ndarray]
    """The columns that describe a new reading in each row, such as its trials, by the option that named them."""
    names: list[str]
    columns: list[np.ndarray]
    """What the output repeats: the inputs, and then the table's other columns."""
    origins: Origins

    @property
    def complete(self) -> np.ndarray:
        """Which rows lack no value."""
        return np.isfinite(np.column_stack([np.asarray(self.points), *self.per_row.values()])).all(axis=1)

    def write(self, results: dict[str, np.ndarray], arguments: Namespace) -> None:
        """One row for each point: the inputs, the results of the complete rows, and the other columns."""
        values = np.full((len(results), len(self.points)), np.nan)
        for row, result in zip(values, results.values(), strict=True):
            row[self.complete] = result
        carried, count = distinct_names(self.names, results), self.points.shape[1]
        for name, free in zip(self.names, carried, strict=True):
            if free != name:
                console.note(f"The column {name!r} is written as {free!r}, since the output has another of that name.")
        header = [*carried[:count], *results, *carried[count:]]
        output.write(header, [*self.columns[:count], *values, *self.columns[count:]], arguments)


def read(posterior: Posterior, arguments: Namespace, per_row: Mapping[str, str] | None = None) -> Places:
    """The rows of DATA, or else the points of --grid. `per_row` has the options that name further columns."""
    if arguments.data is not None:
        return _in_table(posterior, arguments, per_row or {})
    for option, column in (per_row or {}).items():
        raise InputError(f"On a grid, --{option} must be a number, not {column!r}.")
    return of_points(posterior, grid_points(arguments.grid, codings(posterior), posterior.domain, arguments.day_first))


def of_points(posterior: Posterior, points: np.ndarray) -> Places:
    """Points that come from no table."""
    origins = Origins((("The grid", np.arange(len(points)) + 1),))
    columns = list(map(Coding.in_own_type, codings(posterior), np.asarray(points).T))
    return Places(as_positions(points, codings(posterior)), {}, list(posterior.inputs), columns, origins)


def _in_table(posterior: Posterior, arguments: Namespace, per_row: Mapping[str, str]) -> Places:
    table = open_table(arguments, [*posterior.inputs, *per_row.values()])
    found = prediction_inputs(table, codings(posterior))
    console.note(*found.notes)
    positions = table.find_all(posterior.inputs)
    # A time of day reads better as it was written than as a share of a day.
    inputs = [
        table.carried(position) if table.kind(position) == "times" else coding.in_own_type(column)
        for position, coding, column in zip(positions, codings(posterior), np.asarray(found.values).T, strict=True)
    ]
    further = {option: table.numbers(column) for option, column in per_row.items()}
    for option, values in further.items():
        if lacking := np.sum(np.isnan(values) & found.complete):
            console.note(f"No prediction for {lacking} row(s) with a missing value in {per_row[option]!r}.")
    names, origins = [*posterior.inputs, *found.extra_columns], Origins(((table.source, table.row_numbers),))
    return Places(found.values, further, names, [*inputs, *found.extras], origins)


def codings(posterior: Posterior) -> tuple[Coding, ...]:
    """What each input holds."""
    levels, dates = posterior.levels, posterior.dates
    return tuple(Coding(name, levels.get(name, ()), name in dates) for name in posterior.inputs)
