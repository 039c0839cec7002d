"""Run Algorithm 3 ahead on a shortlist, so that one call of the sampler serves many new points.

Each step conditions the shortlist on the worst site by a rank-one update, and extends every latent draw by one
coordinate, weighted by the chance that this draw satisfies the new constraint.
"""

from collections.abc import Sequence

import numpy as np

from cgp.sampling.univariate import draw
from cgp.sampling.weights import normalised
from cgp.solver.component import Component
from cgp.solver.holding import BoundedSites, quick_cdf, within

_PARTICLES = 768
_LEAST_EFFECTIVE_SHARE = 0.1


def plan(
    components: Sequence[Component], shortlist: BoundedSites, p_target: float, most: int, rng: np.random.Generator
) -> list[int]:
    """The rows of the shortlist that the search would take in turn, until the weights wear out."""
    count = max(_PARTICLES // len(components), 64)
    pairs = list(zip(components, shortlist.forecasts, strict=True))
    noise = np.stack([shortlist.noise(forecast) for _, forecast in pairs])
    # Measure each site from its own bound and in its own units, so that single precision is enough.
    unit = np.sqrt(np.stack([forecast.sd**2 for _, forecast in pairs]) + noise)
    origin = np.where(np.isfinite(shortlist.lower), shortlist.lower, np.nan_to_num(shortlist.upper, posinf=0))
    lower, upper, noise = (shortlist.lower - origin) / unit, (shortlist.upper - origin) / unit, noise / unit**2
    cov = np.stack([c.conditional.covariance(p) for c, p in pairs]) / unit[:, :, None] / unit[:, None]
    means = np.stack([p.loadings.T @ c.white.take(range(count), 1, mode="wrap") + p.mean[:, None] for c, p in pairs])
    means = np.clip((means - origin[:, None]) / unit[..., None], -1e9, 1e9).astype(np.float32)
    room, log_weights = shortlist.margin * np.sqrt(noise), np.zeros((len(pairs), count))
    chosen: list[int] = []
    while len(chosen) < most:
        weights = normalised(log_weights)
        if np.mean(1 / np.sum(weights**2, axis=1)) < _LEAST_EFFECTIVE_SHARE * count:
            break
        variance = np.maximum(cov.diagonal(axis1=1, axis2=2), 1e-3 * noise)
        sd = np.sqrt(variance)
        scores = np.clip(means / sd[..., None].astype(np.float32), -1e9, 1e9)
        # Where p̂ rounds to 0, the deepest violation decides.
        depth = np.minimum(scores[..., 0] - lower / sd, upper / sd - scores[..., 0]).mean(axis=0)
        holds = within(quick_cdf, scores, (room - lower) / sd, (upper + room) / sd)
        probability = (holds @ weights[..., None].astype(np.float32)).mean(axis=0)[:, 0]
        row = int(np.argmin(probability + 1e-6 * np.arctan(depth / 10)))
        # The caller has seen, from all the draws, that at least one point is needed.
        if chosen and (probability[row] >= p_target or row in chosen):
            break
        chosen.append(row)
        spread = np.sqrt(variance[:, row] + noise[:, row])[:, None]
        low, high = ((side[:, row, None] - means[:, row]) / spread for side in (lower, upper))
        step, log_mass = draw(low, np.maximum(high, low + 1e-6), rng.random(low.shape))
        log_weights += log_mass
        gain = cov[:, row] / spread
        means += gain.astype(np.float32)[..., None] * step.astype(np.float32)[:, None]
        cov -= gain[..., None] * gain[:, None]
    return chosen
