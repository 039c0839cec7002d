"""Exact Hamiltonian Monte Carlo (Pakman and Paninski 2014): a particle swings about the mean and bounces off walls."""

import numpy as np

from cgp.errors import SamplerError
from cgp.sampling.chains import EFFORT, run_chains
from cgp.sampling.draws import Draws
from cgp.sampling.guided import fit_guide
from cgp.sampling.sequential import precision
from cgp.sampling.target import Target

_OVERHEAD = 6000
"""The fixed cost of one bounce of all chains, in array elements."""


def sample(problem: Target, n: int, rng: np.random.Generator, *, effort: float = EFFORT) -> Draws:
    """n draws. A step costs a pass over the walls for each bounce, so thin regions are slow."""
    size = len(problem.mean)
    # One column for each wall, signed so that it reads position >= floor. Free coordinates have a floor of -inf.
    two_sided = np.flatnonzero(np.isfinite(problem.lower) & np.isfinite(problem.upper))
    column = np.concatenate([np.arange(size), two_sided])
    sign = np.concatenate([np.where(np.isfinite(problem.lower), 1.0, -1.0), np.full(len(two_sided), -1.0)])
    scale, mean = sign / np.sqrt(problem.cov.diagonal())[column], problem.mean[column]
    floor = (np.where(sign > 0, problem.lower[column], problem.upper[column]) - mean) * scale
    factor = problem.cholesky[column] * scale[:, None]
    gram = factor @ factor.T
    # Where the box is narrow in every direction, a short swing already crosses it.
    widest = max(np.linalg.eigvalsh(precision(problem.ordered, fit_guide(problem.ordered).stiffness))[0], 1) ** -0.5
    swing = min(np.pi / 2, 3 * widest)

    def step(points: np.ndarray, left: float) -> tuple[np.ndarray, float]:
        velocity = rng.standard_normal(points.shape) @ factor.T
        duration = swing * rng.uniform(0.7, 1.2, len(points))
        position, spent = _travel((points[:, column] - mean) * scale, velocity, duration, floor, gram, left)
        return (position / scale + mean)[:, :size], spent

    return run_chains(problem, n, rng, step, effort)


def _travel(
    position: np.ndarray, velocity: np.ndarray, left: np.ndarray, floor: np.ndarray, gram: np.ndarray, effort: float
) -> tuple[np.ndarray, float]:
    """Follow position · cos t + velocity · sin t for the time that each chain has `left`."""
    result, moving, spent = np.empty_like(position), np.arange(len(position)), 0.0
    while len(moving):
        spent += position.size + _OVERHEAD
        if spent > effort:
            raise SamplerError("the region is so thin that its paths bounce too often")
        # A wall is hit where u = tan(t/2) solves a quadratic; the largest 1/u is the first hit.
        gap, beyond = np.maximum(position - floor, 1e-200), position + floor
        with np.errstate(invalid="ignore"):
            root = np.sqrt(velocity**2 + gap * beyond) + np.abs(velocity)
            urgency = np.fmax(np.where(velocity < 0, root / gap, beyond / root), 0)
        chain, wall = np.arange(len(moving)), urgency.argmax(axis=1)
        time = np.minimum(2 * np.arctan2(1, urgency[chain, wall]), left)
        cos, sin = np.cos(time)[:, None], np.sin(time)[:, None]
        position, velocity = position * cos + velocity * sin, velocity * cos - position * sin
        velocity -= 2 * np.minimum(velocity[chain, wall], 0)[:, None] * gram[wall]
        left = left - time
        if (done := left <= 0).any():
            result[moving[done]] = position[done]
            position, velocity, left, moving = (each[~done] for each in (position, velocity, left, moving))
    return result, spent
