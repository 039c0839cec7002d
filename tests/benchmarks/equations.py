"""Equations without data, against their closed forms: python -m tests.benchmarks.equations

The error is the root mean square over that of the solution. Coverage is that of the 95% intervals.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, hypot, log, pi, sin
from scipy import special

import cgp
from tests.benchmarks.harness import options, quietly, row


class Case(NamedTuple):
    texts: list[str]
    domain: dict
    solution: Callable
    inside: Callable | None = None


def zero_at_the_ends(*names):
    return [f"f({name}={end}) == 0" for name in names for end in (0, 1)]


def spreading_tent(x, t):
    odd = pi * np.arange(1, 2000, 2)[:, None]
    return np.sum(4 / odd**2 * sin(odd / 2) * sin(odd * x) * exp(-0.1 * odd**2 * t), axis=0)


def around_a_corner(x, y):
    return hypot(x, y) ** (2 / 3) * cos(2 / 3 * np.arctan2(x - y, -x - y))


LINE, SQUARE, ROD = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}, {"x": (0, 1), "t": (0, 1)}
CENTRED, CUBE = {"x": (-1, 1), "y": (-1, 1)}, {"x": (0, 1), "y": (0, 1), "z": (0, 1)}
CORNER = "(x^2 + y^2)^(1/3)*cos(2/3*atan2(x - y, -x - y))"
AIRY = special.airy(0.0)
# fmt: off
CASES = {
    "decay": Case(["D[x] f == -f", "f(0) == 1"], {"x": (0, 200)}, lambda x: exp(-x)),
    "growth": Case(["D[x] f == f", "f(0) == 1"], {"x": (0, 7)}, exp),
    "ten-cycles": Case(["D[x,x] f == -f", "f(0) == 0", "D[x] f(0) == 1"], {"x": (0, 60)}, sin),
    "airy": Case(["D[x,x] f == x*f", f"f(0) == {AIRY[0]}", f"D[x] f(0) == {AIRY[1]}"], {"x": (-15, 2)},
                 lambda x: special.airy(x)[0]),
    "kelvin": Case(["D[t] f == -0.002*(f - 293)", "f(0) == 295"], {"t": (0, 3600)},
                   lambda t: 293 + 2 * exp(-0.002 * t)),
    "half-loaded": Case(["D[x,x] f == sign(x - 0.5)", *zero_at_the_ends("x")], LINE,
                        lambda x: (x - 0.5) * (abs(x - 0.5) - 0.5) / 2),
    "thin-layer": Case(["0.000001*D[x,x] f == f", "f(0) == 1", "f(1) == 0"], LINE, lambda x: exp(-1000 * x)),
    "volterra": Case(["f == 1 - Int[s=0..x]((x - s)*f(s))"], {"x": (0, 10)}, cos),
    "disc": Case(["Lap f == -4*exp(x)*(1 + x) + exp(x)*(1 - x^2 - y^2) for x^2 + y^2 <= 1",
                  "f == 0 for x^2 + y^2 == 1"], CENTRED,
                 lambda x, y: exp(x) * (1 - x**2 - y**2), lambda x, y: hypot(x, y) <= 1),
    "pipe-wall": Case(["Lap f == 0 for 0.09 <= x^2 + y^2 <= 1", "f == 80 for x^2 + y^2 == 0.09",
                       "f == 20 for x^2 + y^2 == 1"], CENTRED,
                      lambda x, y: 20 + 60 * log(hypot(x, y)) / log(0.3), lambda x, y: abs(hypot(x, y) - 0.65) <= 0.35),
    "triangle": Case(["Lap f == -2*(x + y) for x + y <= 1", "f(x=0) == 0", "f(y=0) == 0", "f == 0 for x + y == 1"],
                     SQUARE, lambda x, y: x * y * (1 - x - y), lambda x, y: x + y <= 1),
    "l-shape": Case(["Lap f == 0 for min(x, y) <= 0", "f == 0 for x == 0, y >= 0", "f == 0 for y == 0, x >= 0",
                     *(f"f == {CORNER} for {edge}" for edge in ("x == -1", "y == -1", "x == 1, y <= 0", "y == 1, x <= 0"))],
                    CENTRED, around_a_corner, lambda x, y: np.minimum(x, y) <= 0),
    "insulated": Case(["Lap f == 0", "D[x] f(x=0) == 0", "D[x] f(x=1) == 0", "f(y=0) == 0", "f(y=1) == cos(2*pi*x)"],
                      SQUARE, lambda x, y: cos(2 * pi * x) * np.sinh(2 * pi * y) / np.sinh(2 * pi)),
    "tent": Case(["D[t] f == 0.1*D[x,x] f", *zero_at_the_ends("x"), "f(t=0) == min(x, 1 - x)"], ROD, spreading_tent),
    "pulse": Case(["D[t] f + 0.6*D[x] f == 0", "f(t=0) == exp(-100*(x - 0.2)^2)", "f(x=0) == exp(-100*(0.6*t + 0.2)^2)"],
                  ROD, lambda x, t: exp(-100 * (x - 0.2 - 0.6 * t) ** 2)),
    "plate": Case(["Lap Lap f == 25*pi^4*sin(pi*x)*sin(2*pi*y)", *zero_at_the_ends("x", "y"),
                   *(f"D[{name},{name}] f({name}={end}) == 0" for name in "xy" for end in (0, 1))],
                  SQUARE, lambda x, y: sin(pi * x) * sin(2 * pi * y)),
    "cube": Case(["Lap f == -3*pi^2*sin(pi*x)*sin(pi*y)*sin(pi*z)", *zero_at_the_ends(*"xyz")], CUBE,
                 lambda x, y, z: sin(pi * x) * sin(pi * y) * sin(pi * z)),
}
# fmt: on


def points_of(case, count=500):
    """Random ones of the region where the solution is known."""
    points = np.random.default_rng(0).uniform(*np.transpose(list(case.domain.values())), (count, len(case.domain)))
    return points if case.inside is None else points[case.inside(*points.T)]


def scores(case, posterior):
    """The error, the coverage, and the sd over the error."""
    points = points_of(case)
    prediction, truth = posterior.predict(points), case.solution(*points.T)
    low, high = prediction.interval(0.95)
    error, size, sd = (np.sqrt(np.mean(each**2)) for each in (prediction.mean - truth, truth, prediction.std))
    return float(error / size), float(np.mean((low <= truth) & (truth <= high))), float(sd / error)


if __name__ == "__main__":
    row("case", "error", "coverage", "sd over error", "points", "warnings", "seconds")
    for name in options(__doc__, 1, CASES).cases:
        start = time.process_time()
        fitted = quietly(cgp.GP(CASES[name].texts, domain=CASES[name].domain).fit, seed=0)
        seconds, report = time.process_time() - start, fitted.report()
        points = sum(status.points for status in report.constraints)
        row(name, *scores(CASES[name], fitted), points, len(report.warnings), seconds)
