"""Rows that do not fit the rest."""

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.kernels.warped import unwarped, warped
from cgp.learn import pseudo_data, residuals
from cgp.learn.brief import Brief
from cgp.learn.estimation import estimate
from cgp.learn.loop import Fit, fit_rows, parts_of
from cgp.learn.pilot import Pilot
from cgp.learn.pseudo_data import Forecasts
from cgp.learn.rows import Rows
from cgp.noise.checked import quantile
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Model

FALSE_ALARMS = 0.005
"""The nominal chance that clean data have a row named. The measured one is in docs/real-data.md."""
_FEWEST_ROWS = 8
_MOST_SUSPECTS = 30
_SUSPECT_SHARE = 0.15
_CAVITY_REACH = 2.0
"""A share or a count must be improbable for every f within this many sd of the other rows' forecast."""
_NOISE_SHARE = 0.25
_GROSS = 50.0
"""Where the forecast's own error is most of a row's variance, only a miss of this many sd cannot be a fine detail."""
_TRIMMED_SCORE = 3.0
"""A robust fit starts without the rows that miss by this many sd, and takes back those that fit after all."""
_STRAINED_BEND = 3.0
_ROWS_THAT_AN_ERROR_CAN_SWAY = 400
"""Among more, a gross error leaves the optimum near where it was, and a fresh search would take seconds."""
_GROSS_WEIGHT = 0.5
_ROWS_OF_A_TREND, _ON_A_TREND = 3, 0.2
"""A row on a trend misses the line through that many rows by less than this share of the rise along them."""


def named_outliers(fit: Fit) -> np.ndarray:
    """The rows to report."""
    problem, pilot = fit.brief.problem, fit.pilot
    if len(pilot.rows) and pseudo_data.reweighs(problem):
        return far_rows(pilot, fit.estimate.model, fit.forecasts)
    # Data that are said to be exact hold no errors, and a model that is given whole is not ours to doubt them by.
    can_err = len(fit.estimate.space) and problem.series[0].noise != 0 and pilot.rows.variances.all()
    return _of_gaussian_noise(fit) if can_err and len(pilot.rows) >= _FEWEST_ROWS else np.arange(0)


def far_rows(pilot: Pilot, model: Model, found: Forecasts) -> np.ndarray:
    """The rows that miss a fit by too much, where they cannot have swayed it."""
    family = model.problem.family
    if family and family.link:
        return np.flatnonzero(_are_improbable(pilot, model, found))
    is_doubted = (pilot.weights < _GROSS_WEIGHT) | (not pseudo_data.reweighs(model.problem))
    return np.flatnonzero(_are_far_off(*residuals.misses(pilot, model, found)) & is_doubted & (pilot.fixed == 0))


def trimmed_pilot(brief: Brief) -> Pilot:
    """The first pilot. Under additive noise with long tails, it leaves out the rows that stand out."""
    pilot, family = pseudo_data.first_pilot(brief.rows, brief.problem), brief.problem.family
    if not len(brief.rows) or family is None or family.link or not pseudo_data.reweighs(brief.problem):
        return pilot
    chosen = suspects(_on_rigid_warps(brief, pilot), _TRIMMED_SCORE)
    return _without(pilot, chosen[brief.rows.censored[chosen] == 0])


def suspects(given: Conditional, least_score: float | None = None) -> np.ndarray:
    """The rows that stand out as the worst are deleted in turn: Rosner's test, which two errors cannot mask.

    Each row's miss is measured against the scatter of the rest, since the fitted noise has swollen to cover it.
    """
    first, count = len(given.equations), len(given.problem.series[0].values)
    if count < _FEWEST_ROWS:
        return np.empty(0, dtype=int)
    rows = slice(first, first + count)
    precision = linalg.inverse_from(given.factor)[rows, rows]
    solved = linalg.solve_lower(given.factor, given.white, transposed=True)[rows]
    squares, diagonal = float(given.white[rows] @ given.white[rows]), precision.diagonal().copy()
    deleted: list[int] = []
    columns, found = np.empty((0, count)), 0
    for turn in range(1, min(int(_SUSPECT_SHARE * count), _MOST_SUSPECTS) + 1):
        drops = solved**2 / np.maximum(diagonal, 1e-300)
        drops[deleted] = -1
        row, freedom = int(drops.argmax()), count - turn - 2
        squares = max(squares - drops[row], 1e-12 * squares)
        least = -special.stdtrit(freedom, FALSE_ALARMS / 2 / count) if least_score is None else least_score
        if drops[row] > least**2 * squares / freedom:
            found = turn
        deleted.append(row)
        column = (precision[row] - columns[:, row] @ columns) / np.sqrt(max(diagonal[row], 1e-300))
        solved = solved - column * solved[row] / column[row]
        columns, diagonal = np.vstack([columns, column]), diagonal - column**2
    return np.array(deleted[:found], dtype=int)


