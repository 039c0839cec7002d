"""`cgp predict`."""

from argparse import Namespace
from typing import Any

import numpy as np

from cgp import Posterior, Prediction, load
from cgp.cli import output, pictures, places
from cgp.cli.files import check_outputs
from cgp.errors import InputError

_OF_A_READING = ("trials", "exposure", "weights")


def run(arguments: Namespace) -> None:
    """Write one row for each point: the inputs, the predictions, and the other columns of the table."""
    if (arguments.data is None) == (arguments.grid is None):
        raise InputError("Say where to predict: give either a table of points, or a grid such as --grid 50.")
    reading = {name: given for name in _OF_A_READING if (given := getattr(arguments, name)) is not None}
    if reading and not arguments.noise:
        raise InputError(f"--{next(iter(reading))} describes a new measurement: add --noise.")
    check_outputs({"--out": arguments.out, "--plot": arguments.plot}, [arguments.model, arguments.data])
    output.check(arguments)
    pictures.check(arguments.plot)
    posterior = load(arguments.model)
    where = places.read(posterior, arguments, {name: each for name, each in reading.items() if isinstance(each, str)})
    reading |= {name: values[where.complete] for name, values in where.per_row.items()}
    results: dict[str, np.ndarray] = {}
    points = where.points[where.complete]
    each_output = posterior.outputs if arguments.of == "f" else ()
    with where.origins.among(where.complete).in_errors():
        for of in each_output or [arguments.of]:
            prediction, own = _results(posterior, points, of, reading, arguments)
            results |= {f"{of}_{name}" if each_output else name: values for name, values in own.items()}
    mark = None if each_output else prediction
    pictures.write(arguments.plot, lambda: posterior.plot(mark=mark, level=arguments.level))
    where.write(results, arguments)


def _results(
    posterior: Posterior, points: np.ndarray, of: str, reading: dict[str, Any], arguments: Namespace
) -> tuple[Prediction, dict[str, np.ndarray]]:
    noise = arguments.noise if arguments.noise_variance is None else arguments.noise_variance
    # Draws have the tightest limit on their size, so they come first.
    draws = posterior.sample(points, arguments.draws, of, seed=arguments.seed) if arguments.draws else ()
    prediction = posterior.predict(
        points, of, noise=noise, gaussian=arguments.gaussian, n_jobs=arguments.jobs, **reading
    )
    lower, upper = prediction.interval(arguments.level)
    results = {"mean": prediction.mean, "std": prediction.std, "lower": lower, "upper": upper}
    if arguments.threshold is not None:
        results["exceedance"] = prediction.exceedance(arguments.threshold)
    if arguments.mode:
        results["mode"] = posterior.mode(points, of)
    return prediction, results | {f"draw_{number}": draw for number, draw in enumerate(draws, start=1)}
