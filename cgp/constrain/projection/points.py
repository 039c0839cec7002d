"""The projected posterior where splines cannot go: each draw is moved so that it obeys at chosen points."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from cgp.constrain.projection.process import Projected
from cgp.operators.normal_form import LinearOperator
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.latent_draws import LatentDraws
from cgp.solver.mixture import NormalMixture
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Marginal, Readings

_QUICK_DRAWS, _QUICK_MEMBERS = 256, 8


@attrs.frozen(eq=False)
class AtPoints(Projected):
    """A `Process`. Without inequalities nothing is moved, and it is the average of the members."""

    draws: LatentDraws
    modal: LatentDraws
    """The projection of the central model's mean."""

    @classmethod
    def unmoved(cls, problem: Problem, central: Model, members: Sequence[Conditional], count: int) -> "AtPoints":
        """The average of some members without any rule."""
        free = [Conditional.of_model(member.model.without_rules()) for member in members]
        return cls.of_members(attrs.evolve(problem, rules=()), central.without_rules(), free, count)

    @classmethod
    def of_members(cls, problem: Problem, central: Model, members: Sequence[Conditional], count: int) -> "AtPoints":
        """The average of members that have no virtual sites."""
        return cls.moved(problem, central, members, [np.empty((0, count // len(members)))] * len(members), np.empty(0))

    @classmethod
    def moved(
        cls,
        problem: Problem,
        central: Model,
        members: Sequence[Conditional],
        whites: Sequence[np.ndarray],
        mode: np.ndarray,
    ) -> "AtPoints":
        """From the white values of each member's draws at its virtual sites, and those of the mode."""
        equations, virtual = members[0].equations, members[0].virtual
        modal = LatentDraws.of_mean(members[0].under(central), mode)
        return cls(problem, central, equations + virtual, LatentDraws.of(members, whites), modal)

    @property
    def members(self) -> list[Conditional]:
        return [batch.conditional for batch in self.draws.batches]

    @property
    def count(self) -> int:
        return self.draws.count

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        return max(self.count, len(self.members[0].sites) * (len(self.members) if self._is_gaussian else 1))

    def evaluate(self, operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, bool]:
        stencil = self.draws.stencil(operator, points)
        return self.draws.of_stencil(stencil), stencil.coarse

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        if self._is_gaussian and (readings.series != 0 or all(each.problem.has_plain_noise for each in self.members)):
            return NormalMixture.of([Component.gaussian(member) for member in self.members], operator, points, readings)
        return super().marginal(operator, points, readings)

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.draws.sample(operator, points, count, rng)

    def paths(self, count: int, rng: np.random.Generator) -> LatentDraws:
        return self.draws.paths(count, rng)

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        return self.modal.values(operator, points)[0]

    def excess(self, sites: Sites, *, quick: bool = True) -> np.ndarray:
        return (self._some_draws if quick else self.draws).excess(sites)

    def unconstrained(self) -> "AtPoints":
        return self.unmoved(self.problem, self.central, self.members, self.count)

    @functools.cached_property
    def _is_gaussian(self) -> bool:
        return not len(self.members[0].virtual) and all(member.problem.link.is_identity for member in self.members)

    @functools.cached_property
    def _some_draws(self) -> LatentDraws:
        return self.draws.chosen(_QUICK_DRAWS, np.random.default_rng(0), _QUICK_MEMBERS)
