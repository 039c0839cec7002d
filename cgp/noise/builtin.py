"""The built-in noise models, registered like any plugin's."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp.hooks import hookimpl
from cgp.noise.base import Noise

_GROSS_SHARE = 0.02
"""The prior chance of a gross error. With it, a row loses its weight at about 3.5 standard deviations."""
_GROSS_SIZE = 5.0
"""The scale of a gross error, in standard deviations. Its Cauchy tails allow one of any size."""
_ROUNDING = 1e-6
_SEARCH_STEPS = 200


class Normal(Noise):
    """Gaussian errors."""

    def log_density(self, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        return -(((y - f) / size) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * size)

    def quantile(self, level: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        return f + size * special.ndtri(level)


class Robust(Normal):
    """Gaussian errors, and now and then a gross one. New readings are predicted without those."""

    def log_density(self, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        gross = -np.log(np.pi * _GROSS_SIZE * size) - np.log1p(((y - f) / (_GROSS_SIZE * size)) ** 2)
        return np.logaddexp(np.log1p(-_GROSS_SHARE) + super().log_density(y, f, size), np.log(_GROSS_SHARE) + gross)


@attrs.frozen
class Correlated(Normal):
    """Gaussian errors that neighbouring rows share, as readings that follow each other in time do.

    The correlation falls exponentially with the distance, at a rate that the fit estimates. Groups share no errors.
    """

    along: str | int | None = None
    """The input that the distance is measured along. It may be left out where only one input is a number."""


class Binomial(Noise):
    """The share of successes in some trials, each with probability f."""

    link = "logit"

    def log_density(self, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        successes, failures = y * size, (1 - y) * size
        ways = special.gammaln(size + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
        return ways + special.xlogy(successes, f) + special.xlog1py(failures, -f)

    def quantile(self, level: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        level, f, size = np.broadcast_arrays(level, f, size)
        guess = _skewed_quantile(level, size * f, size * f * (1 - f), 1 - 2 * f)

        def distribution(count: np.ndarray, rows: np.ndarray) -> np.ndarray:
            failures = size[rows] - count
            return np.where(failures > 0, special.betainc(np.maximum(failures, 1), count + 1, 1 - f[rows]), 1)

        return _least_count(distribution, level, np.minimum(guess, size)) / size

    def impossible(self, y: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "a share must lie from 0 to 1; divide successes by their trials": (y < 0) | (y > 1),
            "one trial gives 0 or 1; say in trials how many there were": (size == 1) & (y != 0) & (y != 1),
        }


class Poisson(Noise):
    """A count of events that happen at the rate f."""

    link = "log"

    def log_density(self, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.xlogy(y, f) - f - special.gammaln(y + 1)

    def quantile(self, level: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        level, f = np.broadcast_arrays(level, f)
        guess = _skewed_quantile(level, f, f, np.ones(f.shape))
        return _least_count(lambda count, rows: special.pdtr(count, f[rows]), level, guess)

    def impossible(self, y: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
        return {"a count cannot be negative": y < 0, "a count is a whole number": np.abs(y - y.round()) > _ROUNDING}


def _skewed_quantile(level: np.ndarray, mean: np.ndarray, variance: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """The Cornish-Fisher guess at a count's quantile. `skew` is the third cumulant over the variance."""
    score = special.ndtri(level)
    return np.maximum(np.round(mean + np.sqrt(variance) * score + skew * (score**2 - 1) / 6), 0)


def _least_count(distribution: Callable, level: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The least count whose `distribution(count, rows)` reaches `level`, by single steps from a close guess."""
    count = np.array(guess)
    for step, too_far in ((1, np.less), (-1, np.greater_equal)):
        moving = np.ones(count.shape, dtype=bool)
        for _ in range(_SEARCH_STEPS):
            moving &= count + step >= 0
            moving[moving] = too_far(distribution(count[moving] + min(step, 0), moving), level[moving])
            count[moving] += step
            if not moving.any():
                break
    return count


@hookimpl
def cgp_noises() -> dict[str, Any]:
    return {"normal": Normal, "robust": Robust, "correlated": Correlated, "binomial": Binomial, "poisson": Poisson}
