"""Marginals that are known through draws, and new readings about those draws."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cgp.errors import warn
from cgp.noise.checked import quantile
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Problem
from cgp.solver.process import Readings
from cgp.solver.tails import chance_beyond

_WINDOW, _STATISTICS = 0.25, 11
"""A quantile averages that many others within this many sd, which takes a seventh off its Monte Carlo error."""
_BELOW_THE_FLOOR = 0.8
_GOLDEN = (5**0.5 - 1) / 2
_SILVER = 2**0.5 - 1
_BRONZE = (13**0.5 - 3) / 2
"""Multiples of such numbers fill the unit cube evenly, so the streams below act as independent ones."""
_FLATTENING = 0.346
"""Normal variation of a logit pulls the mean share towards a half, by this times its variance (Zeger et al. 1988)."""


@attrs.frozen(eq=False)
class SampledMarginal:
    """A `Marginal` of equally likely draws."""

    values: np.ndarray
    """Of f or its operator, of shape (points, draws). Each member has an equal run of the draws, in order."""
    members: Sequence[Conditional]
    readings: Readings
    coarse: bool

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        noise = np.mean((self._outcomes - self.values) ** 2, axis=1) if self.readings.are_noisy else 0
        return self.values.mean(axis=1), np.sqrt(self.values.var(axis=1) + noise)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Averages of neighbouring order statistics, which keep the bounds and slopes that all draws have."""
        ordered, count = np.sort(self._outcomes, axis=1), self.values.shape[1]
        if np.any(np.minimum(levels, 1 - levels) * count < 1):
            warn(f"The posterior has {count:,} draws, which cannot show so far a tail. Fit with more draws.")
        # The window is even in normal scores, which leaves a normal's quantiles without bias.
        nearby = special.ndtr(special.ndtri(levels)[:, None] + np.linspace(-_WINDOW, _WINDOW, _STATISTICS))
        places = np.clip(nearby * count - 0.5, 0, count - 1)
        if self._are_counts:
            return ordered[:, places[:, _STATISTICS // 2].round().astype(int)].T
        below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
        averages = np.mean(below + (above - below) * (places % 1), axis=2)
        return np.clip(averages, below[..., 0], above[..., -1]).T

    def exceedance(self, threshold: np.ndarray, is_in_range: np.ndarray) -> np.ndarray:
        """The share of the draws; and beyond the last of them, a tail that goes on as they thin out."""
        outcomes, least_scale = self._outcomes, np.zeros(len(threshold))
        shares = np.mean(outcomes > threshold[:, None], axis=1)
        if self._are_counts:
            low, high = self.members[0].problem.link.range
            is_in_range = (low <= threshold) & (threshold < high)
            # Where the last draws all have one count, each further count is as rare again as one draw is.
            least_scale = 1 / self.readings.trials / np.log1p(outcomes.shape[1])
        above, below = is_in_range & (shares == 0), is_in_range & (shares == 1)
        shares[above] = chance_beyond(outcomes[above], threshold[above], least_scale[above])
        shares[below] -= chance_beyond(-outcomes[below], -threshold[below], least_scale[below])
        return shares

    @property
    def _are_counts(self) -> bool:
        return self.readings.series == 0 and bool(getattr(self.members[0].problem.family, "link", None))

    @functools.cached_property
    def _outcomes(self) -> np.ndarray:
        """The values, or a new reading about each."""
        if not self.readings.are_noisy:
            return self.values
        levels = _even_levels(self.values.shape[1], _SILVER)
        if self.readings.series is None:
            return self.values + np.outer(np.sqrt(self.readings.variance), special.ndtri(levels))
        runs = zip(np.hsplit(self.values, len(self.members)), np.split(levels, len(self.members)), strict=True)
        outcomes = np.hstack(
            [_new_readings(member, self.readings, *run) for member, run in zip(self.members, runs, strict=True)]
        )
        least = -np.inf if self.readings.series else self.members[0].problem.least_reading
        # Where f itself is predicted to pass below the readings' floor, that floor was only a matter of their range.
        has_floor = np.mean(outcomes < least, axis=1, keepdims=True) < _BELOW_THE_FLOOR
        return np.where(has_floor, np.maximum(outcomes, least), outcomes)


def even_scores(count: int) -> np.ndarray:
    """Standard normal values, of which any run is spread evenly. They leave far less error than random ones."""
    return special.ndtri(_even_levels(count, _GOLDEN))


def _even_levels(count: int, step: float) -> np.ndarray:
    ranks = np.argsort(np.argsort(np.arange(count) * step % 1))
    return (ranks + 0.5) / count


def _new_readings(member: Conditional, readings: Readings, f: np.ndarray, levels: np.ndarray) -> np.ndarray:
    problem, link, scatter, family = member.problem, member.problem.link, member.problem.scatter, member.problem.family
    assert readings.series is not None
    sd = np.sqrt(member.theta.noise[readings.series] / readings.weights)[:, None]
    if readings.series:
        return f + sd * special.ndtri(levels)
    if family and family.link:
        return _new_counts(problem, readings.trials[:, None], np.clip(f, *link.range), levels)
    errors = special.ndtri(levels) if family is None else quantile(family, levels, np.zeros(1), np.ones(1))
    if scatter.smearing is not None:
        return link.from_latent(link.to_latent(f) + sd * errors) / scatter.smearing
    sd = sd * scatter.relative_sd(f.T, readings.points).T
    return f + sd * scatter.error(errors, f, sd)


def _new_counts(problem: Problem, sizes: np.ndarray, f: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Shares of that many trials, or rates in that much exposure. Extra variation leaves their mean at f."""
    assert problem.family is not None
    extra, other_levels = problem.scatter.extra, _even_levels(len(levels), _BRONZE)
    if problem.family.link == "log":
        mean = f * sizes * (special.gammaincinv(1 / extra, other_levels) * extra if extra else 1)
        return quantile(problem.family, levels, mean, np.ones(1)) / sizes
    if extra:
        centres = special.logit(f) * np.sqrt(1 + _FLATTENING * extra)
        f = special.expit(centres + np.sqrt(extra) * special.ndtri(other_levels))
    return quantile(problem.family, levels, f, sizes)
