"""How far a sampler's draws lie from the density, judged against draws that are known to follow it."""

from collections.abc import Sequence

import attrs
import numpy as np

from cgp import linalg
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target

STANDARD_ERRORS = 5
"""Over some hundreds of comparisons, a right sampler errs by more in under one of a thousand seeds."""
_MOST_COORDINATES = 100
"""Of more, an even share is looked at: neighbours are nearly the same."""
_SD_OF_A_RANK = 12**-0.5


@attrs.frozen(eq=False)
class Discrepancy:
    """Of each coordinate, and of each given the ones before it, which is where wrong correlations show.

    The test is on ranks. They are bounded, so their averages are normal however skewed the density is.
    """

    names: list[str]
    gaps: np.ndarray
    """The errors of the mean rank and of the mean distance from the middle rank, in sds of those."""
    variance: float
    """That of a gap, if the draws are right and worth what they claim."""
    shifts: np.ndarray
    """The errors of the means, in true sds."""
    widths: np.ndarray
    """The sds over the true ones."""

    @classmethod
    def of(cls, problem: Target, draws: Draws, reference: Draws) -> "Discrepancy":
        """Both sets of draws may have weights."""
        chosen = np.arange(0, len(problem.mean), 1 + len(problem.mean) // _MOST_COORDINATES)
        names = [f"x{k}" for k in chosen] + [f"x{k} given the coordinates before it" for k in chosen[1:]]
        found, true = (_features(problem, each.points, chosen) for each in (draws, reference))
        weights, true_weights = _weights(draws), _weights(reference)
        ranks = np.array([_ranks(*pair, true_weights) for pair in zip(found, true, strict=True)])
        gaps = (np.array([ranks @ weights, np.abs(2 * ranks - 1) @ weights]) - 1 / 2) / _SD_OF_A_RANK
        (mean, sd), (true_mean, true_sd) = _mean_and_sd(found, weights), _mean_and_sd(true, true_weights)
        variance = sum(1 / min(each.effective_size, len(each.points)) for each in (draws, reference))
        return cls(names, gaps, variance, (mean - true_mean) / true_sd, sd / true_sd)

    @classmethod
    def pooled(cls, parts: Sequence["Discrepancy"]) -> "Discrepancy":
        """Over problems of one size. It shows a bias that they share, though each has too few draws to show it."""
        gaps, variance, shifts, widths = (
            np.mean([getattr(part, field) for part in parts], axis=0)
            for field in ("gaps", "variance", "shifts", "widths")
        )
        return cls(parts[0].names, gaps, float(variance) / len(parts), shifts, widths)

    @property
    def is_significant(self) -> bool:
        """Whether the Monte Carlo error cannot explain it."""
        return bool(np.abs(self.gaps).max() > STANDARD_ERRORS * self.variance**0.5)

    def effective_size(self, claimed: float) -> float:
        """The claim if it stands, and otherwise the number of independent draws that would err as much."""
        return min(max(float(np.abs(self.gaps).max()) ** -2, 1.0), claimed) if self.is_significant else claimed

    def __str__(self) -> str:
        worst = np.abs(self.gaps).max(axis=0).argmax()
        return (
            f"the mean of {self.names[worst]} is off by {abs(self.shifts[worst]):.2f} sd, "
            f"and its sd is {self.widths[worst]:.2g} times the true one"
        )


def _features(problem: Target, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    deviations = np.ascontiguousarray((points - problem.mean).T)
    return np.vstack([deviations[chosen], linalg.solve_lower(problem.cholesky, deviations)[chosen[1:]]])


def _weights(draws: Draws) -> np.ndarray:
    return np.full(len(draws.points), 1 / len(draws.points)) if draws.weights is None else draws.weights


def _ranks(values: np.ndarray, true: np.ndarray, true_weights: np.ndarray) -> np.ndarray:
    """The share of the true values below each value."""
    order = np.argsort(true)
    return np.interp(values, true[order], np.cumsum(true_weights[order]) - true_weights[order] / 2)


def _mean_and_sd(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = values @ weights
    return mean, np.sqrt((values - mean[:, None]) ** 2 @ weights + linalg.TINY)
