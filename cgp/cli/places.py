"""The points that a command is asked about, from a table or a grid, and the table that it writes about them."""

from argparse import Namespace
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
    trials: np.ndarray | None
    """Those of each row, where a column gives them."""
    names: list[str]
    columns: list[np.ndarray]
    """What the output repeats: the inputs, and then the table's other columns."""
    origins: Origins

    @property
    def complete(self) -> np.ndarray:
        """Which rows lack no value."""
        complete = np.isfinite(np.asarray(self.points)).all(axis=1)
        return complete if self.trials is None else complete & np.isfinite(self.trials)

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
    columns = list(map(Coding.in_own_type, codings(posterior), np.asarray(points).T))
    return Places(as_positions(points, codings(posterior)), None, list(posterior.inputs), columns, origins)


def _in_table(posterior: Posterior, arguments: Namespace, trials: str | None) -> Places:
    table = open_table(arguments, [*posterior.inputs, trials])
    found = prediction_inputs(table, codings(posterior))
    console.note(*found.notes)
    positions = table.find_all(posterior.inputs)
    # A time of day reads better as it was written than as a share of a day.
    inputs = [
        table.carried(position) if table.kind(position) == "times" else coding.in_own_type(column)
        for position, coding, column in zip(positions, codings(posterior), np.asarray(found.values).T, strict=True)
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
