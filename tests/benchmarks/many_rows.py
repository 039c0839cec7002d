"""Many rows, beside pyGAM if it is installed: python -m tests.benchmarks.many_rows"""

import importlib.util
import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

import cgp
from tests.benchmarks.harness import options, quietly, row


def truth(X):
    """Two inputs that interact, and both make it rise."""
    return np.log1p(3 * X[:, 0] * X[:, 1]) + X[:, 0]


def ours(X, y, test):
    prediction = cgp.GP(["D[x0] f >= 0", "D[x1] f >= 0"], domain=[(0, 1)] * 2).fit(X, y, seed=0).predict(test)
    return prediction.mean, *prediction.interval()


def pygam(X, y, test):
    from pygam import LinearGAM, s

    model = LinearGAM(s(0, constraints="monotonic_inc") + s(1, constraints="monotonic_inc")).fit(X, y)
    return model.predict(test), *model.confidence_intervals(test).T


if __name__ == "__main__":
    sizes = options(__doc__, 1, ["100000", "1000000", "200000"]).cases
    row("rows", "tool", "seconds", "RMS error", "coverage", "peak MB of the process")
    for rows in map(int, sizes):
        rng = np.random.default_rng(0)
        X, test = rng.random((rows, 2)), rng.random((1000, 2))
        y = truth(X) + 0.1 * rng.standard_normal(rows)
        for tool in [ours, pygam][: 1 + bool(rows == 200_000 and importlib.util.find_spec("pygam"))]:
            with threadpool_limits(1):
                start = time.process_time()
                mean, low, high = quietly(tool, X, y, test)
                seconds = time.process_time() - start
            error, held = np.sqrt(np.mean((mean - truth(test)) ** 2)), cgp.metrics.coverage(truth(test), low, high)
            row(
                f"{rows:,}",
                tool.__name__,
                seconds,
                error,
                held,
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
            )
