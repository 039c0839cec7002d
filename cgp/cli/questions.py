"""`cgp solve`, `maximum`, `minimum`, `band`, `failure-probability` and `suggest`."""

from argparse import Namespace
from typing import Any

import numpy as np

from cgp import Posterior, load
from cgp.cli import console, output, pictures, places
from cgp.cli.files import check_outputs, open_table
from cgp.cli.ranges import held
from cgp.errors import InputError


def run(arguments: Namespace) -> None:
    """Put the question to the saved model, and print its answer."""
    outputs = {"--out": getattr(arguments, "out", None), "--plot": arguments.plot}
    check_outputs(outputs, [arguments.model, getattr(arguments, "data", None)])
    if "out" in arguments:
        output.check(arguments)
    pictures.check(arguments.plot)
    _QUESTIONS[arguments.command](load(arguments.model), arguments)


def _solve(posterior: Posterior, arguments: Namespace) -> None:
    at = held(arguments.at, places.codings(posterior))
    _tell(
        posterior, posterior.solve(arguments.value, arguments.along, at, arguments.of, seed=arguments.seed), arguments
    )


def _extremum(posterior: Posterior, arguments: Namespace) -> None:
    at = held(arguments.at, places.codings(posterior))
    _tell(posterior, getattr(posterior, arguments.command)(arguments.of, at=at, seed=arguments.seed), arguments)


def _failure_probability(posterior: Posterior, arguments: Namespace) -> None:
    limits = {side: limit for side in ("above", "below") if (limit := getattr(arguments, side)) is not None}
    named = {side: limit for side, limit in limits.items() if isinstance(limit, str)}
    table = open_table(arguments, [*posterior.inputs, *named.values()])
    points, found, _ = places.points_in(table, posterior)
    columns = {side: table.numbers(name) for side, name in named.items()}
    complete = np.isfinite(np.column_stack([points, *columns.values()])).all(axis=1)
    console.note(*found.notes_on_reading)
    if complete.any() and not complete.all():
        console.warning(f"{np.sum(~complete):,} of {len(complete):,} scenarios lack a value, and are left out.")
    limits |= {side: column[complete] for side, column in columns.items()}
    share = posterior.failure_probability(points[complete], **limits, of=arguments.of, seed=arguments.seed)
    _tell(posterior, share, arguments)


def _band(posterior: Posterior, arguments: Namespace) -> None:
    if (arguments.data is None) == (arguments.grid is None):
        raise InputError("Say where the band is wanted: give either a table of points, or a grid such as --grid 50.")
    where, of, level = places.read(posterior, arguments), arguments.of, arguments.level
    points = where.points[where.complete]
    lower, upper = posterior.band(points, level, of, seed=arguments.seed)
    pictures.write(arguments.plot, lambda: posterior.plot(of=of, level=level, band=True))
    where.write({"mean": posterior.predict(points, of).mean, "lower": lower, "upper": upper}, arguments)


def _suggest(posterior: Posterior, arguments: Namespace) -> None:
    at = held(arguments.at, places.codings(posterior))
    points = posterior.suggest(arguments.count, arguments.goal, of=arguments.of, at=at, seed=arguments.seed)
    pictures.write(arguments.plot, lambda: posterior.plot(of=arguments.of, mark=points))
    places.of_points(posterior, points).write({}, arguments)


def _tell(posterior: Posterior, answer: Any, arguments: Namespace) -> None:
    pictures.write(arguments.plot, lambda: posterior.plot(mark=answer, level=arguments.level))
    print(console.as_json(answer.to_dict(arguments.level)) if arguments.json else answer.describe(arguments.level))


_QUESTIONS = {
    "solve": _solve,
    "maximum": _extremum,
    "minimum": _extremum,
    "band": _band,
    "failure-probability": _failure_probability,
    "suggest": _suggest,
}
