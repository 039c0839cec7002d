"""The next pilot, from what the present one makes of each row.

Additive noise gives each row a weight, by expectation maximisation. A censored reading becomes the row under which f
has the right mean and variance, by expectation propagation (Minka 2001). A share or a count becomes the row that has
its expected slope and curvature, which is Gaussian variational inference (Opper and Archambeau 2009).
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.learn.pilot import Censored, Pilot, first_guesses
from cgp.learn.rows import Rows
from cgp.learn.scaling import lowest_f, positive
from cgp.noise import checked
from cgp.noise.base import Noise
from cgp.noise.builtin import Correlated, Robust
from cgp.parallel import chunks
from cgp.sampling.univariate import moments
from cgp.sampling.weights import normalised
from cgp.solver.conditional import Conditional
from cgp.solver.links import Link
from cgp.solver.problem import Model, Problem

LEAST_WEIGHT = 0.06
"""A row with less is left out."""
_MOST_WEIGHT = 20.0
_ERRORS = np.sinh(np.linspace(-4.5, 4.5, 40))
"""Errors at which a row's weight is averaged, in units of the noise: close together near 0, and out to 45."""
_SCORES = np.linspace(-5, 5, 20)
_KNOWN = 0.01
"""A forecast whose variance is a smaller share of the noise's leaves an error as good as known."""
_NODES, _SHARES = np.polynomial.hermite_e.hermegauss(11)
_SHARES = _SHARES / _SHARES.sum()
_CENSORED_NODES, _REACH = np.linspace(0, 1, 96)[:, None], 4.5
"""Even steps resolve the edge at a limit. They reach this many sd to either side of a forecast."""
_LEAST_PRECISION = 1e-7
_LONGEST_STEP = 2.0
"""In the log of f. Newton's method overshoots where a reading is far from its fit."""
_LEAST_F = 1e-3
"""As a share of a row's noise sd. A row says next to nothing of a smaller f, and its latent variance would overflow."""
_MOST_BLUR = 9.0
_LEAST_NOISE = 1e-7
"""As a share of the spread: misses are measured in noise sd, even where the data are exact."""
_STEP = 1e-3
_ROWS_AT_ONCE = 20_000
_SKEW_SD = 0.4
"""Of the prior of the skew, about the growth of the noise: relative errors are mostly lognormal."""


class Forecasts(NamedTuple):
    """The latent mean and variance at each row: given all rows, and given the others."""

    mean: np.ndarray
    variance: np.ndarray
    others_mean: np.ndarray
    others_variance: np.ndarray

    def distance_from(self, other: "Forecasts") -> float:
        """The largest difference of a mean, in sd, or of the log of an sd."""
        rounding = 1e-9 * self.others_variance + (1e-12 * self.mean) ** 2 + linalg.TINY
        own, theirs = np.maximum(self.variance, rounding), np.maximum(other.variance, rounding)
        shifts = np.abs(self.mean - other.mean) / np.sqrt(np.maximum(own, theirs))
        return float(np.max(np.maximum(shifts, np.abs(np.log((own + theirs) / (2 * own))))))


def forecasts(given: Conditional, pilot: Pilot) -> Forecasts:
    """For the rows of the pilot that a conditional was made from."""
    problem, first, is_kept = given.problem, len(given.equations), pilot.weights > 0
    series, result = problem.series[0], np.empty((4, len(is_kept)))
    elsewhere = ~is_kept if not series.is_correlated else np.ones(len(is_kept), dtype=bool)
    if not series.is_correlated:
        rows, noise = slice(first, first + len(series.values)), problem.noise(given.theta)[: len(series.values)]
        precision = linalg.inverse_from(given.factor).diagonal()[rows]
        solved = linalg.solve_lower(given.factor, given.white, transposed=True)[rows]
        others = np.maximum(1 / precision - noise, 1e-12 / precision)
        result[:, is_kept] = (
            series.values - noise * solved,
            others * noise * precision,
            series.values - solved / precision,
            others,
        )
    if elsewhere.any():
        forecast = given.of(series.operator, pilot.rows.points[elsewhere])
        result[:, elsewhere] = [forecast.mean, forecast.sd**2] * 2
    return Forecasts(*result)


