"""Several targets: each is read as if it were the only one, and their rows are put together again."""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence

import attrs
import numpy as np

from cgp import names
from cgp.cli import values
from cgp.coding import as_positions
from cgp.errors import InputError
from cgp.tables import Table, TrainingData, training_data
from cgp.tables.selection import recognised


def listed(target: str) -> list[str]:
    """The names that --target may be a list of."""
    try:
        return values.names(target)
    except ArgumentTypeError:
        return [target]


def of(table: Table, arguments: Namespace) -> list[str]:
    """The measured outputs; or none, for a model of one function. A column's own name may hold a comma."""
    is_one = names.match(arguments.target, table.columns) is not None or len(listed(arguments.target)) == 1
    if is_one and not arguments.unmeasured:
        return []
    for option in ("trials", "exposure", "censored", "noise_column", "noise_sd_column"):
        if getattr(arguments, option) is not None:
            raise InputError(f"--{option.replace('_', '-')} describes one target, and cannot be used with several.")
    return [table.columns[i] for i in table.find_all([arguments.target] if is_one else listed(arguments.target))]


def read(table: Table, targets: list[str], inputs: Sequence[str] | None, per_row: dict) -> TrainingData:
    """The rows in which any was measured. `y` and `censored` have a column for each, and y is NaN in its gaps."""
    if inputs is None:
        inputs = [name for name in training_data(table, targets[0], None, per_row).inputs if name not in targets]
    if not inputs:
        raise InputError(f"{table.source} has no column of numbers to use as an input.")
    codings = recognised(table, inputs)
    each = [training_data(table, name, codings, per_row) for name in targets]
    rows = np.unique(np.concatenate([own.row_numbers for own in each]))
    X, y = np.empty((len(rows), len(codings))), np.full((len(rows), len(targets)), np.nan)
    censored, further = np.zeros(y.shape, dtype=np.int8), {role: np.empty(len(rows)) for role in each[0].per_row}
    for column, own in enumerate(each):
        places = np.searchsorted(rows, own.row_numbers)
        X[places], y[places, column], censored[places, column] = own.X, own.y, own.censored
        for role, given in own.per_row.items():
            further[role][places] = given
    unused = len(table.row_numbers) - len(rows)
    notes = (*table.notes, *[f"Left out {unused} row(s) that lack an input, or have no reading."] * bool(unused))
    whole = {"X": as_positions(X, codings), "y": y, "censored": censored, "per_row": further, "row_numbers": rows}
    return attrs.evolve(each[0], **whole, target=", ".join(targets), notes=notes)  # type: ignore[arg-type]
