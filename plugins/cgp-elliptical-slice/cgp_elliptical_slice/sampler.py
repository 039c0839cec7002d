"""Chains that reach the box by subset simulation, and are thinned by as many steps as they are measured to need."""

import math
import numbers
from typing import Any

import attrs
import numpy as np

import cgp
from cgp_elliptical_slice.walls import Walls

_CHAINS = 256
_MOST_LEVELS = 400
"""Each level halves the probability, so this reaches boxes as unlikely as 1e-120."""
_STEPS_IN_A_LEVEL = 12
_FORGOTTEN = 0.25
"""A correlation between states that counts as none: four standard errors with this many chains."""


def _step_count(given: Any) -> int:
    if not isinstance(given, numbers.Integral) or int(given) < 2:
        raise cgp.InputError(f"most_steps must be a whole number, 2 or more, not {given!r}.")
    return int(given)


@attrs.frozen
class EllipticalSlice:
    """Elliptical slice sampling without rejection. The chains mix slowly in a thin region, and say so."""

    most_steps: int = attrs.field(default=2000, converter=_step_count)
    """The effort of a chain inside the box: a count and not a clock, so that a seed fixes the result."""

    def __call__(self, problem: cgp.TruncatedNormal, n: int, rng: np.random.Generator) -> cgp.Draws:
        walls, rounds = Walls.of(problem), math.ceil(n / _CHAINS)
        z, stride, memory = self._burn_in(walls, _enter(walls, rng), rng)
        kept = [z]
        while len(kept) < rounds:
            kept.append(walls.walk(kept[-1], max(1, min(stride, self.most_steps // (2 * rounds))), rng))
        points = problem.mean + np.array(kept) @ problem.cholesky.T
        size = min(n, _effective_size(points))
        if memory > _FORGOTTEN:
            # The chains have common ancestors, so they are not even independent of each other.
            size = min(size, max(1, _CHAINS * (1 - memory) / (1 + memory)))
        draws = np.clip(np.vstack(points)[:n], problem.lower, problem.upper)
        return cgp.Draws(draws, effective_size=size, mixed=memory <= _FORGOTTEN)

    def _burn_in(self, walls: Walls, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int, float]:
        """Double the stride until it forgets where it began, or half of the effort is spent."""
        stride = 1
        while True:
            before, z = z, walls.walk(z, stride, rng)
            memory = _memory(before, z, walls)
            if memory <= _FORGOTTEN:
                # The measure is rough, so walk on well past it before keeping a draw.
                return walls.walk(z, 2 * stride, rng), stride, memory
            if 4 * stride > self.most_steps / 2:
                return z, stride, memory
            stride *= 2


def _enter(walls: Walls, rng: np.random.Generator) -> np.ndarray:
    """Subset simulation: close the walls in on the nearer half of the chains, until they stand in their own place."""
    z = rng.standard_normal((_CHAINS, walls.normals.shape[1]))
    for _ in range(_MOST_LEVELS):
        violation = walls.violation(z)
        shift = float(np.median(violation))
        z = z[np.resize(rng.permutation(np.flatnonzero(violation <= shift)), _CHAINS)]
        z = walls.widened(shift).walk(z, _STEPS_IN_A_LEVEL, rng)
        if shift == 0:
            return z
    raise cgp.SamplerError("it cannot reach a box this unlikely")


def _memory(before: np.ndarray, after: np.ndarray, walls: Walls) -> float:
    """The largest correlation between two states: along an axis, a wall's normal or the main direction of spread."""
    main = np.linalg.svd(after - after.mean(axis=0), full_matrices=False)[2][:1]
    directions = np.vstack([np.eye(after.shape[1]), walls.normals, main]).T
    before, after = before @ directions, after @ directions
    # A step can flip a sign and keep the size, so sizes must be forgotten too.
    before, after = (np.hstack([each, np.abs(each - after.mean(axis=0))]) for each in (before, after))
    jump = np.mean((after - before) ** 2, axis=0)
    return float(np.max(1 - jump / np.maximum(before.var(axis=0) + after.var(axis=0), 1e-300)))


def _effective_size(points: np.ndarray) -> float:
    """Of (rounds, chains, d) points, from how much the chains' own means differ in the worst coordinate."""
    between = np.maximum(points.mean(axis=0).var(axis=0), 1e-300)
    return max(1.0, float(_CHAINS * np.min(points.var(axis=(0, 1)) / between)))
