"""`cgp predict`."""

import codecs
import io
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgp import Posterior, load
from cgp.cli import console
from cgp.cli.files import check_outputs, open_table
from cgp.cli.origins import Origins
from cgp.cli.ranges import grid_points
from cgp.coding import Coding, objects
from cgp.errors import InputError
from cgp.model.archive import replacing
from cgp.parallel import chunks
from cgp.tables import prediction_inputs, write_csv
from cgp.tables.grid import BLOCK, cells_of


class _Question(NamedTuple):
    """Where to predict."""

    points: np.ndarray
    """With NaN for a missing value."""
    trials: np.ndarray | None
    """Those of each row, where a column gives them."""
    names: list[str]
    columns: list[np.ndarray]
    """What the output repeats: the inputs, and then the table's other columns."""
    origins: Origins


def run(arguments: Namespace) -> None:
    """Write one row for each point: the inputs, the predictions, and the other columns of the table."""
    if (arguments.data is None) == (arguments.grid is None):
        raise InputError("Say where to predict: give either a table of points, or a grid such as --grid 50.")
    if arguments.trials is not None and not arguments.noise:
        raise InputError("--trials describes a new measurement: add --noise.")
    check_outputs({"--out": arguments.out}, [arguments.model, arguments.data])
    posterior = load(arguments.model)
    question = _on_grid(posterior, arguments) if arguments.data is None else _in_table(posterior, arguments)
    complete = np.isfinite(question.points).all(axis=1)
    if question.trials is not None:
        complete &= np.isfinite(question.trials)
    trials = arguments.trials if question.trials is None else question.trials[complete]
    with question.origins.among(complete).in_errors():
        results = _results(posterior, question.points[complete], trials, arguments)
    values = np.full((len(results), len(complete)), np.nan)
    values[:, complete] = list(results.values())

    carried, count = _distinct(question.names, results), len(posterior.inputs)
    header = [*carried[:count], *results, *carried[count:]]
    columns = [*question.columns[:count], *values, *question.columns[count:]]
    if arguments.out is None:
        _write(sys.stdout, header, columns, arguments.json)
    else:
        _save(arguments.out, header, columns, arguments.json)


def _on_grid(posterior: Posterior, arguments: Namespace) -> _Question:
    if isinstance(arguments.trials, str):
        raise InputError(f"On a grid, --trials must be a number, not {arguments.trials!r}.")
    codings = _codings(posterior)
    points = grid_points(arguments.grid, codings, posterior.domain, arguments.day_first)
    origins = Origins((("The grid", np.arange(len(points)) + 1),))
    return _Question(points, None, list(posterior.inputs), list(map(_shown, codings, points.T)), origins)


def _in_table(posterior: Posterior, arguments: Namespace) -> _Question:
    codings, trials = _codings(posterior), arguments.trials if isinstance(arguments.trials, str) else None
    table = open_table(arguments, [*posterior.inputs, trials])
    found = prediction_inputs(table, codings)
    console.note(*found.notes)
    # A time of day reads better as it was written than as a share of a day.
    inputs = [
        table.carried(position) if table.kind(position) == "times" else _shown(coding, column)
        for position, coding, column in zip(table.find_all(posterior.inputs), codings, found.values.T, strict=True)
    ]
    counts = table.numbers(trials) if trials else None
    if counts is not None and (lacking := np.isnan(counts) & found.complete).any():
        console.note(f"No prediction for {lacking.sum()} row(s) with a missing value in {trials!r}.")
    names, origins = [*posterior.inputs, *found.extra_columns], Origins(((table.source, table.row_numbers),))
    return _Question(found.values, counts, names, [*inputs, *found.extras], origins)


def _codings(posterior: Posterior) -> tuple[Coding, ...]:
    levels, dates = posterior.levels, posterior.dates
    return tuple(Coding(name, levels.get(name, ()), name in dates) for name in posterior.inputs)


def _shown(coding: Coding, numbers: np.ndarray) -> np.ndarray:
    return objects(coding.values(numbers)) if coding.levels or coding.is_date else numbers


def _results(posterior: Posterior, points: np.ndarray, trials: Any, arguments: Namespace) -> dict[str, np.ndarray]:
    of, noise = arguments.of, arguments.noise if arguments.noise_variance is None else arguments.noise_variance
    # Draws have the tightest limit on their size, so they come first.
    draws = posterior.sample(points, arguments.draws, of, seed=arguments.seed) if arguments.draws else ()
    prediction = posterior.predict(
        points, of, noise=noise, trials=trials, gaussian=arguments.gaussian, n_jobs=arguments.jobs
    )
    lower, upper = prediction.interval(arguments.level)
    results = {"mean": prediction.mean, "std": prediction.std, "lower": lower, "upper": upper}
    if arguments.threshold is not None:
        results["exceedance"] = prediction.exceedance(arguments.threshold)
    if arguments.mode:
        results["mode"] = posterior.mode(points, of)
    return results | {f"draw_{number}": draw for number, draw in enumerate(draws, start=1)}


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


def _save(path: str, header: list[str], columns: Sequence[np.ndarray], as_json: bool) -> None:
    texts = (str(cell) for column in (objects(header), *columns) if column.dtype != float for cell in cells_of(column))
    with replacing(path) as file:
        # Without this mark Excel reads UTF-8 as a local code page. Other programs are spared it wherever they can be.
        if not as_json and not all(map(str.isascii, texts)):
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
