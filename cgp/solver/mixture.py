"""Marginals of the posterior: at each point, an equal mixture of normals over components and their draws."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.operators.normal_form import LinearOperator
from cgp.solver.component import Component
from cgp.solver.conditional import Forecast
from cgp.solver.process import Readings

_GROUPS = 128
"""Quantiles are solved on about this many normals, each standing for draws with neighbouring means."""
_FEWEST_GROUPS = 16
"""For each component, however many there are."""
_FEWEST_DRAWS = 1024
"""A point's quantiles take their shape from at least this many draws."""
_SOLVED, _NEWTON_STEPS = 1e-9, 80
"""The error in the probit of a quantile's level; and enough steps for bisection alone to exhaust a float."""


@attrs.frozen(eq=False)
class NormalMixture:
    """The `Marginal` of some components."""

    pairs: Sequence[tuple[Component, Forecast]]
    noise: np.ndarray
    """A variance to add, for each component and point."""

    @classmethod
    def of(
        cls, components: Sequence[Component], operator: LinearOperator, points: np.ndarray, readings: Readings
    ) -> "NormalMixture":
        """The marginal of an operator at some points."""
        pairs = [(each, each.conditional.of(operator, points)) for each in components]
        series = readings.series
        fitted = [0.0 if series is None else each.conditional.theta.noise[series] for each in components]
        return cls(pairs, np.outer(fitted, 1 / readings.weights) + readings.variance)

    @property
    def coarse(self) -> bool:
        return any(forecast.stencil.coarse for _, forecast in self.pairs)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        means, variances = zip(*(component.moments(forecast) for component, forecast in self.pairs), strict=True)
        return np.mean(means, axis=0), np.sqrt(np.mean(variances + self.noise, axis=0) + np.var(means, axis=0))

    def exceedance(self, threshold: np.ndarray, is_in_range: np.ndarray) -> np.ndarray:
        shares = []
        for (component, forecast), noise in zip(self.pairs, self.noise, strict=True):
            means = forecast.mean - threshold + component.white.T @ forecast.loadings
            shares.append(special.ndtr(means / np.sqrt(forecast.sd**2 + noise)).mean(axis=0))
        return np.mean(shares, axis=0)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        groups = max(_GROUPS // len(self.pairs), _FEWEST_GROUPS)
        parts = [_grouped(*pair, noise, groups) for pair, noise in zip(self.pairs, self.noise, strict=True)]
        means, sds, weights = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        weights = weights / len(self.pairs)
        centre = np.sum(means * weights, axis=1)
        means = means - centre[:, None]
        result = np.empty((len(levels), len(centre)))
        # Points with few normals are solved apart, so that they do not pay for those with many.
        counts = np.count_nonzero(weights, axis=1)
        for rows in (counts <= _FEWEST_GROUPS + 1, counts > _FEWEST_GROUPS + 1):
            if rows.any():
                cells = np.ix_(rows, weights[rows].any(axis=0))
                result[:, rows] = [_quantile(means[cells], sds[cells], weights[cells], level) for level in levels]
        return centre + result


def _grouped(
    component: Component, forecast: Forecast, noise: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means, sds and weights of a few normals for each point, with the mean and variance of all its draws."""
    between, own = component.variance_of_the_mean(forecast), forecast.sd**2 + noise
    # Fewer draws only err in the skewness. Where the draws explain a share ρ of the variance, 2ρ² of them keep that
    # error within half of the Monte Carlo error that there is anyway.
    count = component.deviations.shape[1]
    needed = np.maximum(2 * (between / (between + own)) ** 2 * count, _FEWEST_DRAWS)
    halvings = np.floor(np.log2(np.maximum(count / needed, 1))).astype(int)
    means, variances, weights = np.zeros((3, len(own), groups + 1))
    for level in np.unique(halvings):
        rows = np.flatnonzero(halvings == level)
        # There the normals are also wider than the spread of their means, so that few are needed.
        wanted = _FEWEST_GROUPS if level else groups
        shape = _shape(forecast.loadings[:, rows], component.deviations[:, : count >> level], wanted)
        for whole, part in zip((means, variances, weights), shape, strict=True):
            whole[rows, : part.shape[-1]] = part
    centre = forecast.mean + component.white_mean @ forecast.loadings
    sds = np.sqrt(variances * between[:, None] + own[:, None])
    return centre[:, None] + means * np.sqrt(between)[:, None], sds, weights


def _shape(loadings: np.ndarray, deviations: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standardised draws, sorted and merged most finely in the tails: each group's mean, variance and weight."""
    count = deviations.shape[1]
    unit = np.maximum(np.abs(loadings).max(axis=0, initial=0), linalg.TINY)
    values = (loadings / unit).T.astype(np.float32) @ deviations
    values.sort(axis=1)
    reach = special.ndtri(1 - 1 / (count + 2))
    starts = np.unique(np.append(0, count * special.ndtr(np.linspace(-reach, reach, groups))).astype(int))
    sizes = np.diff(starts, append=count)
    means = np.add.reduceat(values, starts, axis=1) / sizes
    variances = np.maximum(np.add.reduceat(np.square(values, out=values), starts, axis=1) / sizes - means**2, 0)
    weights = sizes / count
    means -= (means @ weights)[:, None]
    total = np.maximum((means**2 + variances) @ weights, linalg.TINY)[:, None]
    return means / np.sqrt(total), variances / total, weights


def _quantile(means: np.ndarray, sds: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Newton's method on the probit of the distribution function, kept within a bracket that only shrinks."""
    if level > 0.5:
        # In the mirror image the small probability keeps its digits.
        return -_quantile(-means, sds, weights, 1 - level)
    goal = special.ndtri(level)
    low, high = (means + goal * sds).min(axis=1), (means + goal * sds).max(axis=1)
    value = np.clip(goal * np.sqrt(np.vecdot(means**2 + sds**2, weights)), low, high)
    rows = np.arange(len(value))
    for _ in range(_NEWTON_STEPS):
        scores = (value[rows, None] - means[rows]) / sds[rows]
        reached = special.ndtri(np.clip(np.vecdot(special.ndtr(scores), weights[rows]), 1e-300, 1 - 1e-16))
        low[rows], high[rows] = np.where(reached < goal, [value[rows], high[rows]], [low[rows], value[rows]])
        with np.errstate(all="ignore"):
            densities = np.exp((reached[:, None] ** 2 - scores**2) / 2) / sds[rows]
            slope = np.vecdot(densities, weights[rows])
            step = value[rows] + (goal - reached) / slope
        unsettled = np.abs(goal - reached) > _SOLVED
        step = np.where((step > low[rows]) & (step < high[rows]), step, (low[rows] + high[rows]) / 2)
        rows = rows[unsettled]
        value[rows] = step[unsettled]
        if not len(rows):
            break
    return value
