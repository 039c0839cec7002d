"""Marginals of the posterior: at each point, an equal mixture of normals over components and their draws."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from cgp.solver.component import Component
from cgp.solver.conditional import Forecast

_GROUPS = 128
"""Quantiles are solved on about this many normals, each standing for draws with neighbouring means."""

Pairs = Sequence[tuple[Component, Forecast]]


def moments(pairs: Pairs, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation. `noise` is a variance to add, for each component and point."""
    means, variances = np.array([component.moments(forecast) for component, forecast in pairs]).swapaxes(0, 1)
    return means.mean(axis=0), np.sqrt(np.mean(variances + noise, axis=0) + means.var(axis=0))


def exceedance(pairs: Pairs, noise: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """The probability of a value above `threshold`."""
    shares = []
    for (component, forecast), extra in zip(pairs, noise, strict=True):
        means = forecast.mean - threshold + component.white.T @ forecast.loadings
        shares.append(special.ndtr(means / np.sqrt(forecast.sd**2 + extra)).mean(axis=0))
    return np.mean(shares, axis=0)


def quantiles(pairs: Pairs, noise: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles at `levels`, of shape (levels, points)."""
    groups = max(_GROUPS // len(pairs), 16)
    parts = [_grouped(*pair, extra, groups) for pair, extra in zip(pairs, noise, strict=True)]
    means, sds, weights = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    centre, weights = means @ weights / len(pairs), weights / len(pairs)
    means = means - centre[:, None]
    # Solve upper quantiles as lower ones of the mirror image, where small probabilities keep their digits.
    return centre + np.array(
        [_solve(means, sds, weights, p) if p < 0.5 else -_solve(-means, sds, weights, 1 - p) for p in levels]
    )


def _grouped(component: Component, forecast: Forecast, noise: np.ndarray, groups: int) -> tuple:
    """Merge sorted draws into normals with the same mean and variance, most finely in the tails."""
    centre, count = component.white_moments[0], component.white.shape[1]
    unit = np.maximum(np.abs(forecast.loadings).max(axis=0, initial=0), 1e-300)
    values = (forecast.loadings / unit).T.astype(np.float32) @ (component.white - centre[:, None]).astype(np.float32)
    values.sort(axis=1)
    reach = special.ndtri(1 - 1 / (count + 2))
    starts = np.unique(np.append(0, count * special.ndtr(np.linspace(-reach, reach, groups))).astype(int))
    sizes = np.diff(starts, append=count)
    means = np.add.reduceat(values, starts, axis=1) / sizes
    values -= np.repeat(means.astype(np.float32), sizes, axis=1)
    variances = np.add.reduceat(values * values, starts, axis=1) / sizes
    offset = forecast.mean + centre @ forecast.loadings
    sds = np.sqrt(variances * unit[:, None] ** 2 + (forecast.sd**2 + noise)[:, None])
    return offset[:, None] + means * unit[:, None], sds, sizes / count


def _solve(means: np.ndarray, sds: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Newton's method on the probit of the distribution function, kept within a bracket that only shrinks."""
    goal = special.ndtri(level)
    low, high = (means + goal * sds).min(axis=1), (means + goal * sds).max(axis=1)
    value = np.clip(goal * np.sqrt((means**2 + sds**2) @ weights), low, high)
    rows = np.arange(len(value))
    for _ in range(80):
        scores = (value[rows, None] - means[rows]) / sds[rows]
        reached = special.ndtri(np.clip(special.ndtr(scores) @ weights, 1e-300, 1 - 1e-16))
        low[rows], high[rows] = np.where(reached < goal, [value[rows], high[rows]], [low[rows], value[rows]])
        with np.errstate(all="ignore"):
            slope = np.exp((reached[:, None] ** 2 - scores**2) / 2) / sds[rows] @ weights
            step = value[rows] + (goal - reached) / slope
        unsettled = np.abs(goal - reached) > 1e-9
        step = np.where((step > low[rows]) & (step < high[rows]), step, (low[rows] + high[rows]) / 2)
        rows = rows[unsettled]
        value[rows] = step[unsettled]
        if not len(rows):
            break
    return value
