"""A fit that has checked its own residuals: it adds what they call for, or says which option would."""

import itertools

import attrs
import numpy as np

from cgp.learn import outliers, pseudo_data
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate
from cgp.learn.loop import Fit, fit_rows, parts_of
from cgp.learn.optimise import fine_start
from cgp.learn.residuals import PLAIN, SUSPICIOUS, Residuals

CHANCE_TO_MEND, _CHANCE_TO_WARN = 0.02, 0.003
"""With which a test of right residuals fails. A part that is added in vain costs little, and a warning more."""

_CHANCE_OF_GROWTH = 0.05
_FEWEST_ROWS_FOR_A_FLARE = 10
_FLARES, _LOG_NOISES, _LOG_LENGTHS = (3.0, 6.0, 9.0), (-9.0, -5.0), (-1.5, -0.5)
"""The starts for a warp that flares."""
_CLEAR_GAIN = 5.0
"""In log density. Few data need a flare or correlated errors, so either must be this much better."""
_GAIN_OF_A_ROW = 0.15
"""A climb from the best of those starts gains little where the rows are few."""
_FEWEST_ROWS_FOR_A_MEMORY = 40
_SHORT_LENGTH = -1.2
"""About the centre of its prior, in the log. A shorter one may be following errors that neighbours share."""
_TOO_NOISY = 2.5
"""Readings whose misses have this many times the variance that was given make the intervals clearly too narrow."""


def mended_fit(brief: Brief, start: Estimate | None = None) -> Fit:
    """The fit of all that the brief asks for, and of what its residuals add to that."""
    fit = fit_rows(brief, outliers.trimmed_pilot(brief), start)
    if not _has_errors(fit):
        return fit
    if flared := _flared(fit):
        fit = fit_rows(brief.with_scaling(flares=True), fit.pilot, flared)
    fit = _without_false_growth(fit)
    residuals = residuals_of(fit)
    if "length" in fit.estimate.space.kinds and not fit.estimate.drawn and residuals.structure().score > SUSPICIOUS:
        finer = fit.estimate.from_the_best_of(fine_start(fit.estimate.likelihood)[None])
        if finer.best.value > fit.estimate.best.value:
            fit = fit_rows(fit.brief, fit.pilot, finer)
            residuals = residuals_of(fit)
    if tilts := residuals.needed_tilts(brief.tilts * brief.scaling.can_tilt, CHANCE_TO_MEND):
        fit = fit_rows(fit.brief.with_scaling(tilts=brief.scaling.tilts + tilts), fit.pilot, fit.estimate)
    return fit


def residuals_of(fit: Fit) -> Residuals:
    """At the rows of its pilot."""
    return Residuals.of(fit.pilot, fit.estimate.model, fit.forecasts)


def doubts_of_fit(fit: Fit, *, has_outliers: bool) -> list[str]:
    """Sentences on what the residuals of an exact fit still show."""
    if not _has_errors(fit):
        return []
    residuals = residuals_of(fit)
    if _has_a_memory(fit, residuals):
        return [
            "Neighbouring rows seem to share their errors, as readings that follow each other in time do. Such "
            "correlated errors make the intervals too narrow, and can pass for a conflict. Fit with "
            'noise="correlated", or with a rougher kernel if the wiggles belong to f.'
        ]
    return doubts(fit.brief, residuals, has_outliers=has_outliers)


def doubts(brief: Brief, residuals: Residuals, *, has_outliers: bool) -> list[str]:
    """Sentences on what residuals show."""
    problem, found = brief.problem, []
    if residuals.structure().score > PLAIN:
        found.append(
            "Neighbouring rows miss the fit on the same side, so its intervals are too narrow. Either it has "
            "overlooked some detail: try a rougher kernel or a sum of two, or look for an input that is missing. "
            'Or the errors are correlated: fit with noise="correlated".'
        )
    if not residuals.can_show_noise or has_outliers or found:
        return found
    if problem.noise_is_given and (excess := np.mean(residuals.scores**2)) > _TOO_NOISY:
        return [
            f"The rows scatter with {excess:.2g} times the noise_variance that was given. Leave it out, to have it "
            "estimated."
        ]
    is_uneven = residuals.follows_f(_CHANCE_TO_WARN) or residuals.needed_tilts(brief.tilts, _CHANCE_TO_WARN)
    if is_uneven and not brief.scaling.can_tilt and not problem.noise_is_given:
        found.append(
            "The readings scatter more in some places than in others, which this fit does not allow for. Give "
            'weights, or use noise="auto" with the default hyperparameters and a kernel whose parameters are free.'
        )
    if not found and not pseudo_data.reweighs(problem) and residuals.has_long_tails(_CHANCE_TO_WARN):
        found.append('Far more rows miss the fit widely than normal errors would. Fit with noise="robust".')
    return found


