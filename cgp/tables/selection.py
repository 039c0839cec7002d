"""Choose from a table the columns and rows that a fit or a prediction needs."""

import itertools
import re
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from cgp.errors import InputError
from cgp.tables.layout import list_rows
from cgp.tables.table import CONVERT_DATES, Table

DATE_NAME = re.compile(r"(?:.*[ _])?(?:date|datum|fecha)(?:[ _].*)?", re.IGNORECASE)
COUNTER_NAME = re.compile(r"id|index|idx|row|rownames|no\.?|nr\.?|#", re.IGNORECASE)


@attrs.frozen(eq=False)
class TrainingData:
    """The complete rows of a table. Names are spelled as in the file, and `notes` include the table's own."""

    X: NDArray[np.float64]
    y: NDArray[np.float64]
    noise: NDArray[np.float64] | None
    inputs: tuple[str, ...]
    target: str
    lines: tuple[int, ...]
    notes: tuple[str, ...]


@attrs.frozen(eq=False)
class PredictionInputs:
    """One row for each row of a table, all NaN in `X` if a value is missing. `notes` include the table's own."""

    X: NDArray[np.float64]
    extra_columns: tuple[str, ...]
    extra_rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]

    @property
    def complete(self) -> NDArray[np.bool_]:
        """Which rows can be predicted."""
        return np.isfinite(self.X[:, 0])


def training_data(
    table: Table, target: str, inputs: Sequence[str] | None = None, noise_column: str | None = None
) -> TrainingData:
    """The data for a fit. Without `inputs`, every other named column of numbers is an input."""
    outputs = [table.find(name) for name in (target, noise_column) if name is not None]
    others = [i for i in range(len(table.columns)) if i not in outputs]
    if inputs is None:
        # Going through `find` refuses a name that a later prediction could not match.
        chosen = [table.find(table.columns[i]) for i in others if table.columns[i] and table.kind(i) == "numbers"]
    else:
        chosen = [table.find(name) for name in inputs]
    ignored = [note for i in others if i not in chosen and (note := _why_ignored(table, i))]
    if not chosen:
        raise InputError(" ".join([f"{table.source} has no column of numbers to use as an input.", *ignored]))

    values = _matrix(table, chosen + outputs)
    complete = np.isfinite(values).all(axis=1)
    gaps = _describe_gaps(table, chosen + outputs, values)
    if not complete.any():
        raise InputError(f"{table.source} has no complete row: {gaps}.")
    kept, d = values[complete], len(chosen)
    doubts = [note for i in chosen if inputs is None and (note := _why_doubtful(table.columns[i]))]
    return TrainingData(
        X=kept[:, :d].copy(),
        y=kept[:, d].copy(),
        noise=None if noise_column is None else kept[:, d + 1].copy(),
        inputs=tuple(table.columns[i] for i in chosen),
        target=table.columns[outputs[0]],
        lines=tuple(table.lines[row] for row in np.flatnonzero(complete)),
        notes=(*table.notes, *ignored, *doubts, *([f"Left out {gaps}."] if gaps else [])),
    )


def prediction_inputs(table: Table, names: Sequence[str]) -> PredictionInputs:
    """The columns `names` as numbers, in that order, and every other column as text."""
    chosen = [table.find(name) for name in names]
    X = _matrix(table, chosen)
    gaps = _describe_gaps(table, chosen, X)
    X[np.isnan(X).any(axis=1)] = np.nan
    extras = [i for i in range(len(table.columns)) if i not in chosen]
    texts = [table.text_with_points(i) for i in extras]
    return PredictionInputs(
        X=X,
        extra_columns=tuple(table.columns[i] for i in extras),
        extra_rows=tuple(tuple(text[row] for text in texts) for row in range(len(X))),
        notes=(*table.notes, *_note_empty_rows(table), *([f"No prediction for {gaps}."] if gaps else [])),
    )


def _matrix(table: Table, positions: list[int]) -> NDArray[np.float64]:
    for i in positions:
        if positions.count(i) > 1:
            raise InputError(f"The column {table.columns[i]!r} of {table.source} is asked for twice. Use it once.")
    return np.column_stack([table.numbers(i) for i in positions])


def _describe_gaps(table: Table, positions: list[int], values: NDArray[np.float64]) -> str | None:
    missing = np.isnan(values)
    lines = [table.lines[row] for row in np.flatnonzero(missing.any(axis=1))]
    if not lines:
        return None
    counts = ", ".join(f"{n} in {table.columns[i]!r}" for i, n in zip(positions, missing.sum(axis=0), strict=True) if n)
    return f"{len(lines)} of {len(values)} rows with a missing value ({counts}; {list_rows(lines)})"


def _note_empty_rows(table: Table) -> list[str]:
    """Skipped rows matter to someone who pastes the output beside the input."""
    skipped: list[int] = []
    for row, (line, following) in enumerate(itertools.pairwise(table.lines)):
        # In a text file, a cell with line breaks also takes up lines.
        if following > line + 1 and not any("\n" in str(cells[row]) for cells in table.cells):
            skipped += range(line + 1, following)
    return [f"The output has no row for {list_rows(skipped)}, where the file has no data."] if skipped else []


def _why_doubtful(name: str) -> str | None:
    if DATE_NAME.fullmatch(name):
        return f"The dates in {name!r} are used as plain numbers. That suits a count of days, but not 20240131."
    if COUNTER_NAME.fullmatch(name):
        return f"{name!r} is used as an input. If it only labels the rows, name the inputs with --inputs."
    return None


def _why_ignored(table: Table, position: int) -> str | None:
    name = table.columns[position]
    if not name:
        return f"Ignored column {position + 1}, which has no name, like a row index."
    return {
        "text": f"Ignored the text column {name!r}.",
        "dates": f"Ignored the date or time column {name!r}. {CONVERT_DATES}",
        "nothing": f"Ignored the empty column {name!r}.",
    }.get(table.kind(position))
