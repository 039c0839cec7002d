"""A tank drains in proportion to its level. Readings of the level give the inflow, which was never measured."""

import matplotlib.pyplot as plt
import numpy as np
from running import TRUTH, options, save

import cgp

TRUTHS = {
    "level": lambda t: 4 + (np.cos(t) / 2 + np.sin(t)) * 1.2,
    "inflow": lambda t: 2 + 1.5 * np.cos(t),
}


def fit(seed: int = 0) -> cgp.Posterior:
    """The level is read twenty times, with a noise sd of 0.05."""
    t = np.linspace(0, 9, 20)
    level = TRUTHS["level"](t) + 0.05 * np.random.default_rng(seed).standard_normal(len(t))
    gp = cgp.GP(["D[t] level == inflow - level/2", "inflow >= 0"], outputs=["level", "inflow"])
    return gp.fit({"t": t}, {"level": level}, seed=seed)


if __name__ == "__main__":
    folder, tank, times = options(__doc__).out, fit(), np.linspace(0, 9, 200)
    print(tank.report())
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    for ax, (name, truth) in zip(axes, TRUTHS.items(), strict=True):
        ax.plot(times, truth(times), **TRUTH)
        cgp.plot.fit(tank, name, draws=0, ax=ax)
    axes[1].get_legend().remove()
    save(figure, folder, "tank")
