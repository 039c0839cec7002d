"""How often a true constraint raises an alarm, and a false one none: python -m tests.benchmarks.conflicts"""

import attrs
import numpy as np

import cgp
from examples.problems import BOWL, EXAMPLE_1, ROBOT_ARM, SIGMOID, pipeline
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
# False too, but a fit in which the two lengths have no effect explains so few rows nearly as well.
BARELY_FALSE = {
    "robot-arm-signs": (stating(ROBOT_ARM, *(text.replace(">=", "<=") for text in ROBOT_ARM.constraints)), 40),
}
CASES = TRUE | FALSE | BARELY_FALSE


def alarm(case, seed):
    """Whether a conflict is reported, and the seconds taken. The verdict needs no search, so that is cut short."""
    problem, rows = CASES[case]
    gp, data = cgp.GP(problem.constraints, domain=problem.domain), problem.measure(rows, np.random.default_rng(seed))
    posterior, seconds = timed(gp.fit, *data, seed=seed, max_points=10, draws=200)
    return bool(posterior.report().conflicts), seconds


if __name__ == "__main__":
    settings = options(__doc__, 40, CASES)
    row("case", "constraint", "wrong verdicts", "seconds")
    for case in settings.cases:
        alarms, seconds = repeated(alarm, settings, case).T
        wrong = int(np.sum(alarms != (case not in TRUE)))
        row(case, "true" if case in TRUE else "false", f"{wrong} of {len(alarms)}", seconds.mean())
