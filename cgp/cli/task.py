"""The data and the model that the options of `fit` and `check` describe."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from cgp import GP, Constraint, Correlated, Observation, Posterior, Report, Unknown, names
from cgp.cli import console, counts, ranges, targets
from cgp.cli.constraint_files import located, read_constraints
from cgp.cli.files import open_table
from cgp.cli.origins import Origins
from cgp.coding import Coding
from cgp.errors import InputError
from cgp.kernels.text import read_kernel
from cgp.language.syntax import names_in
from cgp.model.cross_validation import cross_validate
from cgp.model.held_out import CrossValidation
from cgp.tables import Table, TrainingData, prediction_inputs, training_data
from cgp.tables.copies import copies_of_target

_FOR_EACH_ROW = ("trials", "exposure", "weights")
"""The keywords of `GP.fit` whose options may name a column."""


@attrs.frozen(eq=False)
class Task:
    """Everything that a fit needs."""

    data: TrainingData
    model: dict[str, Any]
    """The arguments of `GP`."""
    options: dict[str, Any]
    """The keywords of `GP.fit`."""
    places: dict[str, str]
    """The file and line of each constraint that came from a file."""
    origins: Origins
    """Of the rows of the data, and on through the observations."""

    def fit(self) -> Posterior:
        """The fit to all rows."""
        return self._given_to(GP.fit)

    def cross_validate(self, folds: int, level: float) -> CrossValidation:
        """The same, and a fit without each fold."""
        return self._given_to(cross_validate, folds=folds, level=level)

    def _given_to(self, function: Callable[..., Any], **more: Any) -> Any:
        data = self.data
        with located(self.places), self.origins.in_errors():
            outputs = self.model.get("outputs")
            y = dict(zip(outputs, data.y.T, strict=False)) if outputs else data.y
            names = [*data.inputs, *[data.target] * (not outputs)]
            return function(GP(**self.model), _as_written(data.X, data.codings), y, names=names, **self.options, **more)

    def record(self, report: Report) -> dict:
        """The report of a fit to all rows as plain values, with the files' own rows of conflicts and outliers."""
        record = report.to_dict()
        for conflict in record["conflict_details"]:
            conflict["file_rows"] = self.origins.records(conflict["rows"])
        if report.outliers:
            record["outlier_file_rows"] = self.origins.records(report.outliers)
        return record

    def rows_at_odds(self, report: Report) -> list[str]:
        """For the conflicts and outliers of a fit to all rows, sentences with the files' own row numbers."""
        sentences = [
            f"The rows of {source} most at odds with {conflict.text!r}, as numbered there: {lines}."
            for conflict in report.conflict_details
            for source, lines in self.origins.listed(conflict.rows).items()
        ]
        sentences += [
            f"The rows of {source} that do not fit the rest, as numbered there: {lines}."
            for source, lines in self.origins.listed(report.outliers).items()
        ]
        return list(dict.fromkeys(sentences))


def _as_written(X: np.ndarray, codings: Sequence[Coding]) -> np.ndarray | dict[str, np.ndarray]:
    """Columns of names and dates in place of their numbers, so that the model knows them for what they are."""
    if not any(coding.levels or coding.is_date for coding in codings):
        return X
    return {coding.name: coding.in_own_type(column) for coding, column in zip(codings, np.asarray(X).T, strict=True)}


def files_read(arguments: Namespace) -> list[str | None]:
    """Every file that `read_task` may open."""
    tables = [path for path, _, _ in arguments.observations] + [path for _, path in arguments.constraint_at]
    return [arguments.data, arguments.candidates, *arguments.constraints, *tables]


