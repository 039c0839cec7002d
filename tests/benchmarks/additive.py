"""Many inputs that each make f rise, under an additive kernel: python -m tests.benchmarks.additive"""

import resource
import time

import numpy as np

import cgp
from tests.benchmarks.harness import options, repeated, row

CURVES = [
    lambda x: x,
    lambda x: x**3,
    lambda x: 1 - np.exp(-5 * x),
    lambda x: 1 / (1 + np.exp(-15 * (x - 0.5))),
    lambda x: 2 * np.maximum(x - 0.5, 0),
]
STRONG = np.full(len(CURVES), 3.0)
HEIGHTS = {
    "sparse": lambda inputs, rng: STRONG,
    "mixed": lambda inputs, rng: np.append(STRONG, rng.uniform(0.1, 0.5, int(0.6 * inputs))),
    "even": lambda inputs, rng: np.ones(inputs),
}
"""How far the first terms rise. The other inputs are idle."""
SIZES = {30: (100, 0.3), 200: (500, 0.5)}
"""The rows and the noise sd, by the number of inputs."""
CASES = {f"{name}-{inputs}": (name, inputs) for inputs in SIZES for name in HEIGHTS}


def problem(case, seed):
    """The truth, X, y and fresh points."""
    (name, inputs), rng = CASES[case], np.random.default_rng(seed)
    (rows, noise), heights = SIZES[inputs], HEIGHTS[name](inputs, rng)

    def truth(X):
        return sum(height * CURVES[axis % len(CURVES)](X[:, axis]) for axis, height in enumerate(heights))

    X = rng.random((rows, inputs))
    return truth, X, truth(X) + noise * rng.standard_normal(rows), rng.random((500, inputs))


def fitted(rules, X, y):
    return cgp.GP(rules, "Additive(Matern52)", domain=[(0, 1)] * X.shape[1]).fit(X, y, seed=0)


def scores(posterior, points, values):
    """The error, the coverage of 95% intervals, and their interval score."""
    prediction = posterior.predict(points)
    low, high = prediction.interval()
    misses = np.maximum(low - values, 0) + np.maximum(values - high, 0)
    return np.sqrt(np.mean((prediction.mean - values) ** 2)), np.mean(misses == 0), np.mean(high - low + 40 * misses)


def trial(case, seed):
    truth, X, y, points = problem(case, seed)
    start = time.process_time()
    posterior = fitted([f"D[x{axis}] f >= 0" for axis in range(X.shape[1])], X, y)
    constrained = scores(posterior, points, truth(points))
    seconds = time.process_time() - start
    free = scores(posterior.unconstrained(), points, truth(points))
    return seconds, *constrained, *free, len(posterior.report().conflicts)


def wrong_sign_is_named(case, seed):
    """Whether the conflicts are just the one strong input that is said to make f fall."""
    _, X, y, _ = problem(case, seed)
    rules = [f"D[x{axis}] f {'<=' if axis == seed % len(CURVES) else '>='} 0" for axis in range(X.shape[1])]
    return list(fitted(rules, X, y).report().conflicts) == [rules[seed % len(CURVES)]]


if __name__ == "__main__":
    settings = options(__doc__, 5, [*CASES, "wrong-sign"])
    figures = ["error", "coverage", "interval score"]
    row("case", "seconds", *figures, *(f"{each} without rules" for each in figures), "false alarms", "peak MB")
    for case in settings.cases:
        if case == "wrong-sign":
            row(
                case,
                f"named alone in {repeated(wrong_sign_is_named, settings, 'mixed-30').sum()} of {settings.repeats}",
            )
            continue
        *means, alarms = repeated(trial, settings, case).T
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        row(case, *(float(each.mean()) for each in means), int(alarms.sum()), peak)
