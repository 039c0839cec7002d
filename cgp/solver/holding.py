"""The probability that a constraint holds at a site: the paper's p̂_c,i."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import special

from cgp.parallel import chunks
from cgp.solver.component import Component
from cgp.solver.conditional import FLOOR, Conditional, Forecast
from cgp.solver.equations import RESIDUAL_SHARE, residual_scales
from cgp.solver.problem import Sites

_FIRST_DRAWS = 256
_CELLS = 2**16


@attrs.frozen(eq=False)
class BoundedSites:
    """Sites, with their bounds and each component's forecast for them."""

    sites: Sites
    lower: np.ndarray
    upper: np.ndarray
    slack: np.ndarray
    margin: float
    """The paper's ν, in units of σ_v."""
    forecasts: tuple[Forecast, ...]

    @classmethod
    def of(cls, conditionals: Sequence[Conditional], sites: Sites, p_target: float) -> "BoundedSites":
        """Bound `sites`, with the margin that lets a noisy virtual point lift p̂ to `p_target`.

        No continuous variable equals its target, so an equation's bounds are parted by its tolerance.
        """
        problem, forecasts = conditionals[0].problem, tuple(conditional.at(sites) for conditional in conditionals)
        lower, upper = problem.bounds(sites)
        equations = problem.is_equation(sites)
        if equations.any():
            scales = residual_scales(problem, conditionals[0].theta.kernel, sites, forecasts[0].prior_variance)
            lower, upper = lower - RESIDUAL_SHARE * scales * equations, upper + RESIDUAL_SHARE * scales * equations
        return cls(sites, lower, upper, problem.slack(sites), max(float(special.ndtri(p_target)), 0.0), forecasts)

    def noise(self, forecast: Forecast) -> np.ndarray:
        """The variance that a virtual observation would have at each site."""
        return np.maximum(self.slack, FLOOR * forecast.prior_variance) + 1e-290

    def probability(
        self, components: Sequence[Component], rows: np.ndarray | None = None, draws: int | None = None
    ) -> np.ndarray:
        """p̂ at `rows`: exactly, or quickly from about that many `draws`."""
        rows = np.arange(len(self.sites)) if rows is None else rows
        each = None if draws is None else max(math.ceil(draws / len(components)), 16)
        parts = [self._probability(*pair, rows, each) for pair in zip(components, self.forecasts, strict=True)]
        return np.clip(np.mean(parts, axis=0), 0, 1)

    def screen(self, components: Sequence[Component], *, exact: bool = True) -> np.ndarray:
        """p̂ at every site, from more and more draws for fewer and fewer sites, so that it is exact for the worst."""
        rows, draws = np.arange(len(self.sites)), _FIRST_DRAWS
        result = self.probability(components, rows, draws)
        while exact and draws < sum(component.white.shape[1] for component in components):
            draws *= 4
            rows = self._worst(result, rows, max(len(rows) // 5, 200_000 // draws, 32))
            result[rows] = self.probability(components, rows, draws)
        if exact:
            rows = self._worst(result, rows, 16)
            result[rows] = self.probability(components, rows)
        return result

    def _worst(self, probabilities: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        """The worst `count` of `rows`, and the worst few of each rule."""
        rows = rows[np.argsort(probabilities[rows], kind="stable")]
        which = self.sites.which[rows]
        return np.unique(np.concatenate([rows[:count], *(rows[which == rule][: count // 8] for rule in set(which))]))

    def _probability(self, component: Component, forecast: Forecast, rows: np.ndarray, draws: int | None) -> np.ndarray:
        kind, cdf = (np.float64, special.ndtr) if draws is None else (np.float32, quick_cdf)
        # Only deviations go into single precision: the draws may lie far from 0.
        white = component.white[:, :draws]
        centre = white.mean(axis=1)
        deviations = (white - centre[:, None]).astype(kind)
        sd, room = forecast.sd[rows], self.margin * np.sqrt(self.noise(forecast)[rows])
        result = np.empty(len(rows))
        for part in chunks(len(rows), max(_CELLS // white.shape[1], 16)):
            chosen = rows[part]
            loadings = forecast.loadings[:, chosen]
            mean = forecast.mean[chosen] + centre @ loadings
            scores = (loadings / sd[part]).T.astype(kind) @ deviations
            below = (mean - self.lower[chosen] + room[part]) / sd[part]
            above = (self.upper[chosen] + room[part] - mean) / sd[part]
            result[part] = within(cdf, scores, below, above).mean(axis=-1)
        return result


def within(cdf: Callable, scores: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """P(-below < Z + score < above), for `scores` with one more axis than the bounds. It overwrites `scores`."""
    near, far = (np.clip(side, -1e9, 1e9).astype(scores.dtype)[..., None] for side in np.sort([below, above], axis=0))
    scores *= np.where(below <= above, 1, -1).astype(scores.dtype)[..., None]
    two_sided = far[..., 0] < 1e9
    beyond = cdf(scores[two_sided] - far[two_sided])
    scores += near
    result = cdf(scores)
    result[two_sided] -= beyond
    return result


def quick_cdf(scores: np.ndarray) -> np.ndarray:
    """The normal distribution function to 2e-4 (Page 1977), ten times faster than the exact one."""
    result = scores * scores
    result *= -0.0713548
    result -= 1.5957692
    result *= scores
    with np.errstate(over="ignore"):
        np.exp(result, out=result)
    result += 1
    return np.reciprocal(result, out=result)
