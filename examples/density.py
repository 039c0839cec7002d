"""A probability density from eight noisy values: it is never negative, and its mass is 1."""

import numpy as np
from running import options, show_curve

import cgp


def truth(x: np.ndarray) -> np.ndarray:
    """The Beta(2, 5) density."""
    return 30 * x * (1 - x) ** 4


def fit(seed: int = 0) -> cgp.Posterior:
    """Values with a noise sd of 0.1."""
    x = np.linspace(0.03, 0.97, 8)
    y = truth(x) + 0.1 * np.random.default_rng(seed).standard_normal(8)
    return cgp.GP(["f >= 0", "Int[x0=0..1] f == 1"], domain=[(0, 1)]).fit(x, y, seed=seed)


if __name__ == "__main__":
    show_curve(fit(), truth, options(__doc__).out, "density")
