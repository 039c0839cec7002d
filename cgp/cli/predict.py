"""`cgp predict`."""

import io
import itertools
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from cgp import Posterior, load
from cgp.cli import console
from cgp.cli.files import check_outputs, open_table
from cgp.cli.ranges import grid_points
from cgp.errors import InputError
from cgp.model.archive import replacing
from cgp.tables import prediction_inputs, write_csv


def run(arguments: Namespace) -> None:
    """Write one row for each point: the inputs, the predictions, and the other columns of the table."""
    if (arguments.data is None) == (arguments.grid is None):
        raise InputError("Say where to predict: give either a table of points, or a grid such as --grid 50.")
    check_outputs({"--out": arguments.out}, [arguments.model, arguments.data])
    posterior = load(arguments.model)
    points, extra_names, extras = _points(posterior, arguments)
    complete = np.isfinite(points).all(axis=1)
    results = _results(posterior, points[complete], arguments)
    values = np.full((len(points), len(results)), np.nan)
    values[complete] = np.column_stack(list(results.values()))

    carried, count = _distinct([*posterior.inputs, *extra_names], results), len(posterior.inputs)
    header = [*carried[:count], *results, *carried[count:]]
    rows = ([*numbers.tolist(), *texts] for numbers, texts in zip(np.hstack([points, values]), extras, strict=True))
    if arguments.out is None:
        _write(sys.stdout, header, rows, arguments.json)
    else:
        _write(text := io.StringIO(), header, rows, arguments.json)
        with replacing(arguments.out) as file:
            file.write(text.getvalue().encode())


def _points(posterior: Posterior, arguments: Namespace) -> tuple[np.ndarray, tuple[str, ...], Iterable[tuple]]:
    """The points, with NaN for a missing value, and the names and rows of the other columns."""
    if arguments.grid is not None:
        points = grid_points(arguments.grid, posterior.inputs, posterior.domain)
        return points, (), itertools.repeat((), len(points))
    table = open_table(arguments, posterior.inputs)
    found = prediction_inputs(table, posterior.inputs)
    console.note(*found.notes)
    # An incomplete row still shows the values that it has.
    points = found.X if found.complete.all() else np.column_stack([table.numbers(name) for name in posterior.inputs])
    return points, found.extra_columns, found.extra_rows


def _results(posterior: Posterior, points: np.ndarray, arguments: Namespace) -> dict[str, np.ndarray]:
    of, noise = arguments.of, arguments.noise if arguments.noise_variance is None else arguments.noise_variance
    # Draws have the tightest limit on their size, so they come first.
    draws = posterior.sample(points, arguments.draws, of, seed=arguments.seed) if arguments.draws else ()
    prediction = posterior.predict(points, of, noise=noise, gaussian=arguments.gaussian, n_jobs=arguments.jobs)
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


def _write(stream: Any, header: list[str], rows: Iterable[list], as_json: bool) -> None:
    if as_json:
        print(console.as_json([dict(zip(header, row, strict=True)) for row in rows]), file=stream)
    else:
        write_csv(stream, header, rows)
