"""Additive(order=2) beside the default: python -m tests.benchmarks.pairs

Every input of a case makes f rise, or is idle. The breach is the worst of any draw on random lines, in sd of y.
The case `concrete` is cross-validated beside monotone boosting, and needs the real data sets.
"""

import time

import numpy as np

import cgp
from tests.benchmarks.harness import MEASUREMENTS, measurements, options, quietly, repeated, row

PAIRS = "Additive(Matern52, order=2)"
CASES = {
    "beam-4": (4, 30, 0.02, lambda a, b, c, d: (1 + a) * (1 + b) ** 2 * (1 + c / 2) / (3 - d)),
    "mixing-5": (5, 150, 0.03, lambda a, b, c, d, e: np.tanh(2 * a * b + c) + d * np.sqrt(e + 0.1)),
    "four-idle-of-7": (7, 50, 0.05, lambda a, b, c, *idle: a * b + np.log1p(4 * c)),
    "chain-12": (12, 100, 0.03, lambda *x: sum(x[i] * (1 + x[i + 1]) / (1 + i) for i in range(11))),
}
"""Inputs, rows, the noise over the sd of f, and f."""


def breach(posterior, inputs, rng):
    """The greatest fall of any of 100 draws, on a random line along each input."""
    lines = np.repeat(rng.random((inputs, 1, inputs)), 25, axis=1)
    lines[np.arange(inputs), :, np.arange(inputs)] = np.linspace(0, 1, 25)
    draws = posterior.sample(lines.reshape(-1, inputs), 100, seed=0).reshape(100, inputs, -1)
    return float(np.max(np.maximum.accumulate(draws, axis=2) - draws))


def figures(name, kernel, seed):
    (inputs, rows, noise, function), rng = CASES[name], np.random.default_rng(seed)
    X, test = rng.random((rows, inputs)), rng.random((300, inputs))
    truth, start = function(*test.T), time.process_time()
    y = function(*X.T) + noise * truth.std() * rng.standard_normal(rows)
    gp = cgp.GP([f"D[x{axis}] f >= 0" for axis in range(inputs)], kernel, [(0, 1)] * inputs)
    posterior = gp.fit(X, y, seed=seed)
    found, seconds = posterior.predict(test), time.process_time() - start
    error, coverage = np.sqrt(np.mean((found.mean - truth) ** 2)), cgp.metrics.coverage(truth, *found.interval())
    return coverage, error / truth.std(), breach(posterior, inputs, rng) / y.std(), seconds


def concrete():
    """The RMS error over five folds, that of boosting, and the seconds for a fold."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    X, y, names = measurements("concrete")
    signs = [{"cement": 1, "age": 1, "water": -1}.get(name, 0) for name in names[:-1]]
    gp, found = cgp.GP(MEASUREMENTS["concrete"], PAIRS, np.column_stack([X.min(axis=0), X.max(axis=0)])), []
    for fold in np.array_split(np.random.default_rng(0).permutation(len(y)), 5):
        rest, start = (np.delete(X, fold, axis=0), np.delete(y, fold)), time.process_time()
        ours = quietly(gp.fit, *rest, names=names, seed=0).predict(X[fold]).mean
        seconds = time.process_time() - start
        theirs = HistGradientBoostingRegressor(monotonic_cst=signs).fit(*rest).predict(X[fold])
        found.append([np.mean((ours - y[fold]) ** 2), np.mean((theirs - y[fold]) ** 2), seconds**2])
    return np.sqrt(np.mean(found, axis=0))


if __name__ == "__main__":
    settings = options(__doc__, 5, CASES)
    row("case", "kernel", "coverage", "error", "breach", "seconds")
    for name in settings.cases:
        if name == "concrete":
            row("concrete: error, that of boosting, seconds", *concrete())
            continue
        for kernel in (PAIRS, None):
            row(name, kernel or "default", *repeated(figures, settings, name, kernel).mean(axis=0))
