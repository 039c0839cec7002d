"""The temperature of a rod from ten noisy readings, given the heat equation and its cold ends."""

import matplotlib.pyplot as plt
import numpy as np
from running import options, save

import cgp

KNOWN = ["D[x1] f == 0.1 * D[x0,x0] f", "f(x0=0) == 0", "f(x0=1) == 0", "f >= 0"]
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)


def truth(X: np.ndarray) -> np.ndarray:
    """x0 is the place along the rod, and x1 the time."""
    return np.sin(np.pi * X[:, 0]) * np.exp(-0.1 * np.pi**2 * X[:, 1])


def fit(constraints: list[str], seed: int = 0) -> cgp.Posterior:
    """Ten readings at random places and times."""
    rng = np.random.default_rng(seed)
    X = rng.random((10, 2))
    return cgp.GP(constraints, domain=[(0, 1), (0, 1)]).fit(X, truth(X) + 0.01 * rng.standard_normal(10), seed=seed)


if __name__ == "__main__":
    folder, physical = options(__doc__).out, fit(KNOWN)
    print(physical.report())
    save(cgp.plot.surface(physical), folder, "heat")
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    for ax, (title, posterior) in zip(axes, {"plain GP": fit([]), "with the physics": physical}.items(), strict=True):
        error = posterior.predict(GRID).mean - truth(GRID)
        image = ax.imshow(error.reshape(41, 41), "RdBu_r", vmin=-0.1, vmax=0.1, origin="lower", extent=(0, 1, 0, 1))
        ax.plot(*posterior.data[0].T, "k.")
        ax.set(title=f"{title}: RMS error {np.sqrt(np.mean(error**2)):.4f}", xlabel="x0", ylabel="x1")
    figure.colorbar(image, ax=axes, label="error of the mean", extend="both")
    save(figure, folder, "heat_errors")
