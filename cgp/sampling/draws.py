"""What a sampler returns, and the check of it."""

import math
from typing import Any

import attrs
import numpy as np

from cgp import registry
from cgp.errors import InputTypeError
from cgp.sampling.weights import family_size, resample
from cgp.validation import check_type


@attrs.frozen(eq=False)
class Draws:
    """Draws from a truncated normal, with whatever else the sampler knows."""

    points: np.ndarray
    """Shape (n, d)."""
    weights: np.ndarray | None = None
    """Importance weights, of shape (n,) and any scale. None means equal weights."""
    effective_size: float = math.nan
    """How many independent draws they are worth. If left out, it is estimated from the draws in their order."""
    log_probability: float | None = None
    """The log probability of the box under the untruncated normal."""
    log_probability_error: float = 0.0
    """Its Monte Carlo standard error."""
    mixed: bool = True
    """False if the chains did not mix, which gives the user a warning."""
    sampler: str = ""
    """The name for the report, if it is not the registered one."""

    def equally_weighted(self, most: int, rng: np.random.Generator) -> "Draws":
        """At most `most` draws without weights, in random order."""
        if self.weights is None:
            return attrs.evolve(self, points=rng.permutation(self.points))
        count = min(most, len(self.points), 100 + int(5 * self.effective_size))  # more would only repeat
        chosen = resample(self.weights, count, rng)
        added_variance = np.sum((np.bincount(chosen, minlength=len(self.points)) / count - self.weights) ** 2)
        size = min(count, 1 / (1 / self.effective_size + float(added_variance)))
        return attrs.evolve(self, points=self.points[rng.permutation(chosen)], weights=None, effective_size=size)


def verified(entry: registry.Entry, result: Any, n: int, lower: np.ndarray, upper: np.ndarray) -> Draws:
    """A sampler's result as complete `Draws`, or an error that names the sampler."""
    try:
        check_type("its result", result, np.ndarray | Draws)
    except InputTypeError as error:
        raise registry.misbehaved(entry, f"returned the wrong type: {error}") from None
    draws = result if isinstance(result, Draws) else Draws(result)
    points, weights = np.asarray(draws.points, dtype=float), draws.weights
    count = max(n, len(points)) if points.ndim and isinstance(result, Draws) else n
    if points.shape != (count, len(lower)):
        raise registry.misbehaved(entry, f"returned the shape {points.shape}, where {(n, len(lower))} was asked for")
    least, greatest = points.min(axis=0), points.max(axis=0)
    if not np.isfinite(least + greatest).all():
        raise registry.misbehaved(entry, "returned draws that are NaN or infinite")
    rounding = 1e-9 * (greatest - least) + 1e-14 * np.abs(greatest)
    if (least < lower - rounding).any() or (greatest > upper + rounding).any():
        raise registry.misbehaved(entry, "returned draws outside the box")
    if weights is not None:
        if np.shape(weights) != (count,) or not (np.min(weights) >= 0 and 0 < np.sum(weights) < np.inf):
            raise registry.misbehaved(
                entry, "returned weights that are not one finite, non-negative number for each draw"
            )
        weights = weights / np.sum(weights)
    if draws.log_probability is not None and not math.isfinite(draws.log_probability):
        raise registry.misbehaved(entry, "returned a log probability that is not finite")
    size, mixed = draws.effective_size, draws.mixed
    if not size > 0:
        batches = np.arange(count) // math.isqrt(count)
        size = family_size(points, np.full(count, 1 / count) if weights is None else weights, batches)
        mixed &= count < 100 or size > 1.5 * math.sqrt(count)  # batches this alike mean a chain that barely moves
    return attrs.evolve(
        draws,
        points=np.clip(points, lower, upper),
        weights=weights,
        effective_size=float(size),
        mixed=bool(mixed),
        sampler=draws.sampler or entry.name,
    )
