"""Run Algorithm 3 ahead on a shortlist, so that one call of the sampler serves many new points.

Each step conditions the shortlist on the worst site by a rank-one update, and extends every latent draw by one
coordinate, weighted by the chance that this draw satisfies the new constraint.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cgp.sampling.univariate import draw
from cgp.sampling.weights import normalised
from cgp.solver.component import Component
from cgp.solver.holding import LARGEST_SCORE, BoundedSites, contenders, quick_cdf, within

_PARTICLES = 1024
"""In all. They put p̂ within about 0.01, as the paper's own thousand draws do."""
_FEWEST_PARTICLES = 64
"""For each component of a mixture."""
_LEAST_EFFECTIVE_SHARE = 0.1
"""Once the weights leave less than this, the choices would be noise, and the sampler must run again."""
_LEEWAY = 0.05
"""A site is looked at closely if the normal approximation puts its p̂ within this of the least."""
_LEAST_VARIANCE = 1e-3
"""As a share of the slack: what rounding may leave of the variance at a site that is already taken."""
NARROWEST = 1e-6
"""Bounds that touch are parted by this many sd, so that there is something to draw from."""


def plan(
    components: Sequence[Component], shortlist: BoundedSites, p_target: float, most: int, rng: np.random.Generator
) -> list[int]:
    """The rows of the shortlist that the search would take in turn, until the weights wear out."""
    particles = _Particles.of(components, shortlist)
    chosen: list[int] = []
    while len(chosen) < most and particles.effective_share >= _LEAST_EFFECTIVE_SHARE:
        row, probability = particles.worst()
        # The caller has seen, from all the draws, that at least one point is needed.
        if chosen and (probability >= p_target or row in chosen):
            break
        chosen.append(row)
        particles.impose(row, rng)
    return chosen


@attrs.define(eq=False)
class _Particles:
    """Weighted normals for the shortlist. Arrays run over components, then sites, then particles.

    Each site is measured from its mean and in its own units, so that single precision is enough for the particles.
    """

    deviations: np.ndarray
    """Each particle's mean."""
    cov: np.ndarray
    """The covariance that all particles of a component share."""
    lower: np.ndarray
    upper: np.ndarray
    slack: np.ndarray
    room: np.ndarray
    """The paper's ν."""
    log_weights: np.ndarray

    @classmethod
    def of(cls, components: Sequence[Component], shortlist: BoundedSites) -> "_Particles":
        count = max(_PARTICLES // len(components), _FEWEST_PARTICLES)
        parts = []
        for component, forecast in zip(components, shortlist.forecasts, strict=True):
            slack = shortlist.noise(forecast)
            unit = np.sqrt(forecast.sd**2 + slack)
            mean = forecast.mean + component.white_mean @ forecast.loadings
            latent = component.deviations.take(np.arange(count), axis=1, mode="wrap")
            deviations = (forecast.loadings / unit).T.astype(np.float32) @ latent
            cov = component.conditional.covariance(forecast) / unit / unit[:, None]
            bounds = (shortlist.lower - mean) / unit, (shortlist.upper - mean) / unit
            parts.append((deviations, cov, *bounds, slack / unit**2))
        deviations, cov, lower, upper, slack = (np.stack(each) for each in zip(*parts, strict=True))
        room = shortlist.margin * np.sqrt(slack)
        return cls(deviations, cov, lower, upper, slack, room, np.zeros((len(components), count)))

    @property
    def effective_share(self) -> float:
        """The share of the particles that their weights are worth."""
        return float(np.mean(1 / np.sum(normalised(self.log_weights) ** 2, axis=1)) / self.log_weights.shape[1])

    def worst(self) -> tuple[int, float]:
        """The row with the least p̂, and that p̂."""
        weights = normalised(self.log_weights).astype(np.float32)[..., None]
        variance = self._variance()
        below, above = self.room - self.lower, self.upper + self.room
        mean = (self.deviations @ weights)[..., 0]
        spread = np.sqrt(variance + np.maximum((self.deviations**2 @ weights)[..., 0] - mean**2, 0))
        approximate = special.ndtr((below + mean) / spread) - special.ndtr((mean - above) / spread)
        rows = np.flatnonzero(contenders(approximate.mean(axis=0), _LEEWAY))

        sd = np.sqrt(variance[:, rows])
        scores = np.clip(self.deviations[:, rows] / sd[..., None].astype(np.float32), -LARGEST_SCORE, LARGEST_SCORE)
        holds = within(quick_cdf, scores, below[:, rows] / sd, above[:, rows] / sd)
        probability = (holds @ weights).mean(axis=0)[:, 0]
        # Where p̂ rounds to 0, the deepest violation decides.
        clearance = (np.minimum(below + mean, above - mean) / spread).mean(axis=0)[rows]
        best = np.lexsort([clearance, probability.round(6)])[0]
        return int(rows[best]), float(probability[best])

    def impose(self, row: int, rng: np.random.Generator) -> None:
        """Make a virtual observation at `row`: draw it within its bounds for each particle, and condition on it."""
        spread = np.sqrt(self._variance()[:, row] + self.slack[:, row])[:, None]
        low, high = ((side[:, row, None] - self.deviations[:, row]) / spread for side in (self.lower, self.upper))
        step, log_mass = draw(low, np.maximum(high, low + NARROWEST), rng.random(low.shape))
        gain = self.cov[:, row] / spread
        common = step.mean(axis=1, keepdims=True)
        self.log_weights += log_mass
        self.lower -= gain * common
        self.upper -= gain * common
        self.deviations += gain.astype(np.float32)[..., None] * (step - common).astype(np.float32)[:, None]
        self.cov -= gain[..., None] * gain[:, None]

    def _variance(self) -> np.ndarray:
        return np.maximum(self.cov.diagonal(axis1=1, axis2=2), _LEAST_VARIANCE * self.slack)
