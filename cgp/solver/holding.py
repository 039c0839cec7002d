"""The probability that a constraint holds at a site: the paper's p̂_c,i."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.parallel import chunks
from cgp.solver.component import Component
from cgp.solver.conditional import FLOOR, Conditional, Forecast
from cgp.solver.equations import RESIDUAL_SHARE, residual_scales
from cgp.solver.problem import Sites

LARGEST_SCORE = 1e9
"""Stands for infinity in single precision, where its cube must still be finite."""
_FIRST_DRAWS = 256
"""Enough to put p̂ within 0.03, and so to set most sites aside."""
_MORE_DRAWS, _FEWER_SITES = 4, 5
"""From one pass of a screening to the next, so that each is a little cheaper than the last."""
_CHEAP_PASS = 200_000
"""Sites times draws that take about a millisecond, so that no pass needs to be smaller."""
_FEWEST_SITES, _EXACT_SITES = 32, 16
"""In any quick pass, and in the last one, which is in double precision."""
_SHARE_FOR_A_RULE = 8
"""Each rule keeps one in this many of a pass's sites, since its own least p̂ is reported too."""
_FEWEST_DRAWS = 16
"""From each component of a mixture."""
_CELLS, _FEWEST_ROWS = 2**16, 16
"""Sites times draws that are worked on at once, so that they stay in the processor's cache."""
NORMAL_IS_A_GUIDE = 0.7
"""A normal spills over a wall by up to 0.16. So only an approximate p̂ below this shows a real violation."""
_ERROR_OF_A_NORMAL = 0.15
"""More than a normal overstates p̂ by for the most skewed marginal, the exponential."""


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
        return np.maximum(self.slack, FLOOR * forecast.prior_variance) + linalg.TINY

    def probability(
        self, components: Sequence[Component], rows: np.ndarray | None = None, draws: int | None = None
    ) -> np.ndarray:
        """p̂ at `rows`: exactly, or quickly from about that many `draws`."""
        rows = np.arange(len(self.sites)) if rows is None else rows
        each = None if draws is None else max(math.ceil(draws / len(components)), _FEWEST_DRAWS)
        parts = [self._probability(*pair, rows, each) for pair in zip(components, self.forecasts, strict=True)]
        return np.clip(np.mean(parts, axis=0), 0, 1)

    def normal_probability(self, moments: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """p̂ as if each component were normal, with these means and variances."""
        parts = []
        for (mean, variance), forecast in zip(moments, self.forecasts, strict=True):
            room, sd = self.margin * np.sqrt(self.noise(forecast)), np.sqrt(variance)
            parts.append(special.ndtr((self.upper + room - mean) / sd) - special.ndtr((self.lower - room - mean) / sd))
        return np.mean(parts, axis=0)

    def screen(self, components: Sequence[Component]) -> np.ndarray:
        """p̂ at every site: quickly, but exactly for the worst."""
        rows = np.arange(len(self.sites))
        return self._sharpened(components, self.probability(components, rows, _FIRST_DRAWS), rows)

    def screen_for_the_worst(self, components: Sequence[Component], *, exact: bool) -> np.ndarray:
        """As `screen`, but a site that is far from the worst only gets the normal approximation.

        If `exact`, that means the worst of its own rule, whose p̂ is then exact.
        """
        result = self.normal_probability(list(map(Component.moments, components, self.forecasts)))
        close = contenders(result, _ERROR_OF_A_NORMAL)
        for rule in np.unique(self.sites.which) if exact else ():
            own = self.sites.which == rule
            close[own] = contenders(result[own], _ERROR_OF_A_NORMAL)
        rows = np.flatnonzero(close)
        result[rows] = self.probability(components, rows, _FIRST_DRAWS)
        return self._sharpened(components, result, rows) if exact else result

    def _sharpened(self, components: Sequence[Component], result: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`result`, from more and more draws for fewer and fewer of `rows`."""
        draws = _FIRST_DRAWS
        while draws < sum(component.white.shape[1] for component in components):
            draws *= _MORE_DRAWS
            rows = self._worst(result, rows, max(len(rows) // _FEWER_SITES, _CHEAP_PASS // draws, _FEWEST_SITES))
            result[rows] = self.probability(components, rows, draws)
        rows = self._worst(result, rows, _EXACT_SITES)
        result[rows] = self.probability(components, rows)
        return result

    def _worst(self, probabilities: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        """The worst `count` of `rows`, and the worst few of each rule."""
        rows = rows[np.argsort(probabilities[rows], kind="stable")]
        which = self.sites.which[rows]
        for_each_rule = [rows[which == rule][: count // _SHARE_FOR_A_RULE] for rule in np.unique(which)]
        return np.unique(np.concatenate([rows[:count], *for_each_rule]))

    def _probability(self, component: Component, forecast: Forecast, rows: np.ndarray, draws: int | None) -> np.ndarray:
        if draws is None:
            deviations, cdf = component.white - component.white_mean[:, None], special.ndtr
        else:
            deviations, cdf = component.deviations[:, :draws], quick_cdf
        sd, room = forecast.sd[rows], self.margin * np.sqrt(self.noise(forecast)[rows])
        result = np.empty(len(rows))
        for part in chunks(len(rows), max(_CELLS // deviations.shape[1], _FEWEST_ROWS)):
            chosen = rows[part]
            loadings = forecast.loadings[:, chosen]
            mean = forecast.mean[chosen] + component.white_mean @ loadings
            scores = (loadings / sd[part]).T.astype(deviations.dtype) @ deviations
            below = (mean - self.lower[chosen] + room[part]) / sd[part]
            above = (self.upper[chosen] + room[part] - mean) / sd[part]
            result[part] = within(cdf, scores, below, above).mean(axis=-1)
        return result


def contenders(approximate: np.ndarray, leeway: float) -> np.ndarray:
    """Which sites may have the least p̂, given its normal approximation at each."""
    least = approximate.min()
    return approximate <= (least + leeway if least < NORMAL_IS_A_GUIDE else np.inf)


def within(cdf: Callable, scores: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """P(-below < Z + score < above), for `scores` with one more axis than the bounds. It overwrites `scores`."""
    sides = np.clip(np.sort([below, above], axis=0), -LARGEST_SCORE, LARGEST_SCORE)
    near, far = sides.astype(scores.dtype)[..., None]
    scores *= np.where(below <= above, 1, -1).astype(scores.dtype)[..., None]
    two_sided = far[..., 0] < LARGEST_SCORE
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
