"""What all kinds of projected posterior share: each is a set of equally likely draws."""

import abc
from typing import Any

import attrs
import numpy as np

from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional
from cgp.solver.equations import RESIDUAL_SHARE
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Marginal, Paths, Readings
from cgp.solver.sampled import SampledMarginal

_TOLERANCE = 2e-3
"""The paper's ν under projection, as a share of a rule's scale. A moved draw lies on its wall at a point, so beside
that point it crosses by a hair half of the time, and only a crossing that matters should count."""
_SLACKS = 2.33
"""A soft rule holds to within this many σ_v, as under truncation at the default target."""


@attrs.frozen(eq=False)
class Projected(abc.ABC):
    """A `Process` whose draws were moved."""

    problem: Problem
    central: Model
    imposed: Sites

    @property
    @abc.abstractmethod
    def members(self) -> list[Conditional]:
        """The unconstrained models, each behind an equal run of the draws."""

    @property
    @abc.abstractmethod
    def count(self) -> int:
        """The number of draws."""

    @abc.abstractmethod
    def evaluate(self, operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, bool]:
        """An operator of every draw, of shape (points, draws), and whether its quadrature was coarse."""

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        return self.count

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        values, coarse = self.evaluate(operator, points)
        return SampledMarginal(values, self.members, readings, coarse)

    def holding_probability(self, sites: Sites, *, quick: bool = False) -> np.ndarray:
        return np.mean(self.excess(sites, quick=quick) <= tolerances(self.problem, sites)[:, None], axis=1)

    def excess(self, sites: Sites, *, quick: bool = True) -> np.ndarray:
        """How far each draw lies beyond the bounds at each site. If `quick`, some of the draws may stand for all."""
        values = np.empty((len(sites), self.count))
        for rule, points in sites.groups().items():
            values[sites.which == rule] = self.evaluate(self.problem.operators[rule], points)[0]
        lower, upper = self.problem.bounds(sites)
        return np.maximum(lower[:, None] - values, values - upper[:, None])


@attrs.frozen(eq=False)
class OnABasis(Projected):
    """A `Process` whose draws are whole functions, held as coefficients."""

    draws: Any
    """`Paths` that can also expand an operator into a `stencil`, and give their values `of_stencil`."""
    modal: Any
    """The same for the projection of the central model's mean."""

    @property
    def count(self) -> int:
        return self.draws.count

    def evaluate(self, operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, bool]:
        stencil = self.draws.stencil(operator, points)
        return self.draws.of_stencil(stencil), stencil.coarse

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        stencil = self.draws.stencil(operator, points)
        if stencil.coarse:
            warn(COARSE_QUADRATURE)
        chosen = self.draws[np.resize(rng.permutation(self.count), count)]
        return np.ascontiguousarray(chosen.of_stencil(stencil, rng).T)

    def paths(self, count: int, rng: np.random.Generator) -> Paths:
        return self.draws[rng.permutation(self.count)[:count]]

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        return self.modal.values(operator, points)[0]


def tolerances(problem: Problem, sites: Sites) -> np.ndarray:
    """How far beyond its bounds a draw may lie at each site, and still count as obeying."""
    shares = np.where(problem.is_equation(sites), RESIDUAL_SHARE, _TOLERANCE)
    scales = np.array([rule.scale for rule in problem.rules])[sites.which]
    return np.maximum(shares * scales, _SLACKS * np.sqrt(problem.slack(sites)))


def worst_unlike(risks: np.ndarray, profiles: np.ndarray, most: int, likeness: float) -> list[int]:
    """The next points of Algorithm 3: the riskiest sites, less those that a wall at an earlier one will mend too.

    Each row of `profiles` has length 1, and the product of two is how alike their sites are.
    """
    chosen: list[int] = []
    risks = risks.copy()
    while len(chosen) < most and risks.max(initial=0) > 0:
        chosen.append(int(risks.argmax()))
        risks[np.abs(profiles @ profiles[chosen[-1]]) > likeness] = 0
        risks[chosen[-1]] = 0
    return chosen
