"""The stress function of a twisted shaft with a keyway, from its equation alone."""

import matplotlib.pyplot as plt
import numpy as np
from running import TRUTH, options, save

import cgp

KEYWAY = 0.4
KNOWN = [
    "Lap f == -2 for (x - 1)^2 + y^2 <= 1, x^2 + y^2 >= 0.4^2",
    "f == 0 for (x - 1)^2 + y^2 == 1, x^2 + y^2 >= 0.4^2",
    "f == 0 for x^2 + y^2 == 0.4^2, (x - 1)^2 + y^2 <= 1",
]


def truth(x: np.ndarray, y: np.ndarray | float) -> np.ndarray:
    """Weber's closed form."""
    squares = x**2 + y**2
    return (squares - KEYWAY**2) * (2 * x / squares - 1) / 2


def fit() -> cgp.Posterior:
    """There are no data."""
    return cgp.GP(KNOWN, domain={"x": (0, 2), "y": (-1, 1)}).fit(seed=0)


if __name__ == "__main__":
    folder, shaft = options(__doc__).out, fit()
    print(shaft.report())
    x, y = np.meshgrid(np.linspace(0.01, 2, 90), np.linspace(-1, 1, 90))
    inside = (np.hypot(x - 1, y) <= 1) & (np.hypot(x, y) >= KEYWAY)
    values = np.full(x.shape, np.nan)
    values[inside] = shaft.predict({"x": x[inside], "y": y[inside]}).mean
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    figure.colorbar(left.contourf(x, y, values, 12), label="stress function")
    left.set(title="The solution", xlabel="x", ylabel="y", aspect="equal")
    across = np.linspace(KEYWAY, 2, 200)
    found = shaft.predict({"x": across, "y": 0 * across})
    low, high = np.subtract(found.interval(), found.mean)
    right.fill_between(across, low, high, alpha=0.2, label="95% interval")
    right.plot(across, truth(across, 0) - found.mean, **TRUTH)
    right.set(title="Its error along y = 0", xlabel="x", ylabel="distance from the mean")
    right.legend()
    save(figure, folder, "torsion")
