"""Fit the hyperparameters under the user's noise model, and find the rows that it does not explain."""

import attrs
import numpy as np

from cgp.kernels.warped import unwarped, warped
from cgp.learn import outliers, pseudo_data
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate, estimate
from cgp.learn.scaling import in_units
from cgp.noise.base import Noise
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Problem, Series

_ROUNDS = 3
"""Of updating the rows and the hyperparameters by turns."""
_ROUNDS_OF_WEIGHTS = 6
_SETTLED = 0.05
_TRIMMED_SCORE = 3.0
"""A robust fit starts without the rows that miss by this many sd, and takes back those that fit after all."""
_STRAINED_BEND = 3.0
_ROWS_THAT_AN_ERROR_CAN_SWAY = 400
"""Among more, a gross error leaves the optimum near where it was, and a fresh search would take seconds."""
_GROSS_WEIGHT = 0.5
_LEAST_NOISE = 1e-7
"""As a share of the spread: misses are measured in noise sd, even where the data are exact."""


@attrs.frozen(eq=False)
class NoiseFit:
    """An estimate on Gaussian rows that stand for the readings."""

    estimate: Estimate
    kept: np.ndarray
    """The reading behind each row."""
    outliers: np.ndarray


def fit_noise(brief: Brief, problem: Problem, trials: np.ndarray, *, names_outliers: bool = True) -> NoiseFit:
    """The fit to the readings of `problem`, which is in the user's units or under a link that the user asked for."""
    family = problem.family
    if family is None or not len(trials):
        return (
            _gaussian(brief, problem)
            if names_outliers
            else NoiseFit(estimate(brief, problem), np.arange(len(trials)), np.arange(0))
        )
    return _reweighted(brief, problem, family) if family.link is None else _propagated(brief, problem, family, trials)


def _gaussian(brief: Brief, problem: Problem) -> NoiseFit:
    found, series = estimate(brief, problem), problem.series[0]
    everything = np.arange(len(series.values))
    # Data that are said to be exact hold no errors, and a model that is given whole is not ours to doubt them by.
    can_err = len(found.density.space) and (series.noise is None or series.noise.all())
    return NoiseFit(found, everything, _outliers(brief, problem, found) if can_err else everything[:0])


def _outliers(brief: Brief, problem: Problem, found: Estimate) -> np.ndarray:
    """The suspects that a fit without them still cannot explain."""
    points = problem.series[0].points
    has_few_rows = len(points) <= _ROWS_THAT_AN_ERROR_CAN_SWAY
    given = _on_rigid_warps(brief, problem) if has_few_rows and _is_strained(brief, found) else found.conditional()
    suspects, weights = np.sort(outliers.suspects(given)), np.ones(len(points))
    if not len(suspects):
        return suspects
    if has_few_rows:
        weights[suspects] = 0
        found = estimate(brief, _weighted(problem, weights))
    misses, variances = _misses(found, problem, weights)
    at_an_edge = ((points == points.min(axis=0)) | (points == points.max(axis=0))).any(axis=1)
    confirmed = outliers.are_far_off(misses, variances, len(points))
    confirmed &= outliers.are_no_detail(misses, variances, at_an_edge)
    return suspects[confirmed[suspects]]


def _reweighted(brief: Brief, problem: Problem, family: Noise) -> NoiseFit:
    weights = np.ones(len(problem.series[0].values))
    weights[outliers.suspects(_on_rigid_warps(brief, problem), _TRIMMED_SCORE)] = 0
    found = estimate(brief, _weighted(problem, weights))
    for _ in range(_ROUNDS_OF_WEIGHTS):
        misses, variances = _misses(found, problem, weights)
        new = pseudo_data.weights(family, misses, variances)
        new[new < pseudo_data.LEAST_WEIGHT] = 0
        if np.allclose(new, weights, rtol=_SETTLED, atol=0) or np.mean(new > 0) < 1 / 2:
            break
        # With other rows left out the best optimum may be another one, so only then is it sought afresh.
        start = found if np.array_equal(new > 0, weights > 0) else None
        found, weights = estimate(brief, _weighted(problem, new), start), new
    are_outliers = (weights < _GROSS_WEIGHT) & outliers.are_far_off(misses, variances, len(weights))
    return NoiseFit(found, np.flatnonzero(weights), np.flatnonzero(are_outliers))


def _propagated(brief: Brief, problem: Problem, family: Noise, trials: np.ndarray) -> NoiseFit:
    y = problem.series[0].values
    found = estimate(brief, pseudo_data.first_rows(problem, family, problem.link, trials))
    for turn in range(_ROUNDS):
        # The first rows were only a guess, whose optimum is no guide.
        found = estimate(brief, pseudo_data.propagated(found.model, family, y, trials), found if turn else None)
    cavity = pseudo_data.cavities(found.conditional())
    are_outliers = outliers.are_improbable(family, problem.link, y, trials, cavity, len(y))
    return NoiseFit(found, np.arange(len(y)), np.flatnonzero(are_outliers))


def _on_rigid_warps(brief: Brief, problem: Problem) -> Conditional:
    """A warp that is free to bend would take a gross error at an end for a part of f."""
    base, warps = unwarped(brief.kernel)
    rigid = attrs.evolve(
        brief, kernel=warped(base, warps + brief.scaling.warps), scaling=attrs.evolve(brief.scaling, warps=())
    )
    return estimate(rigid, problem).conditional()


def _is_strained(brief: Brief, found: Estimate) -> bool:
    """Whether a warp has gone far from what the spacing of the rows suggested."""
    expected, warps = {warp.axis: warp.bend for warp in brief.scaling.warps}, unwarped(found.model.theta.kernel)[1]
    return any(abs(warp.bend - expected.get(warp.axis, warp.bend)) + warp.flare > _STRAINED_BEND for warp in warps)


def _weighted(problem: Problem, weights: np.ndarray) -> Problem:
    """Without the rows of weight 0, and in the units of the rest."""
    kept = problem.series[0][weights > 0]
    kept = attrs.evolve(kept, relative_noise=kept.relative_variances() / weights[weights > 0])
    smaller = attrs.evolve(problem, series=(kept, *problem.series[1:]))
    latent = smaller.observed(smaller.nowhere)[: len(kept.values)]
    return in_units(smaller, float(latent.mean()), float(latent.std())) if np.ptp(latent) else smaller


def _misses(found: Estimate, problem: Problem, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much each reading misses the forecast from the others, and that forecast's variance, in noise sd."""
    given, series = found.conditional(), problem.series[0]
    left_out = given.of(series.operator, series.points[weights == 0])
    mean, variance = np.empty((2, len(weights)))
    mean[weights > 0], variance[weights > 0] = pseudo_data.cavities(given)
    mean[weights == 0], variance[weights == 0] = left_out.mean, left_out.sd**2
    noise = noise_of_rows(given, problem.series[0], mean)
    latent = given.problem.link.to_latent(series.values * given.problem.link.smearing)
    return (latent - mean) / np.sqrt(noise), variance / noise


def noise_of_rows(model: Conditional, series: Series, fitted: np.ndarray) -> np.ndarray:
    """The latent noise variance that a model gives the readings of `series`, where its mean is `fitted`."""
    size = model.theta.noise[0] * model.problem.growth(fitted) if series.noise is None else series.noise
    return np.maximum(size * series.relative_variances(), (_LEAST_NOISE * model.problem.scales.spread) ** 2)
