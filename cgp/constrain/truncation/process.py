"""The paper's posterior as a `Process`: an equal mixture of components (Lemma 1)."""

import functools
import itertools

import attrs
import numpy as np

from cgp import linalg
from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.holding import BoundedSites
from cgp.solver.latent_draws import LatentDraws
from cgp.solver.mixture import NormalMixture
from cgp.solver.mode import tightening_modes
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Marginal, Readings
from cgp.solver.sampled import SampledMarginal
from cgp.solver.search import searched_rules

_ROUNDS_FOR_THE_MODE = 20
_LINKED_DRAWS = 4096
_QUICK_DRAWS, _QUICK_MEMBERS = 512, 4


@attrs.frozen(eq=False)
class Truncated:
    """A component for each averaged θ. They share their virtual points."""

    problem: Problem
    central: Model
    components: tuple[Component, ...]
    p_target: float
    in_conflict: bool

    @property
    def members(self) -> list[Conditional]:
        return [component.conditional for component in self.components]

    @property
    def imposed(self) -> Sites:
        return self.members[0].equations + self.members[0].virtual

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        first = self.components[0]
        draws = len(first.draws.points) * uses_draws if self._has_plain_noise else _LINKED_DRAWS
        return max(len(first.conditional.sites) * len(self.components), draws)

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        if self._has_plain_noise or (self._is_gaussian and readings.series is None):
            return NormalMixture.of(self.components, operator, points, readings)
        stencil = self._draws.stencil(operator, points)
        return SampledMarginal(self._draws.of_stencil(stencil), self.members, readings, stencil.coarse)

    def paths(self, count: int, rng: np.random.Generator) -> LatentDraws:
        return self._draws.paths(count, rng)

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Algorithm 1, reusing the fit's latent draws."""
        if not self._is_gaussian:
            return self._draws.sample(operator, points, count, rng)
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
        return self._mode.values(operator, points)[0]

    def holding_probability(self, sites: Sites, *, quick: bool = False) -> np.ndarray:
        bounded = BoundedSites.of(self.members, sites, self.p_target)
        return bounded.screen(self.components) if quick else bounded.probability(self.components)

    def excess(self, sites: Sites) -> np.ndarray:
        return self._draws.chosen(_QUICK_DRAWS, np.random.default_rng(0), _QUICK_MEMBERS).excess(sites)

    def unconstrained(self) -> "Truncated":
        central = self.central.without_rules()
        components = tuple(
            Component.gaussian(Conditional.of_model(each.model.without_rules())) for each in self.members
        )
        return attrs.evolve(self, problem=attrs.evolve(self.problem, rules=()), central=central, components=components)

    @property
    def _is_gaussian(self) -> bool:
        return self.central.problem.link.is_identity

    @property
    def _has_plain_noise(self) -> bool:
        return self.central.problem.has_plain_noise

    @functools.cached_property
    def _draws(self) -> LatentDraws:
        """The components as single draws, which a link needs."""
        columns = range(_LINKED_DRAWS // len(self.components))
        return LatentDraws.of(self.members, [each.white.take(columns, axis=1, mode="wrap") for each in self.components])

    @functools.cached_property
    def _mode(self) -> LatentDraws:
        # The mode presses against the walls, so it would slip between points that were placed for typical draws.
        rules, first = [] if self.in_conflict else searched_rules(self.problem), self.members[0]
        candidates = candidate_sites(self.problem, rules, default_count(self.problem), seed=0)
        start = Conditional.of_model(self.central, first.equations).extended(first.virtual)
        modes = tightening_modes(start, candidates)
        *_, mode = itertools.islice(modes, _ROUNDS_FOR_THE_MODE + 1)
        if next(modes, None) is not None:
            warn(
                f"The mode still crosses a bound between the {len(mode.conditional.virtual)} points that hold it. "
                "Use method='projection', or the mean from predict."
            )
        return LatentDraws.of_mean(mode.conditional, mode.white)