def _of_gaussian_noise(fit: Fit) -> np.ndarray:
    """The suspects that a fit without them still cannot explain."""
    brief, pilot, points = fit.brief, fit.pilot, fit.pilot.rows.points
    has_few_rows = len(points) <= _ROWS_THAT_AN_ERROR_CAN_SWAY
    given = _on_rigid_warps(brief, pilot) if has_few_rows and _is_strained(fit) else fit.estimate.conditional
    chosen = np.sort(suspects(given))
    chosen = chosen[pilot.fixed[chosen] == 0]
    if not len(chosen):
        return chosen
    if has_few_rows:
        fit = fit_rows(brief, _without(pseudo_data.first_pilot(pilot.rows, brief.problem), chosen))
    misses, variances = residuals.misses(fit.pilot, fit.estimate.model, fit.forecasts)
    at_an_edge = ((points == points.min(axis=0)) | (points == points.max(axis=0))).any(axis=1)
    # A miss at a kink, or at a steep end of nearly exact data, can be f's own doing.
    is_no_detail = (1 / (1 + variances) > _NOISE_SHARE) | (
        ~at_an_edge & (np.abs(misses) > _GROSS * np.sqrt(1 + variances))
    )
    confirmed = chosen[(_are_far_off(misses, variances) & is_no_detail)[chosen]]
    sd = np.sqrt(pseudo_data.noise_of_rows(fit.pilot, fit.estimate.model))
    return np.array([row for row in confirmed.tolist() if not _continues_a_trend(pilot.rows, row, sd[row])], dtype=int)


def _continues_a_trend(rows: Rows, row: int, sd: float) -> bool:
    """Whether a row lies on the line through its neighbours to one side, as a yield point or the top of a cusp does."""
    if rows.points.shape[1] > 1:
        return False
    offsets = rows.points[:, 0] - rows.points[row, 0]
    for side in (offsets < 0, offsets > 0):
        nearest = np.flatnonzero(side)[np.argsort(np.abs(offsets[side]), kind="stable")[:_ROWS_OF_A_TREND]]
        if len(np.unique(offsets[nearest])) == _ROWS_OF_A_TREND:
            weights = np.linalg.pinv(np.vander(offsets[nearest] / np.abs(offsets[nearest]).max(), 2))[1]
            rise = abs(rows.y[row] - rows.y[nearest[-1]])
            miss = abs(rows.y[row] - weights @ rows.y[nearest])
            if miss < _ON_A_TREND * rise and miss < max(
                3 * sd * np.hypot(1, np.linalg.norm(weights)), _ON_A_TREND * rise / 2
            ):
                return True
    return False


def _are_far_off(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Which misses are too large for any of these rows. Misses and their forecasts' variances are in noise sd."""
    rows = len(misses)
    return np.abs(misses) > -special.stdtrit(max(rows - 4, 2), FALSE_ALARMS / 2 / rows) * np.sqrt(1 + variances)


def _are_improbable(pilot: Pilot, model: Model, found: Forecasts) -> np.ndarray:
    """Which shares or counts lie too far in a tail for any of these rows."""
    problem, rows = model.problem, pilot.rows
    assert problem.family is not None
    tail = np.array([FALSE_ALARMS / 2 / len(rows)])
    reach = _CAVITY_REACH * np.sqrt(found.others_variance) - special.ndtri(tail) * np.sqrt(problem.scatter.extra)
    low, high = (problem.link.from_latent(found.others_mean + side * reach) * rows.exposure for side in (-1, 1))
    lowest = quantile(problem.family, tail, low, rows.trials)
    highest = quantile(problem.family, 1 - tail, high, rows.trials)
    # A share may have been rounded.
    return ((rows.y < lowest - 0.25 / rows.trials) | (rows.y > highest + 0.25 / rows.trials)) & (rows.censored == 0)


def _without(pilot: Pilot, rows: np.ndarray) -> Pilot:
    return attrs.evolve(pilot, weights=1.0 - np.isin(np.arange(len(pilot.rows)), rows))


def _on_rigid_warps(brief: Brief, pilot: Pilot) -> Conditional:
    """A warp that is free to bend would take a gross error at an end for a part of f."""
    base, warps = unwarped(brief.kernel)
    problem = attrs.evolve(brief.problem, series=brief.problem.series[:1])
    equations = EquationPlan(problem.nowhere, problem.nowhere, 0)
    rigid = attrs.evolve(brief, problem=problem, kernel=warped(base, warps + brief.scaling.warps), equations=equations)
    rigid = rigid.with_scaling(warps=())
    return estimate(rigid, parts_of(rigid, pilot)).conditional


def _is_strained(fit: Fit) -> bool:
    """Whether a warp has gone far from what the spacing of the rows suggested."""
    expected = {warp.axis: warp.bend for warp in fit.brief.scaling.warps}
    warps = unwarped(fit.estimate.model.theta.kernel)[1]
    return any(abs(warp.bend - expected.get(warp.axis, warp.bend)) + warp.flare > _STRAINED_BEND for warp in warps)
