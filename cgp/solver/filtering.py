"""Run Algorithm 3 ahead on all candidates at once, by assumed-density filtering.

While violations are common, each new point moves the worst candidate far away, and no shortlist foresees where. But
then the marginals are also close to normal. So each step imposes one bound on a normal, and takes the normal with the
same mean and covariance: a rank-one update, which needs one row of the covariance and no draws.
"""

import numpy as np
from scipy import special

from cgp.sampling.univariate import log_mass, moments
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional, Forecast, prior_covariance
from cgp.solver.holding import NORMAL_IS_A_GUIDE, BoundedSites
from cgp.solver.planning import NARROWEST


def filter_ahead(component: Component, pool: BoundedSites, p_target: float, most: int) -> list[int]:
    """The rows that the search would take in turn, for as long as a normal is a guide to the least p̂."""
    (forecast,) = pool.forecasts
    slack = pool.noise(forecast)
    room = pool.margin * np.sqrt(slack)
    lower, upper = pool.lower - room, pool.upper + room
    mean, variance = component.moments(forecast)
    explained = np.empty((most, len(mean)))
    chosen: list[int] = []
    for step in range(most):
        sd = np.sqrt(variance)
        below, above = (mean - lower) / sd, (upper - mean) / sd
        row, probability = _worst(below, above)
        if chosen and (probability >= min(p_target, NORMAL_IS_A_GUIDE) or row in chosen):
            break
        chosen.append(row)
        through_the_draws = (component.white_covariance @ forecast.loadings[:, row]) @ forecast.loadings
        cov = _covariance_row(component.conditional, pool, forecast, row) + through_the_draws
        cov -= explained[:step, row] @ explained[:step]
        spread = np.sqrt(variance[row] + slack[row])
        low, high = ((side[[row]] - mean[row]) / spread for side in (pool.lower, pool.upper))
        shift, shrink = moments(low, np.maximum(high, low + NARROWEST))
        mean = mean + cov / spread * shift
        explained[step] = cov / spread * np.sqrt(np.maximum(1 - shrink, 0))
        variance = np.maximum(variance - explained[step] ** 2, slack)
    return chosen


def _worst(below: np.ndarray, above: np.ndarray) -> tuple[int, float]:
    """The row with the least P(-below < Z < above), and that probability. Its log tells deep violations apart."""
    clearance = np.minimum(below, above)
    # The farther bound can at most double the risk.
    risk = special.ndtr(-clearance.min())
    rows = np.flatnonzero(clearance <= max(-special.ndtri(risk / 2), clearance.min()))
    log_probabilities = log_mass(-below[rows], np.maximum(above[rows], NARROWEST - below[rows]))
    return int(rows[log_probabilities.argmin()]), float(np.exp(log_probabilities.min()))


def _covariance_row(conditional: Conditional, pool: BoundedSites, forecast: Forecast, row: int) -> np.ndarray:
    """One row of the covariance given z."""
    stencil = conditional.problem.stencil(pool.sites[[row]], conditional.theta.kernel)
    prior = prior_covariance(conditional.theta, stencil, forecast.stencil)[0]
    return prior - forecast.whitened[:, row] @ forecast.whitened
