"""Adapt the kernel and the points until the error is negligible, stops falling, or has used up the budget."""

from typing import NamedTuple

import attrs
import numpy as np

from cgp import linalg
from cgp.learn.brief import Brief
from cgp.learn.equations.attempt import Attempt
from cgp.learn.equations.field import Field
from cgp.learn.equations.kernel_search import least_residual
from cgp.learn.estimation import Estimate
from cgp.learn.optimise import Optimum
from cgp.linalg import rms
from cgp.solver.candidates import nearby_sites
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Sites
from cgp.solver.residuals import COMFORTABLE_MISFIT

_EXACT = 3e-5
"""The share of the solution below which an error is negligible. The default slack leaves nearly as much."""
_SHARE_OF_THE_SD = 0.3
"""So is an error that adds less than 5% to the width of an interval."""
_SMALL_RESIDUAL = 1e-4
"""As a share of the solution. A residual changes sign between the points, and so moves f by far less."""
_GROWTH = 0.5
"""Each round adds this share of the points so far."""
_CHECKS = 400
_FALLING = 0.8
"""The error has stopped falling once two rounds in a row leave more than this share of the residual."""
_SHORTER = -0.2
"""In the log. More points can serve a shorter lengthscale."""
_MUCH_SHORTER = -2.0
"""Points that crowd at a jump need it, or rounding hides them from each other. On a line it is cheap to try."""
_LOST = 10.0
"""In log density. Points that cost the data more have removed a solution which the kernel cannot follow exactly."""
_FAILED = 0.05
"""With a residual or a correction above this share of the solution, fresh points may not show the error."""
_MOST_RESCALINGS = 3
_CLOSE_ENOUGH, _WIDE_ENOUGH = 1.5, 2.5
"""An sd may fall short of its aim, which has a margin, by the first factor, and exceed it by the second."""


class Solved(NamedTuple):
    """What became of an estimate and of the plan of the equations."""

    estimate: Estimate
    plan: EquationPlan
    error: float | None
    """That which is left between the points, as a share of the solution; None where there is none, or no estimate."""
    doubts: list[str]


def solve(brief: Brief, found: Estimate, plan: EquationPlan) -> Solved:
    """The estimate itself, wherever it already solves the equations."""
    model, likelihood = found.model, found.likelihood
    field = Field(model.problem, plan)
    if not model.problem.link.is_identity or not field.needs_solving:
        return Solved(found, plan, None, [])
    first = attempt = Attempt(
        field, likelihood, found.best.coordinates, plan.sites(model.problem, [model.theta.kernel])
    )
    if _is_accurate(first) and first.error.shortfall <= 1 and _is_mostly_unknown(first):
        return Solved(found, plan, first.error.share, [])

    has_data = len(model.problem.data)
    may_change = first.of_kind("length").any() and (brief.is_averaged or not has_data)
    if not _is_accurate(attempt) and (has_data or not may_change):
        attempt = _with_more_points(first, may_shorten=False)
    if not _is_accurate(attempt) and may_change:
        is_lost = has_data and attempt.given.log_likelihood < first.given.log_likelihood - _LOST
        best = least_residual(first if is_lost else attempt, brief.other_kernels)
        if not 2 * plan.most < len(best.sites) <= plan.budget:
            best = attrs.evolve(best, sites=plan.sites(model.problem, [best.given.theta.kernel]))
        attempt = _with_more_points(best, may_shorten=True)
    if brief.is_averaged or not has_data:
        attempt = _holding_its_error(attempt)
    if attempt.coordinates is not first.coordinates:
        found = Estimate(attempt.likelihood, [Optimum(0.0, attempt.coordinates)], "residual")
    return _judged(found, attrs.evolve(plan, fixed=attempt.sites, most=0), attempt)


def _is_accurate(attempt: Attempt) -> bool:
    error = attempt.error
    is_negligible = rms(error.correction) < _SHARE_OF_THE_SD * rms(error.sd) and _is_mostly_unknown(attempt)
    return (error.share < _EXACT or is_negligible) and attempt.misfit < COMFORTABLE_MISFIT


def _is_mostly_unknown(attempt: Attempt) -> bool:
    """Whether the intervals come from what the equations leave open, and not from their points."""
    error = attempt.error
    return rms(error.removable) < max(_EXACT * error.size, _SHARE_OF_THE_SD * rms(error.sd))


