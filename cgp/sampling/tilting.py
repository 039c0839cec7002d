"""Minimax tilting (Botev 2017): exact, independent draws while its acceptance lasts."""

import numpy as np

from cgp import linalg
from cgp.errors import SamplerError
from cgp.sampling.draws import Draws
from cgp.sampling.ordering import Ordered
from cgp.sampling.sequential import Proposal, pooled, precision
from cgp.sampling.target import Target
from cgp.sampling.univariate import log_mass, moments
from cgp.sampling.weights import log_mean_exp

_SMALLEST_BATCH, _BATCH = 256, 4096
"""Proposals that are made at once: enough to measure the acceptance, and few enough to stay in the cache."""
_NEWTON_STEPS, _HALVINGS = 200, 40
"""These only keep a failing climb to the saddle from hanging."""
_CONVERGED, _NEAR_ENOUGH = 1e-10, 1e-3
"""What Newton's method can still gain in the log weight: where it stops, and where its result is of use."""


class Tilting:
    """Accepts or rejects tilted proposals. A fit keeps them all, with their weights."""

    def __init__(self, effort: int = 100_000_000) -> None:
        self.effort = effort
        """The most values to propose, unless the acceptance is above a tenth."""

    def __call__(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        proposal, ceiling = minimax_proposal(problem.ordered)
        most = max(self.effort // len(problem.mean), 10 * n + _BATCH)
        kept: list[np.ndarray] = []
        log_weights, size = np.empty(0), min(max(n, _SMALLEST_BATCH), _BATCH)
        while sum(map(len, kept)) < n:
            batch = proposal.particles(size, rng)
            kept.append(batch.points[rng.exponential(size=size) > ceiling - batch.log_weights])
            log_weights = np.append(log_weights, log_mean_exp(batch.log_weights))
            acceptance = np.exp(log_mean_exp(log_weights) - ceiling)
            if acceptance * most < n or size * len(kept) > 2 * most + 100 * _BATCH:
                raise SamplerError(f"it accepts only {acceptance:.1g} of its proposals")
        return Draws(np.vstack(kept)[:n], effective_size=n)

    def weighted(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        """Weighted proposals that are worth n independent draws, or as many as a bounded effort gives."""
        proposal, _ = minimax_proposal(problem.ordered)
        most = max(min(100 * n, self.effort // 4 // len(problem.mean)), 2 * n)
        batches = [proposal.particles(max(2 * n, _SMALLEST_BATCH), rng)]
        while (draws := pooled(batches)).effective_size < 1.2 * n and len(draws.points) < most:
            batches.append(proposal.particles(min(len(draws.points), most - len(draws.points)), rng))
        if draws.effective_size < min(n, 100) / 10:
            raise SamplerError(f"{len(draws.points)} proposals are worth only {draws.effective_size:.0f} draws")
        return draws


def minimax_proposal(problem: Ordered) -> tuple[Proposal, float]:
    """The tilt that makes the largest log weight least, and that weight.

    A root finder fails on Botev's equations when the covariance is nearly singular. Minimising over the tilt first
    leaves a concave function of z that walls itself in, which Newton's method with backtracking always climbs.
    """
    z = problem.inside
    value, pull, shrink = _saddle(problem, z)
    gain = np.inf
    for _ in range(_NEWTON_STEPS if np.isfinite(value) else 0):
        slope = problem.unit.T @ pull - z
        root, _ = linalg.cholesky(precision(problem, np.maximum(1 / shrink - 1, 0)))
        step = linalg.solve_lower(root, linalg.solve_lower(root, slope), transposed=True)
        if (gain := slope @ step) < _CONVERGED:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = _saddle(problem, z + length * step)
            if trial[0] > value + 0.01 * length * gain:
                z, (value, pull, shrink) = z + length * step, trial
                break
        else:
            break
    if not gain < _NEAR_ENOUGH:
        raise SamplerError("the tilting equations were not solved")
    return Proposal(problem, np.zeros(len(z)), pull), float(value)


def _saddle(problem: Ordered, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Botev's ψ at z under the best tilt, with each wall's pull and each truncated variance."""
    y = problem.unit @ z
    below, above = problem.lower - y, problem.upper - y
    if (below >= 0).any() or (above <= 0).any():
        return -np.inf, z, z
    # Find the pull that centres each truncated normal on y, from a start that is exact in the tails.
    pull = -1 / below - 1 / above
    for _ in range(30):
        mean, shrink = moments(below + pull, above + pull)
        if np.all(np.abs(mean - pull) < 1e-8 * np.sqrt(shrink) + 1e-15 * np.abs(pull)):
            break
        pull = pull + (mean - pull) / shrink
    return float(np.sum(log_mass(below + pull, above + pull) + pull**2 / 2) - z @ z / 2), pull, shrink
