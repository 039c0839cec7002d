"""How often the answers' 95% intervals hold the truth on fresh data sets, and what suggested points gain.

python -m tests.benchmarks.questions [CASE ...] [--repeats N]
"""

import time

import numpy as np
from scipy import special
from scipy.stats import qmc

import cgp
from examples.problems import Problem
from tests.benchmarks.harness import curve, options, repeated, row

SIGMOID = curve(lambda x: special.expit(10 * x - 4.5), ["D[x0] f >= 0", "0 <= f <= 1"], 0.05)
PEAK = curve(lambda x: 3 * x * np.exp(1 - 3 * x), ["f >= 0"], 0.05)
SURFACE = Problem(
    lambda X: X[:, 0] ** 2 + np.sin(1.4 * X[:, 1]) + X[:, 0] * X[:, 1] / 2,
    [(0, 1)] * 2,
    ["D[x0] f >= 0", "D[x1] f >= 0"],
    0.05,
)
WAVY = Problem(
    lambda X: X[:, 0] + 0.12 * np.sin(8 * X[:, 0]) + np.tanh(4 * X[:, 1] - 2) / 2 + X[:, 0] * X[:, 1],
    [(0, 1)] * 2,
    ["D[x0] f >= 0", "D[x1] f >= 0"],
    0.02,
)
# The problem, its rows, the value to solve for, and the limit of a failure.
COVERAGE = {"sigmoid": (SIGMOID, 20, 0.5, 0.8), "peak": (PEAK, 25, 0.6, 0.8), "surface": (SURFACE, 30, 1.0, 1.5)}
LIMIT = 0.9
FIRST_POINTS, MORE_POINTS = 8, 16
DATA_SETS_FOR_A_DESIGN = 5
"""One design costs as many fits as this many data sets do."""


def fitted(problem, X, y, rng):
    return cgp.GP(problem.constraints, domain=problem.domain).fit(X, y, seed=rng)


def grid(problem, side):
    inputs = len(problem.domain)
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * inputs), axis=-1).reshape(-1, inputs)


def holds(estimate, truth):
    low, high = estimate.interval()
    return low <= truth <= high


def coverage(name, seed):
    """Whether each answer holds the truth, and then the processor time of each question."""
    (problem, rows, value, limit), rng = COVERAGE[name], np.random.default_rng(seed)
    posterior, inputs = fitted(problem, *problem.measure(rows, rng), rng), len(problem.domain)
    line = np.column_stack([np.linspace(0, 1, 10_001), np.full((10_001, inputs - 1), 0.5)])
    coarse, fine = grid(problem, 101 if inputs == 1 else 15), grid(problem, 10_001 if inputs == 1 else 101)
    scenarios, seconds = rng.beta(3, 3, (5000, inputs)), []

    def ask(question, *arguments, **keywords):
        start = time.process_time()
        answer = question(*arguments, **keywords, seed=rng)
        seconds.append(time.process_time() - start)
        return answer

    crossing, best = ask(posterior.solve, value, "x0", line[0]), ask(posterior.maximum)
    (low, high), share = ask(posterior.band, coarse), ask(posterior.failure_probability, scenarios, above=limit)
    return [
        holds(crossing, line[np.argmax(problem.function(line) >= value), 0]),
        holds(best.value, problem.function(fine).max()),
        holds(best.location[0], fine[problem.function(fine).argmax(), 0]),
        np.all((low <= problem.function(coarse)) & (problem.function(coarse) <= high)),
        holds(share, np.mean(problem.function(scenarios) > limit)),
        *seconds,
    ]


def design(seed):
    """The share of the domain on the wrong side of the limit: from even points, and from suggested ones in batches."""
    rng, test = np.random.default_rng(seed), grid(WAVY, 101)
    even = qmc.Halton(2, rng=rng).random(FIRST_POINTS + MORE_POINTS)

    def measured(X):
        return WAVY.function(X) + WAVY.noise_sd * rng.standard_normal(len(X))

    def misclassified(posterior):
        return np.mean((posterior.predict(test).mean > LIMIT) != (WAVY.function(test) > LIMIT))

    def in_batches(size):
        posterior = first
        for _ in range(MORE_POINTS // size):
            (X, y), new = posterior.data, posterior.suggest(size, LIMIT, seed=rng)
            posterior = fitted(WAVY, np.vstack([X, new]), np.append(y, measured(new)), rng)
        return posterior

    y = measured(even)
    first = fitted(WAVY, even[:FIRST_POINTS], y[:FIRST_POINTS], rng)
    return [misclassified(each) for each in (fitted(WAVY, even, y, rng), in_batches(4), in_batches(MORE_POINTS))]


if __name__ == "__main__":
    settings = options(__doc__, 100, [*COVERAGE, "design"])
    row("case", "solve", "maximum", "its place", "band", "failure", "seconds for the four")
    for name in (name for name in settings.cases if name in COVERAGE):
        means = repeated(coverage, settings, name).mean(axis=0)
        row(name, *means[:5], ", ".join(f"{each:.2f}" for each in means[5:]))
    if "design" in settings.cases:
        settings.repeats = max(settings.repeats // DATA_SETS_FOR_A_DESIGN, 1)
        even, *suggested = repeated(design, settings).mean(axis=0)
        row("misclassified by even points", "ratio in four batches", "ratio in one")
        row(even, *(each / even for each in suggested))
