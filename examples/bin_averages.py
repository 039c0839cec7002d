"""A rising curve, recovered from its averages over eight bins alone."""

import numpy as np
from running import options, show_curve

import cgp

EDGES = np.linspace(0, 1, 9)


def truth(x: np.ndarray) -> np.ndarray:
    """A smooth step."""
    return np.tanh(8 * x - 4)


def averages(seed: int = 0) -> np.ndarray:
    """The mean of the truth over each bin, from its antiderivative, with a noise sd of 0.01."""
    exact = np.diff(np.log(np.cosh(8 * EDGES - 4)) / 8) / np.diff(EDGES)
    return exact + 0.01 * np.random.default_rng(seed).standard_normal(8)


def fit(seed: int = 0) -> cgp.Posterior:
    """Each bin is known by its left edge."""
    bins = cgp.Observation("Int[x0=x0..x0 + width] f / width", EDGES[:-1], averages(seed), noise_variance=0.01**2)
    return cgp.GP("D[x0] f >= 0", domain=[(0, 1)], symbols={"width": 1 / 8}).fit(observations=[bins], seed=seed)


if __name__ == "__main__":
    show_curve(fit(), truth, options(__doc__).out, "bin_averages")
