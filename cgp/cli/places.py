"""The points that a command is asked about, from a table or a grid, and the table that it writes about them."""

import itertools
from argparse import Namespace
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cgp import Posterior
from cgp.cli import console, output
from cgp.cli.files import open_table
from cgp.cli.origins import Origins
from cgp.cli.ranges import grid_points
from cgp.coding import POPULATION, Coding, as_positions
from cgp.errors import InputError
from cgp.model.framing import distinct_names
from cgp.names import is_misspelt, match_columns
from cgp.tables import Table, prediction_inputs
from cgp.tables.selection import PredictionInputs


class Places(NamedTuple):
    """Points, and the columns that go with them."""

    points: np.ndarray
    """With NaN for a missing value."""
    per_row: dict[str, np.ndarray]
    """The columns that describe a new reading in each row, such as its trials, by the option that named them."""
    names: list[str]
    columns: list[np.ndarray]
    """What the output repeats: the inputs, and then the table's other columns."""
    inputs: int
    """How many of those are inputs."""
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
        carried, count = distinct_names(self.names, results), self.inputs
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
    shown = [
        (coding, column)
        for coding, column in zip(codings(posterior), np.asarray(points).T, strict=True)
        if not (coding.levels and POPULATION in column)
    ]
    names, columns = [coding.name for coding, _ in shown], [coding.in_own_type(column) for coding, column in shown]
    return Places(as_positions(points, codings(posterior)), {}, names, columns, len(names), origins)


def points_in(table: Table, posterior: Posterior) -> tuple[np.ndarray, PredictionInputs, list[Coding]]:
    """A table's points, what was read, and the inputs that it has. Without their column, groups are averaged over."""
    found = match_columns(posterior.inputs, table.columns, where=table.source)
    spare = [name for position, name in enumerate(table.columns) if position not in found]
    is_given = [
        position is not None or not coding.levels or is_misspelt(coding.name, spare) or found == [None] * len(found)
        for coding, position in zip(codings(posterior), found, strict=True)
    ]
    given = list(itertools.compress(codings(posterior), is_given))
    for coding in (coding for coding in codings(posterior) if coding not in given):
        console.note(f"{table.source} has no column {coding.name!r}, so the answer is for the mean of all its groups.")
    inputs = prediction_inputs(table, given)
    points = np.full((len(inputs.values), len(is_given)), POPULATION)
    points[:, is_given] = inputs.values
    return as_positions(points, codings(posterior)), inputs, given


def _in_table(posterior: Posterior, arguments: Namespace, per_row: Mapping[str, str]) -> Places:
    table = open_table(arguments, [*posterior.inputs, *per_row.values()])
    points, found, given = points_in(table, posterior)
    console.note(*found.notes)
    names = [coding.name for coding in given]
    # A time of day reads better as it was written than as a share of a day.
    inputs = [
        table.carried(position) if table.kind(position) == "times" else coding.in_own_type(column)
        for position, coding, column in zip(table.find_all(names), given, np.asarray(found.values).T, strict=True)
    ]
    further = {option: table.numbers(column) for option, column in per_row.items()}
    for option, values in further.items():
        if lacking := np.sum(np.isnan(values) & found.complete):
            console.note(f"No prediction for {lacking} row(s) with a missing value in {per_row[option]!r}.")
    origins = Origins(((table.source, table.row_numbers),))
    return Places(points, further, [*names, *found.extra_columns], [*inputs, *found.extras], len(names), origins)


def codings(posterior: Posterior) -> tuple[Coding, ...]:
    """What each input holds."""
    levels, dates = posterior.levels, posterior.dates
    return tuple(Coding(name, levels.get(name, ()), name in dates) for name in posterior.inputs)
