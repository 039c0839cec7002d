"""How often a true constraint raises an alarm, and a false one none: python -m tests.benchmarks.conflicts"""

from unittest import mock

import attrs
import numpy as np

import cgp
from cgp.model import fitting
from examples.problems import BOWL, EXAMPLE_1, ROBOT_ARM, SIGMOID, Problem, pipeline
from tests.benchmarks.harness import curve, options, repeated, row, timed


def stating(problem, *constraints):
    return attrs.evolve(problem, constraints=list(constraints))


RISING = ["D[x0] f >= 0"]
TRUE = {
    "robot-arm": (ROBOT_ARM, 40),
    "pipeline": (pipeline(), 50),
    "step": (EXAMPLE_1, 10),
    "sigmoid": (SIGMOID, 20),
    "bowl": (BOWL, 20),
    "flat-10": (curve(np.zeros_like, RISING, 1.0), 10),
    "flat-60": (curve(np.zeros_like, RISING, 1.0), 60),
    "on-the-bound": (curve(np.zeros_like, ["f >= 0"], 1.0), 30),
    "hinge": (curve(lambda x: np.maximum(x - 0.5, 0), [*RISING, "f >= 0"], 0.0), 15),
    "line-as-convex": (curve(lambda x: x, ["D[x0,x0] f >= 0"], 0.1), 30),
    "decay-equation": (curve(lambda x: np.exp(-2 * x), ["D[x0] f == -2*f"], 0.03), 15),
}
FALSE = {
    "step-as-falling": (stating(EXAMPLE_1, "D[x0] f <= 0"), 10),
    "sigmoid-as-falling": (stating(SIGMOID, "D[x0] f <= 0"), 12),
    "noisy-line-as-falling": (curve(lambda x: x, ["D[x0] f <= 0"], 0.2), 30),
    "hump-as-rising": (curve(lambda x: np.sin(np.pi * x), RISING, 0.1), 25),
    "wave-as-positive": (curve(lambda x: np.sin(2 * np.pi * x), ["f >= 0"], 0.1), 20),
    "bowl-as-concave": (stating(BOWL, "D[x0,x0] f <= 0"), 30),
    "pipeline-one-sign": (stating(pipeline(), "D[x0] f >= 0", "D[x1] f >= 0", "D[x3] f <= 0"), 50),
    "wrong-equation": (curve(lambda x: np.exp(-2 * x), ["D[x0] f == f"], 0.03), 15),
}


def hinge(x):
    return np.maximum(x - 0.5, 0)


def ramp(x):
    return np.clip((x**3 - 0.01) / 0.2, 0, 1)


def dip(depth):
    return lambda x: x - depth * np.exp(-(((x - 0.6) / 0.08) ** 2))


def surface(function, constraints, noise_sd, inputs=2):
    return Problem(lambda X: function(*X.T), [(0, 1)] * inputs, constraints, noise_sd)


class GrowingNoise(Problem):
    """Noise whose sd is in proportion to the first input, which the fit is not told."""

    def measure(self, rows, rng):
        X = self.uniform(rows, rng)
        return X, self.function(X) + self.noise_sd * X[:, 0] ** 2 * rng.standard_normal(rows)


CONVEX, BOTH_RISING = ["D[x0,x0] f >= 0"], ["D[x0] f >= 0", "D[x1] f >= 0"]
TRUE_ON_MANY_ROWS = {
    "convex-hinge-100": (curve(hinge, CONVEX, 0.005), 100),
    "convex-hinge-1000": (curve(hinge, CONVEX, 0.005), 1000),
    "exact-vee-200": (curve(lambda x: np.abs(x - 0.4), CONVEX, 0.0), 200),
    "ramp-400": (curve(ramp, [*RISING, "0 <= f <= 1"], 0.01), 400),
    "jump-200": (curve(lambda x: 1.0 * (x > 0.5), RISING, 0.02), 200),
    "stairs-500": (curve(lambda x: np.floor(4 * x), RISING, 0.1), 500),
    "flat-1000": (curve(np.zeros_like, RISING, 1.0), 1000),
    "noisy-plateau-300": (GrowingNoise(lambda X: np.minimum(3 * X[:, 0], 1), [(0, 1)], RISING, 0.3), 300),
    "flat-by-equation-300": (curve(hinge, ["f == 0 for x0 <= 0.5"], 0.005), 300),
    "ridge-300": (surface(lambda a, b: np.minimum(a, b), BOTH_RISING, 0.01), 300),
    "cliff-500": (surface(lambda a, b: np.clip(5 * (a + b - 1), 0, 1), BOTH_RISING, 0.03), 500),
    "pipeline-400": (pipeline(), 400),
}
FALSE_ON_MANY_ROWS = {
    "dip-100": (curve(dip(0.45), RISING, 0.05), 100),
    "dip-1000": (curve(dip(0.2), RISING, 0.05), 1000),
    "tariff-250": (curve(lambda x: np.sqrt(2e5 * x) * (1 + 0.3 * np.sin(100 * x / 3)), RISING, 15.0), 250),
    "ramp-as-convex-200": (curve(ramp, CONVEX, 0.1), 200),
    "hinge-as-concave-100": (curve(hinge, ["D[x0,x0] f <= 0"], 0.05), 100),
    "sagging-plateau-400": (curve(lambda x: ramp(x) - 0.2 * hinge(x - 0.1), RISING, 0.02), 400),
    "wrong-rate-300": (curve(lambda x: np.exp(-2 * x), ["D[x0] f == -2.5*f"], 0.03), 300),
    "hump-300": (surface(lambda a, b: a + np.sin(2.5 * b), BOTH_RISING, 0.1), 300),
    "pipeline-one-sign-400": (FALSE["pipeline-one-sign"][0], 400),
}
BARELY_FALSE = {
    # It falls by three times the noise, over a dozen rows.
    "shallow-dip-100": (curve(dip(0.3), RISING, 0.05), 100),
    # A fit in which the two lengths have no effect explains so few rows nearly as well.
    "robot-arm-signs": (stating(ROBOT_ARM, *(text.replace(">=", "<=") for text in ROBOT_ARM.constraints)), 40),
}
CASES = TRUE | TRUE_ON_MANY_ROWS | FALSE | FALSE_ON_MANY_ROWS | BARELY_FALSE


class Examined(Exception):
    """Ends a fit as soon as its verdict is known."""


def verdict(constraints, X, y, domain=None):
    """Whether a default fit finds a conflict with the data, and the seconds that the check takes."""
    check = fitting.examine

    def stop(*arguments, **keywords):
        findings, seconds = timed(check, *arguments, **keywords)
        raise Examined(bool(findings.objections), seconds)

    with mock.patch.object(fitting, "examine", stop):
        try:
            cgp.GP(constraints, domain=domain).fit(X, y, seed=0)
        except Examined as examined:
            return examined.args
    raise AssertionError("The fit was not examined.")


def alarm(case, seed):
    problem, rows = CASES[case]
    return verdict(problem.constraints, *problem.measure(rows, np.random.default_rng(seed)), problem.domain)


if __name__ == "__main__":
    settings = options(__doc__, 20, CASES)
    row("case", "constraint", "wrong verdicts", "seconds of the check")
    for case in settings.cases:
        alarms, seconds = repeated(alarm, settings, case).T
        is_true = case in TRUE or case in TRUE_ON_MANY_ROWS
        wrong = int(np.sum(alarms == is_true))
        row(case, "true" if is_true else "false", f"{wrong} of {len(alarms)}", float(np.median(seconds)))