def read_task(arguments: Namespace, start: Posterior | None = None) -> Task:
    """Read the files that the options name, and print the notes on them."""
    inputs = arguments.inputs or (start.inputs if start else None)
    places = {text: place for path in arguments.constraints for text, place in read_constraints(path).items()}
    data, measured = _data(arguments, inputs, [*arguments.constraint, *places], start)
    fixed = [
        Constraint(text, _as_written(_points(arguments, path, data.codings), data.codings))
        for text, path in arguments.constraint_at
    ]
    model = {
        "constraints": [*arguments.constraint, *places, *fixed],
        "kernel": None if arguments.kernel is None else read_kernel(arguments.kernel),
        "domain": ranges.domain(arguments.domain, data.codings, arguments.day_first) or None,
        "scales": _scales(arguments.scales, data),
        "symbols": dict(arguments.symbol) | {name: Unknown(*ends) for name, ends in arguments.unknown},
        "outputs": measured + arguments.unmeasured or None,
        "noise": _noise(arguments, data),
        "noise_variance": data.per_row.get("noise", arguments.noise_variance),
        **{name: getattr(arguments, name) for name in ("mean", "virtual_noise_variance")},
    }
    observations, others = _observations(arguments, data.codings)
    censored = dict(zip(measured, data.censored.T, strict=True)) if measured else data.censored
    keywords = ("seed", "method", "p_target", "max_points", "search", "sampler", "draws", "hyperparameters")
    options = {name: getattr(arguments, name) for name in keywords} | {
        "candidates": _candidates(arguments, data.codings),
        "observations": observations,
        **{name: data.per_row.get(name, getattr(arguments, name)) for name in _FOR_EACH_ROW},
        "censored": censored if data.censored.any() else None,
        "start": start,
        "progress": console.is_watched(),
        "n_jobs": arguments.jobs,
    }
    origins = Origins(tuple((each.source, each.row_numbers) for each in (data, *others)))
    return Task(data, _given(model), _given(options), places, origins)


def _data(
    arguments: Namespace, inputs: Sequence[str] | None, texts: list[str], start: Posterior | None
) -> tuple[TrainingData, list[str]]:
    """The rows of DATA, with variances for noise and shares for successes; and the targets, if they are outputs."""
    per_row = {
        "noise": arguments.noise_column or arguments.noise_sd_column,
        **{name: given for name in _FOR_EACH_ROW if isinstance(given := getattr(arguments, name), str)},
    }
    accented = _accented_names(texts) - {*dict(arguments.symbol + arguments.unknown), *arguments.unmeasured}
    expected = [arguments.target, *(inputs or ()), *per_row.values(), arguments.censored, *sorted(accented)]
    table = open_table(arguments, expected)
    if measured := targets.of(table, arguments):
        data = targets.read(table, measured, inputs, per_row)
    else:
        data = training_data(table, arguments.target, inputs, per_row, arguments.censored)
    console.note(*data.notes, *_notes_on_limits(data))
    _check_noise(data)
    if start and table.find_all(start.inputs) != table.find_all(data.inputs):
        raise InputError(f"--start needs the inputs of its model, in their order: {', '.join(start.inputs)}.")
    for name in () if inputs or measured else copies_of_target(data):
        console.warning(
            f"{name!r} was taken as an input, but seems to be {data.target!r} in another form, so the fit would "
            "learn little else. Name the inputs with --inputs."
        )
    if arguments.noise_sd_column:
        data = attrs.evolve(data, per_row=data.per_row | {"noise": data.per_row["noise"] ** 2})
    return counts.as_shares(data, arguments), measured


def _notes_on_limits(data: TrainingData) -> list[str]:
    counts = {"below": np.sum(data.censored < 0), "above": np.sum(data.censored > 0)}
    return [
        f"In {count} of {len(data.y)} rows, {data.target!r} is only known to lie {side} the value given."
        for side, count in counts.items()
        if count
    ]


def _noise(arguments: Namespace, data: TrainingData) -> str | Correlated | None:
    """The noise model that was named, or else the one that another option implies."""
    along = arguments.correlated_along
    if along is not None:
        if arguments.noise not in (None, "correlated"):
            raise InputError(f"--correlated-along selects --noise correlated, and so contradicts {arguments.noise!r}.")
        return Correlated(along)
    numeric = [each.name for each in data.codings if not each.levels]
    if arguments.noise == "correlated" and len(numeric) > 1:
        raise InputError(f"Say along which input the errors are correlated, as in --correlated-along {numeric[0]!r}.")
    implied = "binomial" if arguments.trials is not None else "poisson" if arguments.exposure is not None else None
    return arguments.noise or implied


