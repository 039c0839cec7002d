"""What all kinds of projected posterior share: each is a set of equally likely draws."""

import abc
from typing import Any

import attrs
import numpy as np

from cgp import linalg
from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional, Forecast
from cgp.solver.equations import RESIDUAL_SHARE
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Marginal, Paths, Readings
from cgp.solver.sampled import SampledMarginal

_TOLERANCE, _SHARE_OF_AN_SD = 2e-3, 0.2
"""The paper's ν under projection: the less of these shares of a rule's scale and of its posterior sd. A moved draw
lies on its wall at a point, so beside it it crosses by a hair half of the time, which should not count."""
LEEWAY = 0.05
"""A programme may cross a wall at a point by this share of its tolerance."""
_ROUNDING = 1e-14
"""Of a value at its bound, as a share of that bound."""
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
        allowed = tolerances(self.problem, sites, self.free_sds(sites))
        return np.mean(self.excess(sites, quick=quick) <= allowed[:, None], axis=1)

    def free_sds(self, sites: Sites) -> np.ndarray:
        """Roughly the posterior sd at each site before any draw was moved: that of one member, to first order."""
        member = self.members[len(self.members) // 2]
        sds, link = sds_given_the_data(member.at(sites)), member.problem.link
        if link.is_identity:
            return sds
        slopes = link.from_latent(member.of(member.problem.series[0].operator, sites.points).mean, derivative=1)
        is_local = np.array([rule.relation.operator.is_local for rule in self.problem.rules])[sites.which]
        return np.where(is_local & (slopes > 0), sds * slopes, np.inf)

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


def tolerances(problem: Problem, sites: Sites, sds: np.ndarray) -> np.ndarray:
    """How far beyond its bounds a draw may lie at each site, given the posterior `sds` there before any move."""
    scales, is_soft = np.array([(rule.scale, rule.soft) for rule in problem.rules]).reshape(-1, 2)[sites.which].T
    slack = np.sqrt(problem.slack(sites))
    # Where exact data lie on a wall, the draws scatter about it by their own sd.
    least = _SLACKS * np.where(is_soft, slack, np.minimum(slack, 2 * sds))
    rounding = _ROUNDING * np.abs(np.nan_to_num(problem.bounds(sites), posinf=0, neginf=0)).max(axis=0)
    # The sd of an equation is its own residual, and so cannot be the measure of it.
    local = np.minimum(_TOLERANCE * scales, _SHARE_OF_AN_SD * sds)
    usual = np.where(problem.is_equation(sites), RESIDUAL_SHARE * scales, local)
    return np.maximum(usual, least) + rounding + linalg.TINY


def sds_given_the_data(forecast: Forecast) -> np.ndarray:
    """Without what any virtual sites would tell."""
    return np.sqrt(forecast.sd**2 + np.einsum("ij,ij->j", forecast.loadings, forecast.loadings))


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
