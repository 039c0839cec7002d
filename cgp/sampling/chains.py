"""Many Markov chains side by side, thinned by as many steps as they are measured to need."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from cgp.sampling import guided
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target
from cgp.sampling.weights import family_size, resample

Step = Callable[[np.ndarray, float], tuple[np.ndarray, float]]
"""Moves (chains, d) points, within the effort that is left, and says how much it spent."""

EFFORT = 1.5e9
"""In array elements, for up to `_DRAWS_FOR_THE_EFFORT`: a count and not a clock, so that a seed fixes the result."""
_DRAWS_FOR_THE_EFFORT = 5000
_CHAINS, _MANY_DIMENSIONS = 256, 200
"""Enough side by side to pay for a call of NumPy. In many dimensions half as many do."""
_FORGOTTEN, _STANDARD_ERRORS = 0.05, 3.5
"""A correlation between states that is harmless, and how far the largest of many estimates may exceed it by chance."""
_MIXED_SHARE = 1 / 20
"""Draws that are worth less than this share of their number come from chains that barely move."""


def run_chains(problem: Target, n: int, rng: np.random.Generator, step: Step, effort: float = EFFORT) -> Draws:
    """n draws from chains that start at guided draws, and so close to the target."""
    chains = _CHAINS if len(problem.mean) <= _MANY_DIMENSIONS else _CHAINS // 2
    start = guided.sample(problem, chains, rng)
    assert start.weights is not None
    points = start.points[resample(start.weights, chains, rng)]
    rounds, effort = math.ceil(n / chains), effort * max(1, n / _DRAWS_FOR_THE_EFFORT)
    left, stride, taken = effort, 1, 0
    while True:
        before = points
        for _ in range(stride):
            points, spent = step(points, left)
            left, taken = left - spent, taken + 1
        cost = (effort - left) / taken
        forgotten = _memory(before, points) < _FORGOTTEN + _STANDARD_ERRORS / math.sqrt(chains)
        if forgotten or 2 * stride * cost > left - effort / 2:
            break
        stride *= 2
    kept = [points]
    stride = max(1, min(stride, int(left / (cost * rounds))))
    while len(kept) < rounds:
        for _ in range(stride):
            points, spent = step(points, left + effort / 2)
            left -= spent
        kept.append(points)
    families = np.arange(n) % chains
    draws, order = np.clip(np.vstack(kept)[:n], problem.lower, problem.upper), np.argsort(families)
    size = family_size(draws[order], np.full(n, 1 / n), families[order])
    size = size if forgotten else min(size, start.effective_size)
    mixed = forgotten and size > _MIXED_SHARE * n
    return attrs.evolve(start, points=draws, weights=None, effective_size=size, mixed=mixed)


def _memory(before: np.ndarray, after: np.ndarray) -> float:
    """The largest correlation between two states of the chains, along a coordinate or the main direction of spread."""
    scale = np.maximum(np.sqrt(before.var(axis=0) + after.var(axis=0)), 1e-300)
    before, after = ((points - after.mean(axis=0)) / scale for points in (before, after))
    main = np.linalg.svd(after, full_matrices=False)[2][0]
    before, after = (np.column_stack([points, points @ main]) for points in (before, after))
    jump = np.mean((after - before) ** 2, axis=0)
    return float(np.max(1 - jump / np.maximum(before.var(axis=0) + after.var(axis=0), 1e-300)))
