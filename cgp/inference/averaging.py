"""Draws of the hyperparameters from p(θ | Y)."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from cgp.inference.likelihood import Likelihood
from cgp.inference.optimise import value_at
from cgp.solver.problem import Hyperparameters

COMPONENTS = 16
_WIDENING = 1.3
_BURN_IN = 4
_SLICE = 6
_MOST_SHRINKS = 30
_GOLDEN = (5**0.5 - 1) / 2


def draw_coordinates(likelihood: Likelihood, mode: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` steps of elliptical slice sampling about a widened Laplace approximation, which needs no tuning."""
    space, root = likelihood.space, _WIDENING * _laplace_root(likelihood, mode)

    def excess(white: np.ndarray) -> float:
        coordinates = mode + root @ white
        inside = np.all((coordinates >= space.low) & (coordinates <= space.high))
        return value_at(likelihood, coordinates) + float(white @ white) / 2 if inside else -np.inf

    white, chain = np.zeros(len(space)), []
    height = excess(white)
    for _ in range(_BURN_IN + count):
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
        chain.append(mode + root @ white)
    return np.array(chain[_BURN_IN:])


def representatives(
    likelihood: Likelihood, mode: np.ndarray, fits: Callable[[Hyperparameters], bool], rng: np.random.Generator
) -> list[Hyperparameters]:
    """Equally weighted draws from p(θ | Y), less those that `fits` turns down, unless that is most of them.

    Each stands for one slice of a longer chain, sorted by the noise or else the lengthscale. With so few, a single
    stray draw would otherwise set the ends of every interval.
    """
    chain, kinds = draw_coordinates(likelihood, mode, COMPONENTS * _SLICE, rng), likelihood.space.kinds
    key = chain[:, kinds == ("noise" if "noise" in kinds else "length")].sum(axis=1)
    thetas = []
    for turn, row in enumerate(np.argsort(key, kind="stable")[_SLICE // 2 :: _SLICE]):
        at = likelihood.evaluate(chain[row])
        # Evenly spread quantiles for the constant mean leave less Monte Carlo error than random ones.
        score = float(special.ndtri((0.5 + turn * _GOLDEN) % 1))
        thetas.append(attrs.evolve(at.theta, level=at.theta.level + at.level_sd * score))
    kept = list(filter(fits, thetas))
    return kept if len(kept) >= COMPONENTS // 4 else thetas[-COMPONENTS // 2 :]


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
