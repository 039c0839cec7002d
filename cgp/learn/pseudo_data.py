"""Readings whose noise is not Gaussian, as Gaussian rows that say nearly the same about f.

Additive noise gives each row a weight, by expectation maximisation. Shares and counts give each row a value and a
variance on the latent scale, by expectation propagation (Minka 2001).
"""

from typing import NamedTuple

import numpy as np

from cgp import linalg, registry
from cgp.learn.scaling import in_units
from cgp.noise.base import Noise
from cgp.sampling.weights import normalised
from cgp.solver.conditional import Conditional
from cgp.solver.links import Link
from cgp.solver.problem import Model, Problem

LEAST_WEIGHT = 0.06
"""A row with less is left out, so that a gross error cannot set the scale of the priors either."""
_MOST_WEIGHT = 20.0
_ERRORS = np.sinh(np.linspace(-4.5, 4.5, 40))
"""Errors at which a row's weight is averaged, in units of the noise: close together near 0, and out to 45."""
_SCORES = np.linspace(-5, 5, 20)
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_SWEEPS = 12
_DAMPING = 0.7
"""All rows are updated at once, which overshoots unless each goes only part of the way."""
_SETTLED = 0.02
"""Propagation ends once no mean moves by more than this share of its standard deviation."""
_LEAST_PRECISION = 1e-5
_LONGEST_STEP = 3.0
"""On the latent scale. Newton's method overshoots where a count is far from its rate."""
_LEAST_LATENT_SPREAD = {"logit": 2.0, "log": 0.3}
"""Outcomes of 0 and 1 hide how far their odds range, so the prior must be told."""
_STEP = 1e-3


class Cavities(NamedTuple):
    """The latent mean and variance at each row, given all the other rows."""

    mean: np.ndarray
    variance: np.ndarray


def cavities(given: Conditional) -> Cavities:
    """For the readings of f that a conditional holds."""
    problem, first = given.problem, len(given.equations)
    count = len(problem.series[0].values)
    rows = slice(first, first + count)
    precision = linalg.inverse_from(given.factor).diagonal()[rows]
    misses = linalg.solve_lower(given.factor, given.white, transposed=True)[rows] / precision
    variance = np.maximum(1 / precision - problem.noise(given.theta)[:count], 1e-10 / precision)
    return Cavities(problem.observed(given.equations)[rows] - misses, variance)


def weights(family: Noise, misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each row's expected weight, given its miss of the other rows' forecast and that forecast's variance.

    Both are in units of the noise. A Gaussian error has the weight 1.
    """
    about_the_miss = misses[:, None] + np.sqrt(variances)[:, None] * _SCORES
    errors = np.sort(np.hstack([np.broadcast_to(_ERRORS, (len(misses), len(_ERRORS))), about_the_miss]), axis=1)
    log_shares = (
        log_density(family, errors, 0 * errors, np.ones(1)) - (errors - misses[:, None]) ** 2 / variances[:, None] / 2
    )
    shares = normalised(log_shares + np.log(np.gradient(errors, axis=1) + 1e-300))
    return np.sum(shares * weight_of(family, errors), axis=1)


def weight_of(family: Noise, errors: np.ndarray) -> np.ndarray:
    """The weight of an error that is known: the pull of the density on it, over that of a Gaussian."""
    sizes = np.maximum(np.abs(errors), 2 * _STEP)
    nearer, further = (log_density(family, sizes * (1 + step), 0 * sizes, np.ones(1)) for step in (-_STEP, _STEP))
    return np.clip((nearer - further) / (2 * _STEP * sizes**2), 0, _MOST_WEIGHT)


def log_density(family: Noise, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The noise model's own, checked, and finite where a reading is impossible."""
    entry = registry.resolve("noise", family)
    with registry.blame(entry), np.errstate(all="ignore"):
        result = np.broadcast_to(np.asarray(family.log_density(y, f, size), dtype=float), np.broadcast(y, f).shape)
    if np.isnan(result).any() or (result == np.inf).any():
        raise registry.misbehaved(entry, "gave a log density that is NaN or infinite")
    return np.maximum(result, -1e100)


def newton_rows(
    family: Noise, link: Link, y: np.ndarray, trials: np.ndarray, latent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The latent values and precisions whose Gaussian agrees with the log density to second order about `latent`."""
    step = 10 * _STEP
    below, at, above = (log_density(family, y, link.from_latent(latent + k * step), trials) for k in (-1, 0, 1))
    precisions = np.maximum((2 * at - below - above) / step**2, _LEAST_PRECISION)
    return latent + (above - below) / (2 * step) / precisions, precisions


def first_rows(problem: Problem, family: Noise, link: Link, trials: np.ndarray) -> Problem:
    """The problem on the latent scale, with each row's own best guess there."""
    y = problem.series[0].values
    is_share = family.link == "logit"
    guess = link.to_latent((y * trials + 0.5) / (trials + 1) if is_share else y + 0.5)
    values, precisions = newton_rows(family, link, y, trials, guess)
    values = np.clip(values, guess - _LONGEST_STEP, guess + _LONGEST_STEP)
    spread = max(float(guess.std()), _LEAST_LATENT_SPREAD[str(family.link)])
    latent = in_units(problem, float(guess.mean()), spread)
    return _with_rows(latent.with_link(link), values, precisions)


def propagated(model: Model, family: Noise, y: np.ndarray, trials: np.ndarray) -> Problem:
    """The model's problem, with the rows under which each marginal has the moments that the true noise gives it."""
    problem = model.problem
    values, precisions = problem.series[0].values, 1 / problem.series[0].relative_variances()
    for _ in range(_SWEEPS):
        cavity = cavities(Conditional.of_model(Model(problem, model.theta)))
        variance = 1 / (1 / cavity.variance + precisions)
        mean = variance * (cavity.mean / cavity.variance + values * precisions)
        # Quadrature about the present marginal, which may be far narrower than the cavity.
        nodes = mean[:, None] + np.sqrt(variance)[:, None] * _HERMITE_NODES
        log_shares = log_density(family, y[:, None], problem.link.from_latent(nodes), trials[:, None])
        log_shares = log_shares + precisions[:, None] * (nodes - values[:, None]) ** 2 / 2
        shares = normalised(log_shares + np.log(_HERMITE_WEIGHTS))
        true_mean = np.sum(shares * nodes, axis=1)
        true_variance = np.maximum(np.sum(shares * (nodes - true_mean[:, None]) ** 2, axis=1), variance / 10)

        wanted = np.maximum(1 / true_variance - 1 / cavity.variance, _LEAST_PRECISION)
        pull = true_mean * (wanted + 1 / cavity.variance) - cavity.mean / cavity.variance
        pull = _DAMPING * pull + (1 - _DAMPING) * values * precisions
        precisions = _DAMPING * wanted + (1 - _DAMPING) * precisions
        values = pull / precisions
        problem = _with_rows(problem, values, precisions)
        if np.max(np.abs(true_mean - mean) / np.sqrt(variance)) < _SETTLED:
            break
    return problem


def _with_rows(problem: Problem, values: np.ndarray, precisions: np.ndarray) -> Problem:
    return problem.with_readings(values=values, noise=np.array(1.0), relative_noise=1 / precisions, is_latent=True)
