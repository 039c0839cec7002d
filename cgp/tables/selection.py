"""Choose from a table the columns and rows that a fit or a prediction needs."""

import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from cgp import limits
from cgp.coding import Coding, as_positions
from cgp.errors import InputError
from cgp.names import fold
from cgp.specify.kinds import ROWS_THAT_SHOW_A_LABEL
from cgp.tables.cells import is_missing
from cgp.tables.layout import list_rows
from cgp.tables.table import Table

DATE_NAME = re.compile(r"(?:.*[ _])?(?:date|datum|fecha)(?:[ _].*)?", re.IGNORECASE)
COUNTER_NAME = re.compile(r"id|index|idx|row|rownames|no\.?|nr\.?|#", re.IGNORECASE)


@attrs.frozen(eq=False)
class TrainingData:
    """The complete rows of a table. Names are spelled as in the file, and `notes` include the table's own."""

    X: NDArray[np.float64]
    y: NDArray[np.float64]
    censored: NDArray[np.int8]
    """-1 where the reading was below y, 1 where above, and otherwise 0."""
    per_row: dict[str, NDArray[np.float64]]
    """The other columns that were asked for, by what each is for."""
    codings: tuple[Coding, ...]
    """What the numbers in each column of X stand for."""
    target: str
    source: str
    row_numbers: np.ndarray
    """Where each row stands in the file."""
    notes: tuple[str, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return tuple(coding.name for coding in self.codings)

    @property
    def lines(self) -> tuple[int, ...]:
        """`row_numbers` as a tuple."""
        return tuple(self.row_numbers.tolist())


@attrs.frozen(eq=False)
class PredictionInputs:
    """One row for each row of a table."""

    values: NDArray[np.float64]
    """The inputs, with NaN for each one that is missing."""
    extra_columns: tuple[str, ...]
    extras: tuple[np.ndarray, ...]
    """The text of each other column."""
    notes_on_reading: tuple[str, ...]
    """These include the table's own."""
    notes_on_gaps: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """All notes, for a command that writes a row for each row."""
        return self.notes_on_reading + self.notes_on_gaps

    @property
    def complete(self) -> np.ndarray:
        """Which rows can be predicted."""
        return np.asarray(~np.isnan(self.values).any(axis=1))

    @property
    def X(self) -> NDArray[np.float64]:
        """The points, all NaN in a row that lacks a value."""
        points = self.values.copy()
        points[~self.complete] = np.nan
        return points

    @property
    def extra_rows(self) -> tuple[tuple[str, ...], ...]:
        """`extras` by rows."""
        return tuple(tuple(column[row] for column in self.extras) for row in range(len(self.values)))


def training_data(
    table: Table,
    target: str,
    inputs: Sequence[str | Coding] | None = None,
    per_row: Mapping[str, str | None] | None = None,
    censored: str | None = None,
) -> TrainingData:
    """The data for a fit. Without `inputs`, every other named column of numbers is an input.

    An input that is given by its name holds what its column shows: numbers, dates or groups. `per_row` names further
    columns of numbers by what they are for, such as the noise or the trials. `censored` names a column that marks
    limits, which the target's own cells can do too.
    """
    others = {role: name for role, name in (per_row or {}).items() if name is not None}
    wanted = [target, *others.values(), *filter(None, [censored])]
    found = table.find_all([*wanted, *map(_name, inputs or ())])
    outputs, chosen = found[: len(wanted)], found[len(wanted) :]
    marks = outputs.pop() if censored else None
    kinds = {i: table.kind(i) for i in range(len(table.columns)) if i not in found}
    if inputs is None:
        # Going through `find_all` refuses a name that a later prediction could not match.
        chosen = table.find_all([table.columns[i] for i in kinds if table.columns[i] and kinds[i] == "numbers"])
    ignored = [note for i in kinds if i not in chosen and (note := _why_ignored(table.columns[i], i, kinds[i]))]
    if not chosen:
        raise InputError(" ".join([f"{table.source} has no column of numbers to use as an input.", *ignored]))

    given = inputs or [Coding(table.columns[i]) for i in chosen]
    codings = [
        each if isinstance(each, Coding) else _recognise(table, i) for each, i in zip(given, chosen, strict=True)
    ]
    X, (y, sides) = _points(table, chosen, codings), _readings(table, outputs[0], marks)
    measured, guesses = [y, *map(table.numbers, outputs[1:])], _note_dates_and_times(table, chosen, codings, X)
    missing = np.column_stack([np.isnan(X), *map(np.isnan, measured)])
    gaps, complete = _describe_gaps(table, chosen + outputs, missing), ~missing.any(axis=1)
    if not complete.any():
        raise InputError(f"{table.source} has no complete row: {gaps}.")
    if gaps:
        X, measured = X[complete], [values[complete] for values in measured]
        for index, each in enumerate(given):
            if isinstance(each, str):
                codings[index] = _without_unused_levels(codings[index], X[:, index])
    doubts = [note for i in chosen if inputs is None and (note := _why_doubtful(table.columns[i]))]
    doubts += [note for each in zip(codings, X.T, strict=True) if (note := _note_doubtful_levels(*each))]
    return TrainingData(
        X=as_positions(X, codings),
        y=measured[0],
        censored=sides[complete],
        per_row=dict(zip(others, measured[1:], strict=True)),
        codings=tuple(codings),
        target=table.columns[outputs[0]],
        source=table.source,
        row_numbers=table.row_numbers[complete],
        notes=(*table.notes, *ignored, *doubts, *guesses, *([f"Left out {gaps}."] if gaps else [])),
    )


def prediction_inputs(table: Table, names: Sequence[str | Coding]) -> PredictionInputs:
    """The columns `names` as numbers, in that order, and every other column as text."""
    chosen = table.find_all(list(map(_name, names)))
    codings = [Coding(each) if isinstance(each, str) else each for each in names]
    values = _points(table, chosen, codings)
    gaps = _describe_gaps(table, chosen, np.isnan(values))
    extras = [i for i in range(len(table.columns)) if i not in chosen]
    return PredictionInputs(
        values=as_positions(values, codings),
        extra_columns=tuple(table.columns[i] for i in extras),
        extras=tuple(map(table.carried, extras)),
        notes_on_reading=(*table.notes, *_note_dates_and_times(table, chosen, codings, values)),
        notes_on_gaps=(*_note_empty_rows(table), *([f"No prediction for {gaps}."] if gaps else [])),
    )


def recognised(table: Table, names: Sequence[str]) -> list[Coding]:
    """What each of those columns holds."""
    return [_recognise(table, position) for position in table.find_all(list(names))]


def _readings(table: Table, target: int, marks: int | None) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """The target's values, and the side of each on which the reading lay, by its own cell or by the column of marks."""
    y, sides = table.censored_numbers(target)
    marked = sides if marks is None else table.sides(marks)
    for row in np.flatnonzero(sides * marked < 0)[:1]:
        raise InputError(
            f"{table.source}, row {table.row_numbers[row]}: {table.columns[target]!r} and the column of censoring "
            "put the reading on opposite sides of its limit. Below is -1, and above is 1."
        )
    return y, np.where(sides, sides, marked)


def _name(given: str | Coding) -> str:
    return given if isinstance(given, str) else given.name


def _recognise(table: Table, position: int) -> Coding:
    name, kind = table.columns[position], table.kind(position)
    if kind != "text":
        return Coding(name, is_date=kind == "dates")
    texts = table.distinct(position)
    # Among groups, "none" is a treatment, and a minus is the opposite of a plus.
    levels = [
        text for text in texts if not is_missing(text) or text.lower() == "none" or (text == "-" and "+" in texts)
    ]
    if len(levels) == len(table.row_numbers) >= ROWS_THAT_SHOW_A_LABEL:
        raise InputError(
            f"The column {name!r} of {table.source} holds a different text in each row, such as {levels[0][:60]!r}. "
            "An input holds numbers, dates such as 2024-01-31, or groups of rows."
        )
    limits.GROUPS.check(len(levels))
    return Coding(name, tuple(sorted(levels)))


def _without_unused_levels(coding: Coding, codes: np.ndarray) -> Coding:
    """Drop the groups that have no complete row, and renumber `codes` in place."""
    if not coding.levels:
        return coding
    used, codes[:] = np.unique(codes, return_inverse=True)
    return attrs.evolve(coding, levels=tuple(coding.values(used)))


def _points(table: Table, positions: list[int], codings: Sequence[Coding]) -> NDArray[np.float64]:
    points = np.empty((len(table.row_numbers), len(positions)))
    for index, (position, coding) in enumerate(zip(positions, codings, strict=True)):
        points[:, index] = table.coded(position, coding)
    return points


def _describe_gaps(table: Table, positions: list[int], missing: NDArray[np.bool_]) -> str | None:
    lines = table.row_numbers[missing.any(axis=1)]
    if not len(lines):
        return None
    counts = ", ".join(f"{n} in {table.columns[i]!r}" for i, n in zip(positions, missing.sum(axis=0), strict=True) if n)
    return f"{len(lines)} of {len(missing)} rows with a missing value ({counts}; {list_rows(lines)})"


def _note_empty_rows(table: Table) -> list[str]:
    """Skipped rows matter to someone who pastes the output beside the input."""
    ends, starts = table.last_lines[:-1], table.row_numbers[1:]
    before_gaps = np.flatnonzero(starts > ends + 1)[:6]  # The note lists five at most.
    skipped = [line for row in before_gaps for line in range(ends[row] + 1, starts[row])[:6]]
    return [f"The output has no row for {list_rows(skipped)}, where the file has no data."] if skipped else []


def _note_dates_and_times(table: Table, positions: list[int], codings: Sequence[Coding], X: np.ndarray) -> list[str]:
    timed = [table.columns[i] for i in positions if table.kind(i) == "times"]
    dated = [(i, column) for i, coding, column in zip(positions, codings, X.T, strict=True) if coding.is_date]
    guesses = [note for each in dated if (note := table.guess_about_dates(*each))]
    return guesses + [f"The times in {name!r} are used as days, so that 06:00 is 0.25." for name in timed]


def _note_doubtful_levels(coding: Coding, codes: np.ndarray) -> str | None:
    """A slip in a group's name makes a group of its own."""
    if not coding.levels:
        return None
    seen: dict[str, str] = {}
    for level in coding.levels:
        if (other := seen.setdefault(fold(level), level)) != level:
            return (
                f"{other!r} and {level!r} are different groups of {coding.name!r}. If they are one, spell them alike."
            )
    sizes = np.bincount(codes.astype(int), minlength=len(coding.levels))
    if (sizes == 1).sum() == 1 and sizes.max() > 2:
        single = coding.levels[(sizes == 1).argmax()]
        return f"Only one row has {single[:60]!r} in {coding.name!r}. It is a group of its own."
    return None


def _why_doubtful(name: str) -> str | None:
    if DATE_NAME.fullmatch(name):
        return f"The dates in {name!r} are used as plain numbers. That suits a count of days, but not 20240131."
    if COUNTER_NAME.fullmatch(name):
        return f"{name!r} is used as an input. If it only labels the rows, name the inputs with --inputs."
    return None


def _why_ignored(name: str, position: int, kind: str) -> str | None:
    if not name:
        return f"Ignored column {position + 1}, which has no name, like a row index."
    in_days = f"Ignored the date or time column {name!r}. Named in --inputs, it is used as days since"
    return {
        "text": f"Ignored the text column {name!r}. Named in --inputs, it is used as groups.",
        "dates": f"{in_days} 1970.",
        "times": f"{in_days} midnight.",
        "nothing": f"Ignored the empty column {name!r}.",
    }.get(kind)
