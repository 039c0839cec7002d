"""The density inside a plate, from its averages along eighty rays."""

import matplotlib.pyplot as plt
import numpy as np
from running import options, save

import cgp


def truth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Two inclusions."""
    return np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.35) ** 2)) + 0.7 * np.exp(-30 * ((x - 0.7) ** 2 + (y - 0.7) ** 2))


def fit(seed: int = 0) -> cgp.Posterior:
    """Half of the rays cross from left to right, and half from bottom to top. The noise sd is 0.005."""
    rng, is_across, steps = np.random.default_rng(seed), np.arange(80) < 40, np.linspace(0, 1, 401)[:, None]
    start, end = rng.random((2, 80))
    ax, ay, bx, by = np.where(is_across, [0 * start, start, 0 * end + 1, end], [start, 0 * start, end, 0 * end + 1])
    averages = np.trapezoid(truth(ax + steps * (bx - ax), ay + steps * (by - ay)), steps, axis=0)
    readings, ends = averages + 0.005 * rng.standard_normal(80), {"ax": ax, "ay": ay, "bx": bx, "by": by}
    rays = cgp.Observation("Int[s=0..1] f(ax + s*(bx - ax), ay + s*(by - ay))", None, readings, symbols=ends)
    return cgp.GP("f >= 0", domain={"x": (0, 1), "y": (0, 1)}).fit(observations=rays, seed=seed)


if __name__ == "__main__":
    folder, plate = options(__doc__).out, fit()
    print(plate.report())
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
    x, y = np.meshgrid(*[np.linspace(0, 1, 60)] * 2)
    figure.colorbar(left.contourf(x, y, truth(x, y), 14))
    left.set(title="The truth", xlabel="x", ylabel="y")
    cgp.plot.surface(plate, ax=middle)
    middle.set_title("From the rays")
    cgp.plot.observations(plate, ax=right)
    right.set_title("Each ray")
    save(figure, folder, "tomography")
