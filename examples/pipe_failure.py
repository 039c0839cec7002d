"""The corroded pipe of Agrell (2019): from a few costly simulations to the probability that it bursts."""

import matplotlib.pyplot as plt
import numpy as np
from problems import burst_pressure
from running import options, save
from scipy.stats import qmc

import cgp

# The steel's strength in MPa, the defect's depth as a share of the wall, and its length in mm.
DOMAIN = {"strength": (450, 550), "depth": (0.1, 0.8), "length": (50, 600)}
KNOWN = ["D[strength] capacity >= 0", "D[depth] capacity <= 0", "D[length] capacity <= 0"]
LOW, HIGH = np.transpose(list(DOMAIN.values()))
PRESSURE = 20.0


def simulate(X: np.ndarray) -> np.ndarray:
    """The pressure in MPa at which the pipe bursts. It stands for a finite element run that takes hours."""
    strength, depth, length = X.T
    middle = np.full(len(X), 0.5)
    return burst_pressure(np.column_stack([(strength - 450) / 100, middle, middle, depth, length / 1000]))


def scenarios(count: int, rng: np.random.Generator) -> np.ndarray:
    """What an inspection leaves open about the steel and the defect."""
    return np.clip(rng.normal([500, 0.5, 300], [15, 0.08, 70], (count, 3)), LOW, HIGH)


def fit(X: np.ndarray, rng: np.random.Generator) -> cgp.Posterior:
    """The capacity, given simulations at X."""
    gp = cgp.GP(KNOWN, domain=DOMAIN, noise_variance=1e-4)
    return gp.fit(X, simulate(X), names=[*DOMAIN, "capacity"], seed=rng)


if __name__ == "__main__":
    settings, rng = options(__doc__), np.random.default_rng(0)
    pipes = scenarios(2_000 if settings.quick else 100_000, rng)
    X = qmc.scale(qmc.LatinHypercube(3, rng=rng).random(10), LOW, HIGH)
    posterior = fit(X, rng)
    print("10 simulations:", posterior.failure_probability(pipes, below=PRESSURE, seed=rng))

    # The next runs go where it is least sure whether the pipe holds.
    posterior = fit(np.vstack([X, posterior.suggest(8, goal=PRESSURE, seed=rng)]), rng)
    failure = posterior.failure_probability(pipes, below=PRESSURE, seed=rng)
    print("18 simulations:", failure)
    print(f"A simulation of every scenario gives {np.mean(simulate(pipes) < PRESSURE):.3g}")
    deepest = posterior.solve(PRESSURE, along="depth", at={"strength": 500, "length": 300}, seed=rng)
    print(deepest)

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    cgp.plot.surface(posterior, inputs=["depth", "length"], at={"strength": 500}, mark=failure, ax=left)
    cgp.plot.fit(posterior, mark=deepest, ax=right)
    save(figure, settings.out, "pipe_failure")