def _given(keywords: dict[str, Any]) -> dict[str, Any]:
    """Options that were left out keep the library's defaults."""
    return {name: value for name, value in keywords.items() if value is not None}


def _scales(given: str | dict[str, str] | None, data: TrainingData) -> str | dict[str, str] | None:
    """--scales, with its names as the file spells them."""
    if not isinstance(given, dict):
        return given
    known = [*data.inputs, data.target]
    return {names.match(name, known) or name: scale for name, scale in given.items()}


def _accented_names(texts: list[str]) -> set[str]:
    """The names in the texts that are not ASCII. They reveal the code page of the data."""
    names = (name.strip("`") for text in texts for name in re.findall(r"`[^`]+`|\w+", text))
    return {name for name in names if not name.isascii()}


def _observations(arguments: Namespace, inputs: Sequence[Coding]) -> tuple[list[Observation], list[TrainingData]]:
    """The measurements in other files, and the rows that they are from."""
    noises = arguments.observation_noise or [None] * len(arguments.observations)
    if len(noises) != len(arguments.observations):
        raise InputError("Give --observation-noise once for each --observations, or not at all.")
    observations, tables = [], []
    for (path, column, text), noise in zip(arguments.observations, noises, strict=True):
        noise_column = noise if isinstance(noise, str) else None
        table = open_table(arguments, [column, *(each.name for each in inputs), noise_column], path)
        own = _inputs_and_symbols(table, text, inputs, column)
        data = training_data(table, column, own, {"noise": noise_column})
        console.note(*(f"{table.source}: {note}" for note in data.notes))
        _check_noise(data)
        _refuse_limits(data)
        count = len(inputs) * (own[: len(inputs)] == list(inputs))
        points = _as_written(data.X[:, :count], inputs) if count else None
        symbols = dict(zip(data.inputs[count:], np.asarray(data.X).T[count:], strict=True))
        observations.append(Observation(text, points, data.y, data.per_row.get("noise", noise), symbols or None))
        tables.append(data)
    return observations, tables


def _inputs_and_symbols(table: Table, text: str, inputs: Sequence[Coding], target: str) -> list[Coding]:
    """The other columns that the text names come last. With those, a table may do without the inputs."""
    found = names.match_columns([each.name for each in inputs], table.columns, where=table.source)
    taken, used = {*found, *table.find_all([target])}, set(names_in(text, "expression"))
    symbols = [Coding(name) for position, name in enumerate(table.columns) if name in used and position not in taken]
    return symbols if symbols and set(found) == {None} else [*inputs, *symbols]


def _candidates(arguments: Namespace, inputs: Sequence[Coding]) -> int | np.ndarray | None:
    if arguments.candidates is None:
        return None
    try:
        return int(arguments.candidates)
    except ValueError:
        return _points(arguments, arguments.candidates, inputs)


def _points(arguments: Namespace, path: str, inputs: Sequence[Coding]) -> np.ndarray:
    table = open_table(arguments, [each.name for each in inputs], path)
    rows = prediction_inputs(table, inputs)
    if not rows.complete.all():
        raise InputError(f"{table.source}, row {table.row_numbers[rows.complete.argmin()]}: a point lacks a value.")
    console.note(*(f"{table.source}: {note}" for note in rows.notes_on_reading))
    return rows.X


def _check_noise(data: TrainingData) -> None:
    noise = data.per_row.get("noise", np.zeros(0))
    for row in np.flatnonzero(noise < 0)[:1]:
        raise InputError(
            f"{data.source}, row {data.row_numbers[row]}: the noise cannot be negative, but is {noise[row]:g}."
        )


def _refuse_limits(data: TrainingData) -> None:
    for row in np.flatnonzero(data.censored)[:1]:
        raise InputError(
            f"{data.source}, row {data.row_numbers[row]}: {data.target!r} is only known to lie "
            f"{'below' if data.censored[row] < 0 else 'above'} {data.y[row]:g}, but --observations takes no limits. "
            "Write a number, or leave the cell empty."
        )