def _with_more_points(attempt: Attempt, *, may_shorten: bool) -> Attempt:
    """Round after round, where the defects are greatest."""
    field, rng = attempt.field, np.random.default_rng(1)
    checks = field.fresh_sites(field.affordable(_CHECKS), rng)
    budget = field.affordable(field.plan.budget) + len(field.plan.fixed)
    best, least, failures = attempt, attempt.residual(checks), 0
    size, must_match = attempt.size, may_shorten and len(field.problem.data)
    to_match = attempt.given.log_likelihood - _LOST if must_match else -np.inf

    def judged(option: Attempt, step: float) -> tuple[float, float, Attempt]:
        option = option.moved(option.of_kind("length"), step) if step else option
        is_lost = not option.is_affordable or option.given.log_likelihood < to_match
        return np.inf if is_lost else option.residual(checks), step, option

    while len(attempt.sites) < budget and least > _SMALL_RESIDUAL * size and failures < 2 and attempt.is_affordable:
        count = min(int(_GROWTH * len(attempt.sites)) + 1, budget - len(attempt.sites))
        attempt = attrs.evolve(attempt, sites=_sorted(attempt.sites + _next_sites(attempt, count, rng)))
        options = [judged(attempt, step) for step in (0.0, _SHORTER)[: 1 + may_shorten]]
        if may_shorten and field.is_a_line:
            options.append(judged(attempt, _MUCH_SHORTER))
        residual, _, attempt = min(options) if min(options)[0] < np.inf else options[may_shorten]
        failures = 0 if residual < _FALLING * least else failures + 1
        if residual < least:
            best, least = attempt, residual
    return best


def _next_sites(attempt: Attempt, count: int, rng: np.random.Generator) -> Sites:
    """A pivoted Cholesky factorisation that weighs each site's remaining variance by its defect."""
    field, given = attempt.field, attempt.given
    pool = field.fresh_sites(3 * count, rng) + field.even_sites(count)
    order = np.argsort(-np.abs(attempt.defects(pool)) / field.units(pool))
    pool = _sorted(pool[order[: 2 * count]] + nearby_sites(field.problem, pool[order[: count // 2]], rng))
    forecast = given.at(pool)
    noise = given.problem.slack(pool) + 1e-11 * forecast.prior_variance + linalg.TINY
    weights = np.sqrt(np.abs(attempt.defects(pool)) / field.units(pool) / np.sqrt(forecast.sd**2 + noise))
    weights /= np.sqrt(field.units(pool))
    cov = given.covariance(forecast) + np.diag(noise)
    return pool[linalg.pivots(cov * weights * weights[:, None])[:count]]


def _sorted(sites: Sites) -> Sites:
    return sites[np.argsort(sites.which, kind="stable")]


def _holding_its_error(attempt: Attempt) -> Attempt:
    """With the variance at which the intervals hold the error, though never less than the solution's own."""
    columns = attempt.of_kind("variance")
    if not columns.any():
        return attempt
    space = attempt.likelihood.space
    own = np.log((attempt.error.size**2 + linalg.TINY) / space.units[columns[: len(space.units)]].max())
    least = attempt.coordinates[columns].max() if len(attempt.field.problem.data) else own
    for _ in range(_MOST_RESCALINGS):
        wanted = 2 * np.log(attempt.error.shortfall + linalg.TINY)
        step = max(wanted, least - attempt.coordinates[columns].max())
        if -2 * np.log(_WIDE_ENOUGH) < step < np.log(_CLOSE_ENOUGH):
            break
        attempt = attempt.moved(columns, step)
    return attempt


def _judged(found: Estimate, plan: EquationPlan, attempt: Attempt) -> Solved:
    error, points = attempt.error, f"between the {len(attempt.sites)} points of the equations"
    advice = "Raise max_points, narrow the domain, or leave the kernel's parameters to the fit."
    if attempt.misfit > 1 and max(attempt.residual(attempt.fresh) / error.size, error.share) > _FAILED:
        doubt = f"The error {points} could not be estimated, and the intervals may not hold it. {advice}"
        return Solved(found, plan, None, [doubt])
    doubt = f"The intervals do not hold the error {points}, which is about {error.share:.1g} of f. {advice}"
    return Solved(found, plan, error.share, [doubt] * (error.shortfall > 2 * _CLOSE_ENOUGH and error.share > _EXACT))
