"""The constrained posterior at one set of hyperparameters (Lemma 1): a conditional, and draws of its latent values."""

import functools

import attrs
import numpy as np

from cgp import linalg, registry
from cgp.sampling.draws import Draws
from cgp.solver.conditional import Conditional, Forecast

_LEAST_SURVIVAL = 0.7
"""Draws are thinned by rejection, and not made afresh, while at least this share of them is left."""
_KEPT_FOR_A_DRAW = 4
"""At most this many resampled draws are kept for each independent one that they are worth."""


@attrs.frozen(eq=False)
class Component:
    """An equal mixture of normals, one for each draw. An averaged posterior is an equal mixture of components."""

    conditional: Conditional
    draws: Draws
    """Of the paper's C, less its untruncated mean; equally weighted, and in random order."""
    survival: float = 1.0
    """The share of the sampler's draws that later sites have left."""

    @classmethod
    def gaussian(cls, conditional: Conditional) -> "Component":
        """The component of a conditional without virtual sites, which needs no draws."""
        return cls(conditional, Draws(np.empty((1, 0)), effective_size=np.inf, log_probability=0.0))

    @functools.cached_property
    def white(self) -> np.ndarray:
        """The draws as white latent values z, of shape (virtual sites, draws)."""
        return linalg.solve_lower(self.conditional.latent_factor, np.ascontiguousarray(self.draws.points.T))

    @functools.cached_property
    def white_mean(self) -> np.ndarray:
        """The mean of z."""
        return self.white.mean(axis=1)

    @functools.cached_property
    def white_covariance(self) -> np.ndarray:
        """The covariance of z."""
        centred = self.white - self.white_mean[:, None]
        return centred @ centred.T / centred.shape[1]

    @functools.cached_property
    def deviations(self) -> np.ndarray:
        """z less its mean. Single precision is enough for that, though not for z, which may lie far from 0."""
        return (self.white - self.white_mean[:, None]).astype(np.float32)

    def moments(self, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each functional (Corollary 1)."""
        mean = forecast.mean + self.white_mean @ forecast.loadings
        return mean, forecast.sd**2 + self.variance_of_the_mean(forecast)

    def variance_of_the_mean(self, forecast: Forecast) -> np.ndarray:
        """How much each functional's mean varies from draw to draw."""
        loadings = forecast.loadings
        return np.maximum(np.einsum("ij,ij->j", loadings, self.white_covariance @ loadings), 0)

    def narrowed(self, conditional: Conditional, rng: np.random.Generator) -> "Component | None":
        """The component of an extended conditional, by rejection from these draws; None if too few would be left."""
        done, count = self.white.shape
        noise = rng.standard_normal((len(conditional.virtual) - done, count))
        values = (conditional.latent_factor[done:] @ np.vstack([self.white, noise])).T
        lower, upper = (side[done:] for side in conditional.latent_bounds())
        kept = np.all((lower <= values) & (values <= upper), axis=1)
        share, old = float(kept.mean()), self.draws
        if not done or old.log_probability is None or share * self.survival < _LEAST_SURVIVAL:
            return None
        draws = attrs.evolve(
            old,
            points=np.hstack([old.points, values])[kept],
            effective_size=share * old.effective_size,
            log_probability=old.log_probability + np.log(share),
            log_probability_error=np.sqrt(old.log_probability_error**2 + (1 / share - 1) / old.effective_size),
        )
        return Component(conditional, draws, share * self.survival)


def draw_component(
    conditional: Conditional, sampler: registry.Entry, count: int, seed: int, with_probability: bool = False
) -> Component:
    """Step 2 of Algorithm 1, for draws that are worth about `count` independent ones."""
    if not len(conditional.virtual):
        return Component.gaussian(conditional)
    rng, problem = np.random.default_rng(seed), conditional.latent_problem()
    draws = problem.run(sampler, count, rng, weighted=True).equally_weighted(_KEPT_FOR_A_DRAW * count, rng)
    if with_probability and draws.log_probability is None:
        other = problem.weigh(count, rng)
        draws = attrs.evolve(
            draws, log_probability=other.log_probability, log_probability_error=other.log_probability_error
        )
    return Component(conditional, draws)
