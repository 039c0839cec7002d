"""The data and the model that the options of `fit` and `check` describe."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp import GP, Constraint, Observation, Posterior, Report
from cgp.cli import console
from cgp.cli.constraint_files import located, read_constraints
from cgp.cli.files import open_table
from cgp.cli.kernel_text import read_kernel
from cgp.cli.ranges import by_input
from cgp.errors import InputError
from cgp.tables import TrainingData, prediction_inputs, training_data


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
    origins: list[tuple[str, int]]
    """The file and row of each row of the data, and on through the observations."""

    def fit(self, rows: np.ndarray | slice = slice(None), **changes: Any) -> Posterior:
        """Fit some of the rows, with `changes` to the arguments of `GP`."""
        data, model = self.data, self.model | changes
        if data.noise is not None:
            model["noise_variance"] = data.noise[rows]
        with located(self.places):
            return GP(**model).fit(data.X[rows], data.y[rows], names=[*data.inputs, data.target], **self.options)

    def record(self, report: Report) -> dict:
        """The report of a fit to all rows as plain values, with the files' own rows in each conflict."""
        record = report.to_dict()
        for conflict in record["conflict_details"]:
            origins = (self.origins[row] for row in conflict["rows"])
            conflict["file_rows"] = [{"file": source, "row": line} for source, line in origins]
        return record

    def rows_at_odds(self, report: Report) -> list[str]:
        """For each conflict with the data in a fit to all rows, a sentence with the files' own row numbers."""
        sentences = []
        for conflict in report.conflict_details:
            origins = [self.origins[row] for row in conflict.rows]
            for source in dict(origins):
                lines = ", ".join(str(line) for each, line in origins if each == source)
                sentences.append(
                    f"The rows of {source} most at odds with {conflict.text!r}, as numbered there: {lines}."
                )
        return list(dict.fromkeys(sentences))


def files_read(arguments: Namespace) -> list[str | None]:
    """Every file that `read_task` may open."""
    tables = [path for path, _, _ in arguments.observations] + [path for _, path in arguments.constraint_at]
    return [arguments.data, arguments.candidates, *arguments.constraints, *tables]


def read_task(arguments: Namespace, start: Posterior | None = None) -> Task:
    """Read the files that the options name, and print the notes on them."""
    inputs = arguments.inputs or (start.inputs if start else None)
    noise_column = arguments.noise_column or arguments.noise_sd_column
    places = {text: place for path in arguments.constraints for text, place in read_constraints(path).items()}
    accented = _accented_names([*arguments.constraint, *places]) - dict(arguments.symbol).keys()
    table = open_table(arguments, [arguments.target, *(inputs or ()), noise_column, *sorted(accented)])
    data = training_data(table, arguments.target, inputs, noise_column)
    console.note(*data.notes)
    _check_noise(data, table.source)
    if start and [table.find(name) for name in start.inputs] != [table.find(name) for name in data.inputs]:
        raise InputError(f"--start needs the inputs of its model, in their order: {', '.join(start.inputs)}.")
    if arguments.noise_sd_column and data.noise is not None:
        data = attrs.evolve(data, noise=data.noise**2)

    fixed = [Constraint(text, _points(arguments, path, data.inputs)) for text, path in arguments.constraint_at]
    model = {
        "constraints": [*arguments.constraint, *places, *fixed],
        "kernel": None if arguments.kernel is None else read_kernel(arguments.kernel),
        "domain": by_input("--domain", arguments.domain, data.inputs) or None,
        "symbols": dict(arguments.symbol),
        **{name: getattr(arguments, name) for name in ("mean", "noise_variance", "virtual_noise_variance")},
    }
    observations, origins = _observations(arguments, data.inputs)
    keywords = ("seed", "p_target", "max_points", "search", "sampler", "draws", "hyperparameters")
    options = {name: getattr(arguments, name) for name in keywords} | {
        "candidates": _candidates(arguments, data.inputs),
        "observations": observations,
        "start": start,
        "progress": console.is_watched(),
        "n_jobs": arguments.jobs,
    }
    given = {name: value for name, value in options.items() if value is not None}
    return Task(data, model, given, places, [(table.source, line) for line in data.lines] + origins)


def _accented_names(texts: list[str]) -> set[str]:
    """The names in the texts that are not ASCII. They reveal the code page of the data."""
    names = (name.strip("`") for text in texts for name in re.findall(r"`[^`]+`|\w+", text))
    return {name for name in names if not name.isascii()}


def _observations(arguments: Namespace, inputs: Sequence[str]) -> tuple[list[Observation], list[tuple[str, int]]]:
    """The measurements in other files, and the file and row of each."""
    noises = arguments.observation_noise or [None] * len(arguments.observations)
    if len(noises) != len(arguments.observations):
        raise InputError("Give --observation-noise once for each --observations, or not at all.")
    observations, origins = [], []
    for (path, column, text), noise in zip(arguments.observations, noises, strict=True):
        noise_column = noise if isinstance(noise, str) else None
        table = open_table(arguments, [column, *inputs, noise_column], path)
        data = training_data(table, column, inputs, noise_column)
        console.note(*(f"{table.source}: {note}" for note in data.notes))
        _check_noise(data, table.source)
        observations.append(Observation(text, data.X, data.y, data.noise if noise_column else noise))
        origins += [(table.source, line) for line in data.lines]
    return observations, origins


def _candidates(arguments: Namespace, inputs: Sequence[str]) -> int | np.ndarray | None:
    if arguments.candidates is None:
        return None
    try:
        return int(arguments.candidates)
    except ValueError:
        return _points(arguments, arguments.candidates, inputs)


def _points(arguments: Namespace, path: str, inputs: Sequence[str]) -> np.ndarray:
    table = open_table(arguments, inputs, path)
    rows = prediction_inputs(table, inputs)
    if not rows.complete.all():
        raise InputError(f"{table.source}, row {table.lines[rows.complete.argmin()]}: a point lacks a value.")
    console.note(*(f"{table.source}: {note}" for note in table.notes))
    return rows.X


def _check_noise(data: TrainingData, source: str) -> None:
    if data.noise is not None and (data.noise < 0).any():
        row = (data.noise < 0).argmax()
        raise InputError(f"{source}, row {data.lines[row]}: the noise cannot be negative, but is {data.noise[row]:g}.")
