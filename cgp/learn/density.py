"""What the optimiser and the sampler of the hyperparameters need of a likelihood."""

from typing import Protocol

import numpy as np

from cgp.learn.space import Space
from cgp.solver.problem import Model, Problem, Sites

IMPOSSIBLE = -1e30
"""The log density where a covariance cannot be factored. It is finite, so that an optimiser can back away."""
LEVEL_PRIOR_SD = 2.0
"""Of the constant mean, in units of the data's spread."""


class Density(Protocol):
    """log p(Y | θ), with the log prior where that counts, over the coordinates of a `Space`."""

    @property
    def problem(self) -> Problem:
        """Whose data it is the density of."""

    @property
    def space(self) -> Space:
        """Its coordinates."""

    @property
    def equations(self) -> Sites:
        """The sites of the equations that it takes into account."""

    @property
    def has_prior(self) -> bool:
        """Whether the weak priors count."""

    @property
    def rows(self) -> int:
        """The number of rows that count as data."""

    @property
    def cost(self) -> float:
        """The work of one value, in about microseconds. It is a count, so that a seed fixes the result."""

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """The value at each row of coordinates."""

    def model(self, coordinates: np.ndarray) -> Model:
        """The process at these coordinates."""

    def on_rows(self, rows: int) -> "Density":
        """The same, on a random subset of that many rows of each series."""


def factoring_cost(rows: int) -> float:
    """The work of filling and factoring a covariance matrix, in about microseconds."""
    return 25 + 0.01 * rows**2 + 1.2e-5 * rows**3


def surplus_density(problem: Problem, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density of the scatter that compression took out of the rows, and its slope by the noise variance."""
    squares, freedom = problem.series[0].surplus
    if not freedom:
        return np.zeros_like(noise), np.zeros_like(noise)
    return -(freedom * np.log(noise) + squares / noise) / 2, (squares / noise - freedom) / noise / 2
