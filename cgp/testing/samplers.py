"""The check of a sampler."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from cgp import registry
from cgp.errors import SamplerError
from cgp.sampling.discrepancy import STANDARD_ERRORS, Discrepancy
from cgp.sampling.draws import Draws
from cgp.sampling.problem import TruncatedNormal
from cgp.testing.boxes import boxes_of_fits, reference
from cgp.testing.failure import Fault, checking, require_close
from cgp.validation import check_at_least, checked, generator

_LEAST_EFFICIENCY = 0.02


class _Case(NamedTuple):
    """x = mean + common · w + own · e in a box. Given w the coordinates are independent: the truth is one integral."""

    name: str
    mean: list[float]
    common: list[float]
    own: list[float]
    lower: list[float]
    upper: list[float]

    def problem(self) -> TruncatedNormal:
        cov = np.outer(self.common, self.common) + np.diag(np.square(self.own))
        return TruncatedNormal(self.mean, cov, self.lower, self.upper)

    def truth(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The log probability of the box, and the mean and covariance within it."""
        w, step = np.linspace(-7, 7, 141, retstep=True)
        centre = self.mean + np.outer(w, self.common)
        a, b = ((np.array(side) - centre) / self.own for side in (self.lower, self.upper))
        mass = np.where(a > 0, stats.norm.sf(a) - stats.norm.sf(b), stats.norm.cdf(b) - stats.norm.cdf(a))
        a, b = np.clip(a, -40, 40), np.clip(b, -40, 40)
        shift = (stats.norm.pdf(a) - stats.norm.pdf(b)) / mass
        variances = np.square(self.own) * (1 + (a * stats.norm.pdf(a) - b * stats.norm.pdf(b)) / mass - shift**2)
        means, weights = centre + self.own * shift, step * stats.norm.pdf(w) * mass.prod(axis=1)
        total = weights.sum()
        mean = weights @ means / total
        cov = (weights * (means - mean).T) @ (means - mean) + np.diag(weights @ variances)
        return float(np.log(total)), mean, cov / total


_OPEN = np.inf
_CASES = (
    _Case("a tail in one dimension", [1], [0], [2], [3], [_OPEN]),
    _Case("a box in unequal units", [100, -0.02], [30, -0.008], [20, 0.006], [80, -_OPEN], [150, -0.018]),
    _Case(
        "five correlated dimensions",
        [0, 0.5, -0.5, 1, 0],
        [0.8, 0.9, 0.7, -0.6, 0.8],
        [0.6, 0.5, 0.7, 0.8, 0.6],
        [0, 0.3, -1, -_OPEN, -_OPEN],
        [_OPEN, _OPEN, 1, 1.5, _OPEN],
    ),
)


@checked
def check_sampler(sampler: Any, *, draws: int = 4000, seed: int = 0) -> None:
    """Check a sampler's shape, box and repeatability, and its draws and any log probability against the truth.

    It must do three easy problems. On two nearly singular ones, like those of a fit, it may also raise a
    `SamplerError` or say that it has not mixed, since the user is then told. The tolerance is five Monte Carlo standard
    errors at the effective size that the sampler claims, so a claim that is far too high fails too. A `weighted` method
    is checked in the same way.

    Args:
        sampler: A registered name, or a `Sampler`.
        draws: More of them reveal a smaller bias.
        seed: Fixes the result.
    """
    check_at_least("draws", draws, 500)
    entry, rng = registry.resolve("sampler", sampler), generator(seed)
    with checking(entry):
        for weighted in (False, True)[: 1 + hasattr(entry.implementation, "weighted")]:
            method = ", in its method weighted" * weighted
            for case in _CASES:
                found = case.problem().run(entry, draws, rng, weighted=weighted)
                _check_moments(case, found, draws, f"for {case.name}{method}")
            _check_seeds(entry, weighted)
            for name, box in boxes_of_fits().items():
                with contextlib.suppress(SamplerError):
                    _check_as_in_a_fit(box, box.run(entry, draws, rng, weighted=weighted), f"for {name}{method}")


def _check_as_in_a_fit(box: TruncatedNormal, draws: Draws, where: str) -> None:
    found = Discrepancy.of(box, draws, reference(box))
    if draws.mixed and found.is_significant:
        raise Fault(
            f"does not follow the density {where}: {found}. Its effective size passes for {draws.effective_size:,.0f}, "
            f"but is about {found.effective_size(draws.effective_size):,.0f}. As in a fit, the coordinates of this box "
            "nearly fix each other, so a chain that takes small steps stays near its start. A sampler that cannot do "
            "such a box must say so, by Draws(mixed=False) or by a SamplerError"
        )


def _check_seeds(entry: registry.Entry, weighted: bool) -> None:
    def run(n: int, seed: int) -> np.ndarray:
        return _CASES[1].problem().run(entry, n, generator(seed), weighted=weighted).points

    run(1, 0)
    first = run(37, 0)
    if not np.array_equal(first, run(37, 0)):
        raise Fault("gives different draws for the same seed: it must use no randomness but rng")
    if np.array_equal(first, run(37, 1)):
        raise Fault("gives the same draws for different seeds: it must draw from rng")


def _check_moments(case: _Case, draws: Draws, asked: int, where: str) -> None:
    size = min(draws.effective_size, len(draws.points))
    if not draws.mixed or size < _LEAST_EFFICIENCY * asked:
        raise Fault(f"does not mix {where}: {asked} draws are worth about {size:.0f}")
    log_probability, mean, cov = case.truth()
    centred = draws.points - mean
    moments = [(f"mean of x{i}", draws.points[:, i], mean[i]) for i in range(len(mean))]
    for i, j in itertools.combinations_with_replacement(range(len(mean)), 2):
        name = f"variance of x{i}" if i == j else f"covariance of x{i} and x{j}"
        moments.append((name, centred[:, i] * centred[:, j], cov[i, j]))
    for name, values, expected in moments:
        found = np.average(values, weights=draws.weights)
        error = np.sqrt(np.average((values - found) ** 2, weights=draws.weights) / size)
        fault = f"has a wrong {name} {where}, beyond the error of the {size:.0f} effective draws"
        require_close(found, expected, STANDARD_ERRORS * error, fault)
    if draws.log_probability is not None:
        tolerance = STANDARD_ERRORS * (draws.log_probability_error or size**-0.5) + 0.01
        require_close(draws.log_probability, log_probability, tolerance, f"has a wrong log probability {where}")
