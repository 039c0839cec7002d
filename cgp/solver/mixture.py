"""Marginals of the posterior: at each point, an equal mixture of normals over components and their draws."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cgp.operators.normal_form import LinearOperator
from cgp.solver.component import Component
from cgp.solver.conditional import Forecast
from cgp.solver.process import Readings

_GROUPS = 128
"""Quantiles are solved on about this many normals, each standing for draws with neighbouring means."""
_FEWEST_GROUPS = 16
"""For each component, however many there are."""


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
        return cls(pairs, np.add.outer(fitted, readings.variance))

    @property
    def coarse(self) -> bool:
        return any(forecast.stencil.coarse for _, forecast in self.pairs)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        means, variances = zip(*(component.moments(forecast) for component, forecast in self.pairs), strict=True)
        return np.mean(means, axis=0), np.sqrt(np.mean(variances + self.noise, axis=0) + np.var(means, axis=0))

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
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
        centre = means @ weights
        means = means - centre[:, None]
        # Solve upper quantiles as lower ones of the mirror image, where small probabilities keep their digits.
        solved = [_solve(means, sds, weights, p) if p < 0.5 else -_solve(-means, sds, weights, 1 - p) for p in levels]
        return centre + np.array(solved)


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
