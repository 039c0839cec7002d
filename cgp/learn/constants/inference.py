"""The constants that p(Y) depends on, given the one model as it was learned at a good guess of them."""

from typing import NamedTuple

import attrs
import numpy as np

from cgp.language.unknowns import Values
from cgp.learn.brief import Brief
from cgp.learn.constants.joint import Joint
from cgp.learn.constants.sampling import Peak, Weighted, distinct_peaks, representatives, weighted_draws
from cgp.learn.constants.search import affordable, climbed
from cgp.learn.learning import Learned
from cgp.sampling.weights import kish_size, resample
from cgp.solver.problem import Model
from cgp.solver.statement import Statement

DRAWS = 1024
"""Of the constants, as of every other answer."""
_NEAR = 2.0
"""A model that was learned within this many sd of the best constants would not change if it were learned there."""
_MOST_COORDINATES = 20
"""With more, the kernel is held at its estimate, since importance sampling would find too few draws."""
_WEIGHT_OF_THETA = 0.3
"""In the choice of members, against that of a constant."""
_TOO_FEW = 50
_NOT_THE_KERNEL = ("noise", "growth", "tilt", "extra", "memory", "fresh")


@attrs.frozen(eq=False)
class Peaks:
    """The maxima over the constants and θ together."""

    joint: Joint
    peaks: list[Peak]

    @classmethod
    def of(cls, brief: Brief, learned: Learned, statement: Statement, starts: list[Values]) -> "Peaks":
        """Those above some starts, of which the first is what the model was learned at."""
        found = learned.estimate
        own, parts = found.best.coordinates, found.likelihood.parts
        joint = Joint.about(own, parts, statement, starts[0], affordable(brief))
        joint = joint.holding(_held(brief, learned), own)
        return cls(joint, distinct_peaks(joint, [climbed(joint, joint.located(own, each)) for each in starts]))

    @property
    def values(self) -> list[Values]:
        """The constants at each, the best first."""
        return [self.joint.values_at(peak.optimum.coordinates) for peak in self.peaks]

    @property
    def stand(self) -> bool:
        """Whether the model was learned near enough to the highest."""
        joint, top = self.joint, self.peaks[0]
        guess = joint.located(top.optimum.coordinates[~joint.is_constant], joint.guess)
        is_as_high = joint.values(guess[None])[0] > top.optimum.value - _NEAR**2 / 2
        return bool(is_as_high) or top.sds_to(guess, joint.is_constant) < _NEAR

    def sampled(self) -> "Inferred":
        """Like the members of any average, the draws are a quadrature rule, and the same for every seed."""
        return Inferred(self.joint, weighted_draws(self.joint, self.peaks, np.random.default_rng(0)))


@attrs.frozen(eq=False)
class Inferred:
    """The posterior of the constants and θ."""

    joint: Joint
    weighted: Weighted

    def draws(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Equally likely values of the constants, in random order."""
        points, weights = self.weighted
        order = np.argsort(points[:, -1])
        return self.joint.constants(points[rng.permutation(order[resample(weights[order], DRAWS, rng)])])

    def members(self, count: int) -> list[tuple[Values, Model]]:
        """Equally likely constants with their models, of which any first few stand for all."""
        points, weights = self.weighted
        kept = np.argsort(-weights, kind="stable")[: 2 * DRAWS]
        points, weights = points[kept], weights[kept] / weights[kept].sum()
        sd = np.sqrt(weights @ (points - weights @ points) ** 2) + 1e-12
        scaled = points / sd * np.where(self.joint.is_constant, 1, _WEIGHT_OF_THETA)
        chosen = points[representatives(scaled, weights, count)]
        return [(self.joint.values_at(each), self.joint.model(each)) for each in chosen]

    def doubts(self) -> list[str]:
        """A sentence, if the draws are too few to be trusted."""
        size = kish_size(self.weighted.weights)
        sentence = (
            f"The draws of the unknown constants are worth only {size:.0f} independent ones, so their intervals are "
            "rough. The data may determine only a combination of them: narrow their ranges, or give some as numbers."
        )
        return [sentence] * (size < _TOO_FEW)


class Constants(NamedTuple):
    """What the second stage found of the constants."""

    statement: Statement
    guess: Values
    """What the model was learned at."""
    inferred: Inferred | None = None
    """None where only inequalities hold any."""


def _held(brief: Brief, learned: Learned) -> np.ndarray:
    """The coordinates that stay at their estimate.

    An equation with a source has told the kernel how much detail the solution has, which few readings cannot.
    """
    likelihood, kinds = learned.estimate.likelihood, learned.estimate.space.kinds
    if not brief.is_averaged:
        return np.ones(len(kinds), dtype=bool)
    counted = likelihood.equations.which[likelihood.conditioned :]
    has_a_source = np.bincount(counted).max(initial=0) > 1
    holds_the_kernel = has_a_source or not len(likelihood.problem.data) or len(kinds) > _MOST_COORDINATES
    return ~np.isin(kinds, _NOT_THE_KERNEL) & holds_the_kernel
