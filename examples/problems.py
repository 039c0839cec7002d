"""Test functions with known shapes: the three of Agrell (2019), and two more."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy.stats import qmc


@attrs.frozen
class Problem:
    """A function on a box, what is known of it, and the noise that it is measured with."""

    function: Callable[[np.ndarray], np.ndarray]
    domain: list[tuple[float, float]]
    constraints: list[str]
    noise_sd: float

    def measure(self, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A Latin hypercube of that many rows, and noisy values at them."""
        X = qmc.scale(qmc.LatinHypercube(len(self.domain), rng=rng).random(rows), *np.transpose(self.domain))
        return X, self.function(X) + self.noise_sd * rng.standard_normal(rows)

    def uniform(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Random points of the domain."""
        low, high = np.transpose(self.domain)
        return rng.uniform(low, high, (rows, len(low)))


def step(X: np.ndarray) -> np.ndarray:
    """A smooth step from 0 to nearly 1."""
    return (np.arctan(20 * X[:, 0] - 10) + np.arctan(10)) / 3


def arm_reach(X: np.ndarray) -> np.ndarray:
    """How far a jointed arm reaches along one axis, from the lengths and angles of its two links."""
    return np.sum(X[:, :2] * np.cos(np.cumsum(X[:, 2:], axis=1)), axis=1)


def burst_pressure(X: np.ndarray) -> np.ndarray:
    """The capacity in MPa of a corroded pipe (DNVGL-RP-F101), from inputs scaled to 0..1. Absent ones are 0.5."""
    x = np.pad(X, ((0, 0), (0, 5 - X.shape[1])), constant_values=0.5).T
    strength, wall, depth, length = 450 + 100 * x[0], 5 + 25 * x[2], x[3], 1000 * x[4]
    diameter = (10 + 40 * x[1]) * wall
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * wall))
    return 1.05 * 2 * wall * strength / (diameter - wall) * (1 - depth) / (1 - depth / bulging)


def pipeline(inputs: int = 5, constraints: int = 5) -> Problem:
    """The paper's Example 3, with its first few inputs and constraints."""
    signs = [">=", "<=", ">=", "<=", "<="][:constraints]
    return Problem(burst_pressure, [(0, 1)] * inputs, [f"D[x{i}] f {sign} 0" for i, sign in enumerate(signs)], 2.0)


EXAMPLE_1 = Problem(step, [(0, 1)], ["0 <= f <= log(30*x0 + 1)/3 + 0.1", "D[x0] f >= 0"], 0.0)
EXAMPLE_1_X = 0.1 + 1 / np.arange(2.0, 9.0)[:, None]
ROBOT_ARM = Problem(
    arm_reach,
    [(0, 1), (0, 1), (0, 2 * np.pi), (0, 2 * np.pi)],
    ["sign(cos(x2)) * D[x0] f >= 0", "sign(cos(x2 + x3)) * D[x1] f >= 0"],
    0.0,
)
SIGMOID = Problem(lambda X: 1 / (1 + np.exp(6 - 12 * X[:, 0])), [(0, 1)], ["D[x0] f >= 0"], 0.05)
BOWL = Problem(
    lambda X: np.cosh(1.5 * X[:, 0]) + (X[:, 1] - 0.3 * X[:, 0]) ** 2,
    [(-1, 1), (-1, 1)],
    ["D[x0,x0] f >= 0", "D[x1,x1] f >= 0"],
    0.1,
)
