"""Draws of the hyperparameters from p(θ | Y)."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from cgp.inference.likelihood import Likelihood
from cgp.inference.optimise import value_at
from cgp.solver.problem import Hyperparameters

_WIDENING = 1.3
_STEPS_BETWEEN_DRAWS = 5
_MOST_SHRINKS = 30
_GOLDEN = (5**0.5 - 1) / 2


def draw_hyperparameters(
    likelihood: Likelihood, mode: np.ndarray, rng: np.random.Generator
) -> Iterator[Hyperparameters]:
    """An endless chain, by elliptical slice sampling about a widened Laplace approximation. It needs no tuning."""
    space, root = likelihood.space, _WIDENING * _laplace_root(likelihood, mode)

    def excess(white: np.ndarray) -> float:
        coordinates = mode + root @ white
        inside = np.all((coordinates >= space.low) & (coordinates <= space.high))
        return value_at(likelihood, coordinates) + float(white @ white) / 2 if inside else -np.inf

    white = np.zeros(len(space))
    height = excess(white)
    for turn in itertools.count():
        for _ in range(_STEPS_BETWEEN_DRAWS):
            other, level = rng.standard_normal(len(space)), height - rng.exponential()
            angle = rng.uniform(0, 2 * np.pi)
            low, high = angle - 2 * np.pi, angle
            for _ in range(_MOST_SHRINKS):
                trial = white * np.cos(angle) + other * np.sin(angle)
                if (found := excess(trial)) > level:
                    white, height = trial, found
                    break
                low, high = (angle, high) if angle < 0 else (low, angle)
                angle = rng.uniform(low, high)
        at = likelihood.evaluate(mode + root @ white)
        # Evenly spread quantiles for the constant mean leave less Monte Carlo error than random ones.
        yield attrs.evolve(
            at.theta, level=at.theta.level + at.level_sd * float(special.ndtri((0.5 + turn * _GOLDEN) % 1))
        )


def _laplace_root(likelihood: Likelihood, mode: np.ndarray) -> np.ndarray:
    """A square root of the Laplace covariance, never wider than the prior."""
    sd, step = likelihood.space.sd, 0.02
    if not len(mode) or not likelihood.rows:
        return np.diag(sd)
    slope = likelihood(mode)[1]
    curvature = np.array([(slope - likelihood(mode + shift)[1]) * sd / step for shift in step * np.diag(sd)])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root changes smoothly with the data, where eigenvectors may flip.
    return sd[:, None] * (vectors / np.sqrt(np.maximum(values, 1))) @ vectors.T
