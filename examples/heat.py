"""A rod cools between ends that are held at 20 °C. Twelve early readings and the heat equation forecast the rest."""

import matplotlib.pyplot as plt
import numpy as np
from running import TRUTH, options, save

import cgp

KNOWN = ["D[t] f == 0.1 * D[x,x] f", "f(x=0) == 20", "f(x=1) == 20", "f >= 20"]


def truth(x: np.ndarray | float, t: np.ndarray) -> np.ndarray:
    """The temperature at a place along the rod, in metres, and a time, in hours."""
    modes = (size * np.sin(n * np.pi * x) * np.exp(-0.1 * (n * np.pi) ** 2 * t) for n, size in ((1, 60), (2, 15)))
    return 20 + sum(modes, np.zeros(1))


def fit(constraints: list[str], seed: int = 0) -> cgp.Posterior:
    """Four sensors are read three times in the first half hour, with a noise sd of 2 °C."""
    x, t = np.tile([0.2, 0.4, 0.6, 0.8], 3), np.repeat([0, 0.25, 0.5], 4)
    readings = truth(x, t) + 2 * np.random.default_rng(seed).standard_normal(12)
    gp = cgp.GP(constraints, domain={"x": (0, 1), "t": (0, 2)})
    return gp.fit({"x": x, "t": t}, readings, names=["x", "t", "temperature"], seed=seed)


if __name__ == "__main__":
    folder, physical, hours = options(__doc__).out, fit(KNOWN), np.linspace(0, 2, 100)
    print(physical.report(), physical.solve(35, along="t", at={"x": 0.4}, seed=0), sep="\n\n")
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
    fits = {"The readings alone, at x = 0.4": fit([]), "With the heat equation": physical}
    for ax, (title, posterior) in zip(axes, fits.items(), strict=False):
        ax.plot(hours, truth(0.4, hours), **TRUTH)
        cgp.plot.slices(posterior, inputs="t", at={"x": 0.4}, draws=0, ax=ax)
        ax.set(title=title, ylim=(10, 95))
        ax.get_legend().set_visible(ax is axes[1])
    cgp.plot.surface(physical, inputs=["t", "x"], ax=axes[2])
    axes[2].set_title("The whole rod")
    axes[2].get_legend().remove()
    save(figure, folder, "heat")
