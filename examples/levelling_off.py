"""A curve that levels off at its bound, under no constraint and under each method."""

import matplotlib.pyplot as plt
import numpy as np
from running import TRUTH, options, save

import cgp

KNOWN = ["0 <= power <= 1", "D[wind] power >= 0"]
WIND = np.linspace(0, 20, 200)


def truth(wind: np.ndarray) -> np.ndarray:
    """A turbine's share of its rated power: none below 3 m/s, and all from 12."""
    ramp = np.clip((wind - 3) / 9, 0, 1)
    return ramp**2 * (3 - 2 * ramp)


def fit(constraints: list[str], method: str = "auto") -> cgp.Posterior:
    """Twenty readings with a noise sd of 0.06."""
    wind = np.linspace(0, 20, 20)
    power = truth(wind) + 0.06 * np.random.default_rng(1).standard_normal(20)
    return cgp.GP(constraints).fit(wind, power, names=["wind", "power"], method=method, seed=0)


if __name__ == "__main__":
    fits = {"no constraints": fit([]), "projection (the default)": fit(KNOWN), "truncation": fit(KNOWN, "truncation")}
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
    for ax, (title, posterior) in zip(axes, fits.items(), strict=True):
        ax.plot(WIND, truth(WIND), **TRUTH)
        cgp.plot.fit(posterior, draws=0, ax=ax)
        ax.set_title(title)
        ax.label_outer()
        ax.get_legend().set_visible(ax is axes[0])
    save(figure, options(__doc__).out, "levelling_off")
