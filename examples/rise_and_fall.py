"""A curve that rises to a known peak and then falls: two constraints, each on part of the domain."""

import numpy as np
from running import options, show_curve

import cgp


def truth(x: np.ndarray) -> np.ndarray:
    """A pulse with its peak at 2."""
    return x**2 * np.exp(-x)


def fit(seed: int = 0) -> cgp.Posterior:
    """Fourteen values with a noise sd of 0.04."""
    x = np.linspace(0, 8, 14)
    y = truth(x) + 0.04 * np.random.default_rng(seed).standard_normal(14)
    return cgp.GP(["D[x0] f >= 0 for x0 <= 2", "D[x0] f <= 0 for x0 >= 2"]).fit(x, y, seed=seed)


if __name__ == "__main__":
    show_curve(fit(), truth, options(__doc__).out, "rise_and_fall")