def first_pilot(rows: Rows, problem: Problem) -> Pilot:
    """Each row's own guess. Under a power and relative errors, that is the plain transform of y."""
    ones, zeros = np.broadcast_to(1.0, len(rows)), np.broadcast_to(0.0, len(rows))
    lowest = lowest_f(rows.y) if problem.link.is_identity else problem.link.range[0]
    f, sizes = lowest + positive(rows.y - lowest), np.hypot(rows.y, positive(rows.y) * (rows.y <= 0))
    pilot = Pilot(rows, rows.y, ones, zeros, f, zeros, sizes, lowest, is_guess=True)
    if not len(rows) or not (problem.family and problem.family.link):
        return pilot
    guess = first_guesses(rows, problem)
    pull, precision = _expected_rows(attrs.evolve(rows, censored=zeros), problem, guess, zeros)
    return attrs.evolve(
        pilot, values=guess + np.clip(pull / precision, -_LONGEST_STEP, _LONGEST_STEP), fixed=1 / precision
    )


def renewed(pilot: Pilot, model: Model, found: Forecasts, step: float) -> Pilot:
    """The pilot, moved by that `step` of the way to what was `found` under `model`."""
    problem, rows, pilot = model.problem, pilot.rows, attrs.evolve(pilot, is_guess=False)
    family, link = problem.family, problem.link
    if family and family.link:
        pull, precision = _expected_rows(rows, problem, found.mean, found.variance)
        return _blended(pilot, slice(None), found.mean + pull / precision, 1 / precision, step)
    noise = noise_of_rows(pilot, model)
    height, blur = _mean_height(link, found, pilot.lowest)
    old_height = pilot.f - pilot.lowest
    ratio = np.log(np.maximum(height, _LEAST_F * np.maximum(np.sqrt(noise), -pilot.lowest)) / old_height)
    ratio = ratio if link.is_identity else step * np.clip(ratio, -_LONGEST_STEP, _LONGEST_STEP)
    # A row's own reading must not make its noise small, or a reading of 0 would pass for exact.
    sizes = np.maximum(_size(problem, found.mean, found.variance), _size(problem, *found[2:]))
    new = attrs.evolve(
        pilot,
        f=pilot.lowest + old_height * np.exp(ratio),
        blur=pilot.blur + step * (blur - pilot.blur),
        sizes=pilot.sizes ** (1 - step) * sizes**step,
    )
    errors, variances = misses(new, model, found)
    if family and reweighs(problem):
        weights = np.where(rows.censored, 1, _weights(family, errors, variances))
        weights[weights < LEAST_WEIGHT] = 0
        new = attrs.evolve(new, weights=weights) if np.mean(weights > 0) >= 1 / 2 else new
    if problem.least_reading == 0:
        new = attrs.evolve(new, skew=_skew(new, model, errors / np.sqrt(1 + variances)))
    return _with_censored(new, model, found, step) if rows.censored.any() else new


def reweighs(problem: Problem) -> bool:
    """Whether the noise is other than Gaussian."""
    return problem.family is not None and not isinstance(problem.family, Correlated)


def noise_of_rows(pilot: Pilot, model: Model) -> np.ndarray:
    """The variance that a model gives each reading, in the user's units."""
    problem = model.problem
    relative = problem.scatter.relative_sd(pilot.sizes, pilot.rows.points) ** 2
    return (
        np.maximum(model.theta.noise[0] * pilot.rows.variances, (_LEAST_NOISE * problem.scales.spread) ** 2) * relative
    )


