"""What every constrained posterior can do. Predictions, plots and the audit see only this, whichever method made it."""

from collections.abc import Sequence
from typing import Protocol

import attrs
import numpy as np

from cgp import linalg
from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites


@attrs.frozen(eq=False)
class Readings:
    """The noise of new measurements: that fitted to one `series` of the data, or else a given `variance`."""

    variance: np.ndarray
    """One for each point."""
    trials: np.ndarray
    """One for each point, the trials of a share, or the exposure of a count."""
    series: int | None = None
    points: np.ndarray | None = None
    """Where they are taken, for noise whose spread follows an input."""
    weights: np.ndarray = attrs.Factory(lambda self: np.broadcast_to(1.0, len(self.variance)), takes_self=True)
    """One for each point, which divides the fitted variance."""

    def __getitem__(self, rows: slice) -> "Readings":
        points = None if self.points is None else self.points[rows]
        return Readings(self.variance[rows], self.trials[rows], self.series, points, self.weights[rows])

    @property
    def are_noisy(self) -> bool:
        """Whether they differ from f at all."""
        return self.series is not None or bool(self.variance.any())

    def of_output(self, problem: Problem, operator: LinearOperator) -> "Readings":
        """Rows of y as readings of the output that `operator` is, in its units, if there are several."""
        if problem.output_axis is None or self.points is None:
            return self
        (code,) = problem.outputs_in(operator)
        size, given = float(operator.terms[0].weight) ** 2, problem.series[0].noise
        if given is not None and given.any():
            size *= given[problem.series[0].points[:, -1] == code].mean() / given.mean() + linalg.TINY
        return attrs.evolve(self, points=problem.on_output(self.points, code), weights=self.weights / size)

    @classmethod
    def exact(cls, count: int) -> "Readings":
        """No noise at any of `count` points."""
        return cls(np.broadcast_to(0.0, count), np.broadcast_to(1.0, count))


class Marginal(Protocol):
    """The distribution of one operator of f at each of m points."""

    @property
    def coarse(self) -> bool:
        """Whether an integral got fewer quadrature nodes than it needs."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Of shape (levels, m)."""

    def exceedance(self, threshold: np.ndarray, is_in_range: np.ndarray) -> np.ndarray:
        """The probability of a value above each point's threshold, given whether the constraints allow both sides."""


class Paths(Protocol):
    """Draws of f as explicit functions: each is the same function whatever it is asked, and whenever."""

    @property
    def count(self) -> int:
        """The number of draws."""

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        """An operator of each draw at each point, of shape (draws, points)."""

    def __getitem__(self, draws: np.ndarray, /) -> "Paths":
        """The draws at these positions, which are in rising order."""


class Process(Protocol):
    """A distribution over functions."""

    @property
    def problem(self) -> Problem:
        """What was known, in the user's units."""

    @property
    def central(self) -> Model:
        """The most probable model."""

    @property
    def members(self) -> Sequence[Conditional]:
        """The equally likely models that it averages over."""

    @property
    def imposed(self) -> Sites:
        """The points at which equations and inequalities are imposed."""

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        """About how many numbers a marginal holds for each of its points, from which the size of a chunk is set."""

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        """The distribution of an operator of f at each point."""

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint draws, of shape (count, points)."""

    def paths(self, count: int, rng: np.random.Generator) -> Paths:
        """That many draws as functions, or all that there are if those are fewer."""

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        """An operator of the most probable function that obeys."""

    def holding_probability(self, sites: Sites, *, quick: bool = False) -> np.ndarray:
        """The probability that each site's rule holds there. If `quick`, it need only be accurate where it is low."""

    def excess(self, sites: Sites) -> np.ndarray:
        """How far beyond its bounds each site's operator lies in some draws, of shape (sites, draws)."""

    def unconstrained(self) -> "Process":
        """The same members without any rule."""


@attrs.frozen(eq=False)
class SearchOutcome:
    """How a search for virtual points went."""

    least_probability: dict[int, float]
    """The least p̂ on the candidates, for each rule that was searched."""
    history: tuple[tuple[int, float], ...]
    budget_spent: bool


@attrs.frozen(eq=False)
class Effort:
    """How a method went about its work, for the report."""

    search: SearchOutcome
    guaranteed: frozenset[int]
    """The rules that hold at every point of their region, for every draw."""
    sampler: str | None
    effective_size: float | None
    mixed: bool
    log_probability: float
    log_probability_error: float
    hyperparameters: str | None = None
    """How they were chosen, where the method did not follow the estimate."""
    doubts: tuple[str, ...] = ()
    """Sentences on whatever else it could not keep."""
