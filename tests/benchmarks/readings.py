"""Readings as they really are: python -m tests.benchmarks.readings

For each kind: the share of the true curve that 95% intervals hold, the share of fits that warn, and the seconds.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal, special

import cgp
from tests.benchmarks.harness import options, quietly, repeated, row

GRID = np.linspace(0.01, 0.99, 99)
RISES = "D[x] f >= 0"


class Kind(NamedTuple):
    """`read` takes the truth at the rows, their x and a generator. It gives y and further keywords of the fit."""

    truth: Callable
    rows: int
    read: Callable
    noise: str = "auto"
    texts: tuple = (RISES,)


def normal(sd):
    return lambda f, x, rng: (f + sd * rng.standard_normal(len(f)), {})


def clumped(f, x, rng):
    return rng.negative_binomial(3, 3 / (3 + f)), {}


def litters(f, x, rng):
    return rng.binomial(15, rng.beta(6 * f, 6 * (1 - f))) / 15, {"trials": 15}


def exposed(f, x, rng):
    exposure = rng.lognormal(3, 1, len(f))
    return rng.poisson(f * exposure), {"exposure": exposure}


def below_a_limit(f, x, rng):
    y = f * rng.lognormal(-0.02, 0.2, len(f))
    return np.maximum(y, 2), {"censored": -1 * (y < 2)}


def run_outs(f, x, rng):
    y = f + 0.3 * rng.standard_normal(len(f))
    return np.minimum(y, 6.2), {"censored": 1 * (y > 6.2)}


def means(f, x, rng):
    counts = rng.choice([1, 4, 50], len(f))
    return f + 0.3 * rng.standard_normal(len(f)) / np.sqrt(counts), {"weights": counts}


def drifting(f, x, rng):
    errors = signal.lfilter([0.15 * np.sqrt(1 - 0.6**2)], [1, -0.6], rng.standard_normal(len(f) + 50))[50:]
    return f + errors, {}


def quietening(f, x, rng):
    return f + (1 - 0.85 * x) * rng.standard_normal(len(f)), {}


def skewed(f, x, rng):
    return f * rng.exponential(size=len(f)), {}


def outcomes(f, x, rng):
    return rng.binomial(1, f), {}


def rising_share(x):
    return 0.05 + 0.8 * special.expit(9 * x - 5)


KINDS = {
    "plain": Kind(np.sqrt, 60, normal(0.1)),
    "plain-counts": Kind(lambda x: 2 + 20 * x**2, 60, lambda f, x, rng: (rng.poisson(f), {}), "poisson"),
    "clumped-counts": Kind(lambda x: 5 + 50 * x**2, 70, clumped, "poisson"),
    "litters": Kind(rising_share, 50, litters, "binomial"),
    "outcomes": Kind(rising_share, 200, outcomes, "binomial"),
    "exposures": Kind(lambda x: 0.05 * np.exp(3 * x), 50, exposed, "poisson"),
    "detection-limit": Kind(lambda x: 0.5 * np.exp(5 * x), 36, below_a_limit, texts=(RISES, "f >= 0")),
    "run-outs": Kind(lambda x: 4 + 3 * x**1.5, 40, run_outs),
    "weights": Kind(lambda x: np.tanh(3 * x), 40, means),
    "correlated": Kind(lambda x: x + x**3, 140, drifting, "correlated"),
    "quietening": Kind(lambda x: 5 + 3 * x, 200, quietening),
    "skewed": Kind(lambda x: 1 + 4 * x**2, 200, skewed),
    "many-flat-ends": Kind(lambda x: special.expit(25 * x - 10), 2000, normal(0.05)),
    "many-skewed": Kind(lambda x: 1 + 4 * x**2, 5000, skewed),
    "many-rare-events": Kind(lambda x: 0.0005 + 0.004 * x, 20_000, outcomes, "binomial"),
    "many-ripples": Kind(lambda x: x + 0.1 * np.sin(150 * x), 10_000, normal(0.2), texts=()),
}


def fitted(name, seed):
    kind, rng = KINDS[name], np.random.default_rng(seed)
    x = np.sort(rng.random(kind.rows))
    y, keywords = kind.read(kind.truth(x), x, rng)
    return quietly(cgp.GP(kind.texts, domain=[(0, 1)], noise=kind.noise).fit, x, y, seed=seed, **keywords)


def figures(name, seed):
    start = time.process_time()
    posterior = fitted(name, seed)
    held = cgp.metrics.coverage(KINDS[name].truth(GRID), *posterior.predict(GRID).interval())
    return held, bool(posterior.report().warnings), time.process_time() - start


if __name__ == "__main__":
    settings = options(__doc__, 20, KINDS)
    row("kind", "coverage", "warned", "seconds")
    for name in settings.cases:
        row(name, *repeated(figures, settings, name).mean(axis=0))
