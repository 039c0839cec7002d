"""Truncated normals like those that fits make, with exact draws from each."""

import functools
from typing import Any

import numpy as np

from cgp import registry
from cgp.sampling.draws import Draws
from cgp.sampling.problem import TruncatedNormal

_SLACK = 1e-4
"""The sd of a virtual observation, as a fit sets it for data of size 1."""
_NOISE = 0.1
_REFERENCE_DRAWS = 8000
"""They add a fifth to the standard error of 4,000 draws."""
_SEED = 20_170_101
"""Not one that an author is likely to check with."""


@functools.cache
def boxes_of_fits() -> dict[str, TruncatedNormal]:
    """Nearly singular, and yet likely enough that plain rejection ends."""
    slopes = _box([0.1, 0.4, 0.6, 0.9], [0, 0.1, 0.1, 0.8], 0.3, 20, (0, None), of_slopes=True)
    values = _box([0.1, 0.5, 0.9], [0.1, 0.9, 0.5], 0.25, 30, (0, 1), of_slopes=False)
    return {"20 slopes of a rising curve": slopes, "30 values between two bounds": values}


@functools.cache
def unlikely_box() -> dict[str, TruncatedNormal]:
    """One that is out of the reach of rejection."""
    x = np.linspace(0.05, 0.95, 10)
    slopes = _box(x, np.minimum(2 * x, 0.7), 0.15, 50, (0, None), of_slopes=True)
    return {"50 slopes of a curve that levels off": slopes}


@functools.lru_cache(maxsize=4)
def reference(problem: TruncatedNormal) -> Draws:
    """By minimax tilting, which is exact, wherever that can do the problem."""
    return problem.run(registry.resolve("sampler", "auto"), _REFERENCE_DRAWS, np.random.default_rng(_SEED))


def _box(x: Any, y: Any, lengthscale: float, count: int, bounds: tuple, *, of_slopes: bool) -> TruncatedNormal:
    """Values or slopes at even points from 0 to 1, given readings y at x, under an RBF kernel of variance 1."""
    points = np.append(x, np.linspace(0, 1, count))
    is_virtual = np.arange(len(points)) >= len(x)
    gaps, order = np.subtract.outer(points, points) / lengthscale, is_virtual * of_slopes / lengthscale
    left, right = np.where(order[:, None], -gaps * order[:, None], 1), np.where(order, gaps * order, 1)
    prior = (left * right + np.outer(order, order)) * np.exp(-(gaps**2) / 2)
    prior += np.diag(np.where(is_virtual, _SLACK, _NOISE) ** 2)
    data, virtual = prior[~is_virtual], prior[is_virtual]
    gain = np.linalg.solve(data[:, ~is_virtual], data[:, is_virtual]).T
    return TruncatedNormal(gain @ y, virtual[:, is_virtual] - gain @ data[:, is_virtual], *bounds)
