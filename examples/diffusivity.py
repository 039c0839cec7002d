"""What is a rod made of? Four noisy sensors and the heat equation give its diffusivity."""

import matplotlib.pyplot as plt
import numpy as np
from running import TRUTH, options, save

import cgp

DIFFUSIVITY = 0.35
"""That of aluminium, in m² an hour."""


def truth(x: np.ndarray | float, t: np.ndarray) -> np.ndarray:
    """The temperature above that of the ends, at a place in metres and a time in hours."""
    rate = DIFFUSIVITY * np.pi**2
    return 50 * np.sin(np.pi * x) * np.exp(-rate * t) + 12 * np.sin(2 * np.pi * x) * np.exp(-4 * rate * t)


def fit(seed: int = 0) -> cgp.Posterior:
    """Each sensor is read six times, with a noise sd of 1 °C."""
    x, t = np.tile([0.2, 0.4, 0.6, 0.8], 6), np.repeat(np.linspace(0, 0.5, 6), 4)
    readings = truth(x, t) + np.random.default_rng(seed).standard_normal(len(x))
    known = ["D[t] f == k * D[x,x] f", "f(x=0) == 0", "f(x=1) == 0"]
    gp = cgp.GP(known, domain={"x": (0, 1), "t": (0, 0.5)}, symbols={"k": cgp.Unknown(0.01, 1)})
    return gp.fit({"x": x, "t": t}, readings, names=["x", "t", "temperature"], seed=seed)


if __name__ == "__main__":
    folder, rod, hours = options(__doc__).out, fit(), np.linspace(0, 0.5, 100)
    print(rod.report())
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    left.plot(hours, truth(0.4, hours), **TRUTH)
    cgp.plot.slices(rod, inputs="t", at={"x": 0.4}, draws=0, ax=left)
    left.set_title("The sensor at x = 0.4")
    k = rod.unknowns["k"]
    right.hist(k.draws, 25, density=True, alpha=0.5, label="draws")
    right.axvline(DIFFUSIVITY, **TRUTH)
    right.set(title="95% interval: {:.3f} to {:.3f}".format(*k.interval()), xlabel="diffusivity k", yticks=[])
    right.legend()
    save(figure, folder, "diffusivity")