def _has_errors(fit: Fit) -> bool:
    """Whether there are readings with noise, and anything to learn from them."""
    return bool(len(fit.pilot.rows) and len(fit.estimate.space))


def _without_false_growth(fit: Fit) -> Fit:
    """Without a warp, a steep end passes for noise that grows. Noise that does grow shows in a fit without growth."""
    brief = fit.brief
    if brief.scaling.warps or brief.scaling.power or not brief.scaling.growth or not brief.problem.link.is_identity:
        return fit
    if not fit.estimate.model.problem.scatter.growth:
        return fit
    even = fit_rows(brief.with_scaling(growth=False), fit.pilot)
    return fit if residuals_of(even).chance_of_one_spread_for_all_f() < _CHANCE_OF_GROWTH else even


def _flared(fit: Fit) -> Estimate | None:
    """The fit with a warp that is steep at both ends, if that is far better. Else one of the ends passes for noise."""
    warps, best = fit.brief.scaling.warps, fit.estimate.best
    if len(warps) != 1 or len(fit.pilot.rows) < _FEWEST_ROWS_FOR_A_FLARE or len(fit.estimate.likelihood.equations) > 2:
        return None
    flared = fit.estimate.with_parts(parts_of(fit.brief.with_scaling(flares=True), fit.pilot))
    kinds = [flared.space.kinds == kind for kind in ("flare", "noise", "length", "bend")]
    grid = itertools.product(_FLARES, _LOG_NOISES, _LOG_LENGTHS, [warps[0].bend])
    starts = np.array([np.select(kinds, values, flared.best.coordinates) for values in grid])
    plain = fit.estimate.likelihood.values(best.coordinates[None])[0]
    if flared.likelihood.values(starts).max() < plain - min(_GAIN_OF_A_ROW * len(fit.pilot.rows), _CLEAR_GAIN):
        return None
    flared = flared.from_the_best_of(starts)
    return flared if flared.best.value > plain + _CLEAR_GAIN else None


def _has_a_memory(fit: Fit, residuals: Residuals) -> bool:
    """Whether errors that neighbours share explain the rows far better. A short lengthscale would hide them."""
    brief, problem, found = fit.brief, fit.brief.problem, fit.estimate
    numeric = [axis for axis in range(problem.inputs) if axis not in problem.group_axes]
    if len(numeric) != 1 or problem.family or problem.noise_is_given or found.method != "average" or found.drawn:
        return False
    if len(np.unique(residuals.points, axis=0)) < _FEWEST_ROWS_FOR_A_MEMORY or not residuals.can_show_noise:
        return False
    lengths = (found.best.coordinates - found.space.centre)[found.space.kinds == "length"]
    if lengths.min(initial=0) > _SHORT_LENGTH and residuals.structure().score < SUSPICIOUS / 2:
        return False
    brief = attrs.evolve(brief, problem=attrs.evolve(problem, scatter=attrs.evolve(problem.scatter, along=numeric[0])))
    shared = found.with_parts(parts_of(brief.with_scaling(correlation=True), fit.pilot))
    space, start = shared.space, shared.best.coordinates
    smooth = np.where(np.isin(space.kinds, ["length", "variance"]), space.centre, start + (space.kinds == "noise"))
    plain = found.likelihood.values(found.best.coordinates[None])[0]
    return bool(shared.from_the_best_of(np.array([start, smooth])).best.value > plain + _CLEAR_GAIN)
