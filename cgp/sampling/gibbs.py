"""Gibbs sampling, by turns in the problem's own coordinates and in whitened ones.

The first kind moves freely along narrow boxes, and the second along strong correlations.
"""

import numpy as np

from cgp import linalg
from cgp.sampling.chains import run_chains
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target
from cgp.sampling.univariate import draw

_OVERHEAD = 25_000
"""The fixed cost of updating one coordinate of all chains, in array elements."""


def sample(problem: Target, n: int, rng: np.random.Generator) -> Draws:
    """n draws. The chains mix slowly in a thin wedge, and say so."""
    lower, upper = (problem.lower - problem.mean)[:, None], (problem.upper - problem.mean)[:, None]
    factor, precision = problem.cholesky, linalg.inverse_from(problem.cholesky)
    spread = precision.diagonal() ** -0.5

    def step(points: np.ndarray, effort: float) -> tuple[np.ndarray, float]:
        x = np.ascontiguousarray((points - problem.mean).T)
        for k, z in enumerate(linalg.solve_lower(factor, x)):
            rows = k + np.flatnonzero(factor[k:, k])
            slope = factor[rows, k, None]
            ends = (lower[rows] - x[rows]) / slope, (upper[rows] - x[rows]) / slope
            low = z + np.minimum(np.minimum(*ends).max(axis=0), 0)
            high = z + np.maximum(np.maximum(*ends).min(axis=0), 1e-14)
            x[rows] += slope * (draw(low, high, rng.random(len(z)))[0] - z)
        for k, sd in enumerate(spread):
            centre = x[k] - sd**2 * (precision[k] @ x)
            x[k] = centre + sd * draw((lower[k] - centre) / sd, (upper[k] - centre) / sd, rng.random(len(centre)))[0]
        return x.T + problem.mean, len(x) * (x.size / 2 + _OVERHEAD)

    return run_chains(problem, n, rng, step)
