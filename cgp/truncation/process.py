"""The paper's posterior as a `Process`: an equal mixture of components (Lemma 1)."""

import functools

import attrs
import numpy as np

from cgp import linalg
from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.holding import BoundedSites
from cgp.solver.mixture import NormalMixture
from cgp.solver.mode import Mode, confined_mode
from cgp.solver.problem import Hyperparameters, Problem, Sites
from cgp.solver.process import Readings
from cgp.solver.search import searched_rules

_ROUNDS_FOR_THE_MODE = 20


@attrs.frozen(eq=False)
class Truncated:
    """A component for each averaged θ. They share their virtual points."""

    components: tuple[Component, ...]
    theta: Hyperparameters
    """The central hyperparameters, which the mode is taken at."""
    p_target: float
    in_conflict: bool

    @property
    def problem(self) -> Problem:
        return self.members[0].problem

    @property
    def members(self) -> list[Conditional]:
        return [component.conditional for component in self.components]

    @property
    def imposed(self) -> Sites:
        return self.members[0].equations + self.members[0].virtual

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        first = self.components[0]
        return max(len(first.conditional.sites) * len(self.components), len(first.draws.points) * uses_draws)

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> NormalMixture:
        return NormalMixture.of(self.components, operator, points, readings)

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Algorithm 1, reusing the fit's latent draws."""
        source = rng.integers(len(self.components), size=count)
        result = np.empty((count, len(points)))
        for index in np.unique(source):
            component, share = self.components[index], int(np.sum(source == index))
            forecast = component.conditional.of(operator, points)
            if forecast.stencil.coarse:
                warn(COARSE_QUADRATURE)
            root = linalg.low_rank_root(component.conditional.covariance(forecast), forecast.prior_variance)
            latent = component.white[:, np.resize(rng.permutation(component.white.shape[1]), share)]
            residual = rng.standard_normal((share, root.shape[1])) @ root.T
            result[source == index] = forecast.mean + latent.T @ forecast.loadings + residual
        return result

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        return self._mode.value(self._mode.conditional.of(operator, points))

    def holding_probability(self, sites: Sites) -> np.ndarray:
        return BoundedSites.of(self.members, sites, self.p_target).probability(self.components)

    def unconstrained(self) -> "Truncated":
        problem = attrs.evolve(self.problem, rules=())
        given = [Conditional.given(problem, member.theta, problem.nowhere) for member in self.members]
        return attrs.evolve(self, components=tuple(map(Component.gaussian, given)))

    @functools.cached_property
    def central(self) -> Conditional:
        """The conditional at the central hyperparameters, with the virtual points."""
        first = self.members[0]
        return Conditional.given(self.problem, self.theta, first.equations).extended(first.virtual)

    @functools.cached_property
    def _mode(self) -> Mode:
        # The mode presses against the walls, so it would slip between points that were placed for typical draws.
        rules = [] if self.in_conflict else searched_rules(self.problem)
        candidates = candidate_sites(self.problem, rules, default_count(self.problem), seed=0)
        return confined_mode(self.central, candidates, rounds=_ROUNDS_FOR_THE_MODE)