def misses(pilot: Pilot, model: Model, found: Forecasts) -> tuple[np.ndarray, np.ndarray]:
    """By how much each row misses the forecast from the others, and that forecast's variance, in noise sd."""
    problem = model.problem
    values, _, fixed, slope = pilot.latent_rows(problem, problem.link, problem.scatter, model.theta.noise[0])
    noise = np.where(pilot.fixed > 0, fixed, noise_of_rows(pilot, model) * slope**2)
    return (values - found.others_mean) / np.sqrt(noise), found.others_variance / noise


def _mean_height(link: Link, found: Forecasts, lowest: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean height of f above `lowest`, given that it lies above, and the variance of the log of that height."""
    sd = np.sqrt(found.variance) + 1e-300
    if link.is_identity:
        scores = np.clip((lowest - found.mean) / sd, -30, 30)
        truncated = sd * (moments(scores, np.full(len(sd), np.inf))[0] - scores)
        return np.maximum(found.mean - lowest, truncated), 0 * sd
    nodes = (found.mean[part] + sd[part] * _NODES[:, None] for part in chunks(len(sd), _ROWS_AT_ONCE))
    mean = np.concatenate([_SHARES @ (link.from_latent(each) - lowest) for each in nodes]) + 1e-250
    median = np.clip(link.from_latent(found.mean) - lowest, mean * np.exp(-_MOST_BLUR / 2), mean)
    return mean, 2 * np.log(mean / median)


def _size(problem: Problem, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    f, further = (problem.link.from_latent(mean + k * np.sqrt(variance)) for k in (0, 1))
    doubt = further - f if problem.link.is_identity else np.minimum(further - f, np.abs(f - problem.link.range[0]))
    return np.hypot(f, doubt) + 1e-12 * problem.scales.spread


def _skew(pilot: Pilot, model: Model, scores: np.ndarray) -> float:
    """That of the residuals over a lognormal's, as far as they can show it."""
    used = (pilot.weights > 0) & (pilot.fixed == 0)
    variation = np.minimum(np.sqrt(noise_of_rows(pilot, model)) / pilot.sizes, 1)[used]
    lognormal, scores = 3 * variation + variation**3, scores[used] / (scores[used].std() + 1e-300)
    precision = 1 / (6 + 4 * lognormal**2)
    evidence = precision @ (lognormal * (scores**3 - 3 * scores)) + model.problem.scatter.growth / _SKEW_SD**2
    return float(np.clip(evidence / (precision @ lognormal**2 + _SKEW_SD**-2), 0, 1))


def _blended(pilot: Pilot, rows: slice | np.ndarray, values: np.ndarray, variances: np.ndarray, step: float) -> Pilot:
    """With stand-ins for some rows, mixed with their old ones by precision."""
    old = np.divide(1 - step, pilot.fixed[rows], out=np.zeros(len(values)), where=pilot.fixed[rows] > 0)
    precisions, all_values, fixed = old + step / variances, np.array(pilot.values), np.array(pilot.fixed)
    all_values[rows], fixed[rows] = (old * pilot.values[rows] + step * values / variances) / precisions, 1 / precisions
    return attrs.evolve(pilot, values=all_values, fixed=fixed)


def _expected_rows(
    rows: Rows, problem: Problem, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expected slope and curvature of the log density of each share or count, by Stein's identity."""
    assert problem.family is not None
    if len(rows) > _ROWS_AT_ONCE:
        parts = [
            _expected_rows(rows[each], problem, mean[each], variance[each]) for each in chunks(len(rows), _ROWS_AT_ONCE)
        ]
        return tuple(np.hstack(parts))
    sd = np.maximum(np.sqrt(variance), 10 * _STEP)
    f = problem.link.from_latent(mean + sd * _NODES[:, None])
    f = np.clip(f, 1e-300, problem.link.range[1] - np.finfo(float).epsneg) * rows.exposure
    heights, is_censored = checked.log_density(problem.family, rows.y, f, rows.trials).copy(), rows.censored != 0
    if is_censored.any():
        own = rows[is_censored]
        heights[:, is_censored] = checked.log_tail(problem.family, own.y, own.censored, f[:, is_censored], own.trials)
    heights = (heights - heights[len(_NODES) // 2]) / rows.variances
    pull = (_SHARES * _NODES) @ heights / sd
    return pull, np.maximum((_SHARES * (1 - _NODES**2)) @ heights / sd**2, _LEAST_PRECISION + np.abs(pull) / 1e3)


def _with_censored(pilot: Pilot, model: Model, found: Forecasts, step: float) -> Pilot:
    problem, chosen = model.problem, np.flatnonzero(pilot.rows.censored)
    rows, mean, variance = pilot.rows[chosen], found.others_mean[chosen], found.others_variance[chosen]
    sd, noise = np.sqrt(variance), noise_of_rows(pilot, model)[chosen] * problem.link.to_latent(pilot.f[chosen], 1) ** 2
    # A forecast on the wrong side of its limit is drawn this far towards it.
    shortfall = np.maximum(
        rows.censored * (problem.link.to_latent(np.maximum(rows.y, problem.link.range[0] + 1e-300)) - mean), 0
    )
    drawn = mean + rows.censored * shortfall * variance / (variance + noise)
    low, high = np.minimum(mean, drawn) - _REACH * sd, np.maximum(mean, drawn) + _REACH * sd
    nodes = low + (high - low) * _CENSORED_NODES
    censored = Censored(
        rows, problem.link.from_latent(nodes), special.log_softmax(-(((nodes - mean) / sd) ** 2) / 2, axis=0)
    )
    shares = normalised((censored.log_shares + censored.log_tails(problem, problem.scatter, model.theta.noise[0])).T).T
    true_mean = np.sum(shares * nodes, axis=0)
    true_variance = np.sum(shares * (nodes - true_mean) ** 2, axis=0) + ((high - low) / len(nodes)) ** 2 / 12 * (
        shares.max(axis=0) > 0.2
    )
    precision = np.maximum(1 / true_variance - 1 / variance, 1e-4 / (variance + noise))
    anchor, slope = pilot[chosen].tangent(problem.link)
    values = pilot.f[chosen] + (true_mean + (true_mean - mean) / (variance * precision) - anchor) / slope
    return attrs.evolve(_blended(pilot, chosen, values, 1 / (precision * slope**2), step), censored=censored)


def _weights(family: Noise, errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each row's expected weight, given its miss of the other rows' forecast and that forecast's variance.

    Both are in units of the noise. A Gaussian error has the weight 1.
    """
    result, is_open = _weight_of(family, errors), variances > _KNOWN
    misses, variances = errors[is_open, None], variances[is_open, None]
    nodes = np.hstack([np.broadcast_to(_ERRORS, (len(misses), len(_ERRORS))), misses + np.sqrt(variances) * _SCORES])
    nodes.sort(axis=1)
    log_shares = checked.log_density(family, nodes, 0 * nodes, np.ones(1)) - (nodes - misses) ** 2 / variances / 2
    shares = normalised(log_shares + np.log(np.gradient(nodes, axis=1) + 1e-300))
    result[is_open] = np.sum(shares * _weight_of(family, nodes), axis=1)
    if isinstance(family, Robust):
        # It weighs down the tails of the ordinary errors too, which would make their sd seem 3% smaller.
        result /= np.average(_weight_of(family, _SCORES), weights=_SCORES**2 * np.exp(-(_SCORES**2) / 2))
    return result


def _weight_of(family: Noise, errors: np.ndarray) -> np.ndarray:
    """The weight of an error that is known: the pull of the density on it, over that of a Gaussian."""
    sizes = np.maximum(np.abs(errors), 2 * _STEP)
    nearer, further = (checked.log_density(family, sizes * (1 + k), 0 * sizes, np.ones(1)) for k in (-_STEP, _STEP))
    return np.clip((nearer - further) / (2 * _STEP * sizes**2), 0, _MOST_WEIGHT)
