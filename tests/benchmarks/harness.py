"""What the benchmarks share."""

import argparse
import time
import warnings

import joblib
import numpy as np

import cgp
from examples.problems import Problem
from tests.cases import SHARED

MEASUREMENTS = {
    "hahn1": ["D[temperature] expansion >= 0"],
    "chwirut1": ["D[distance] response <= 0", "D[distance,distance] response >= 0", "response >= 0"],
    "nelson": ["D[weeks] strength <= 0", "D[temperature] strength <= 0", "strength >= 0"],
    "concrete": ["D[cement] strength >= 0", "D[age] strength >= 0", "D[water] strength <= 0"],
}


def measurements(name):
    """X, y and the column names of one of the real data sets."""
    table = np.genfromtxt(SHARED / "data" / f"{name}.csv", delimiter=",", names=True)
    values = np.column_stack([table[column] for column in table.dtype.names])
    return values[:, :-1], values[:, -1], list(table.dtype.names)


def curve(function, constraints, noise_sd):
    return Problem(lambda X: function(X[:, 0]), [(0, 1)], constraints, noise_sd)


def options(description, repeats, cases, **others):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=list(cases), help=f"any of: {', '.join(cases)}")
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    for name, default in others.items():
        parser.add_argument(f"--{name}", default=default)
    return parser.parse_args()


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cgp.ConstraintWarning)
        return function(*arguments, **keywords)


def timed(function, *arguments, **keywords):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return quietly(function, *arguments, **keywords), time.perf_counter() - start


def repeated(function, settings, *arguments):
    """`function(*arguments, seed)` for each seed, as one array."""
    seeds = range(settings.first_seed, settings.first_seed + settings.repeats)
    return np.array(
        joblib.Parallel(settings.jobs)(joblib.delayed(quietly)(function, *arguments, seed) for seed in seeds)
    )


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
