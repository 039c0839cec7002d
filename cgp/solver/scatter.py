"""How the spread and the shape of a reading's error change from place to place."""

from typing import Any

import attrs
import numpy as np

from cgp.kernels.warped import Warp

_NO_SKEW = 1e-6
"""The least that is computed with: the formulas are 0/0 at none."""
_MOST_SKEW = 1.5
"""As the sd of a log. Readings about an f near 0 would otherwise have all their variance in a far tail."""


@attrs.frozen
class Tilt:
    """The log of the noise sd along one input: a parabola that is level beyond the rows, or one value a group."""

    warp: Warp
    groups: int
    coefficients: Any

    def basis(self, points: np.ndarray) -> np.ndarray:
        """Of shape (coefficients, points)."""
        x = points[:, self.warp.axis]
        if self.groups:
            return (x == np.arange(self.groups)[:, None]).astype(float)
        place = np.clip(2 * self.warp(x) / (self.warp.high - self.warp.low) - 1, -1, 1)
        return np.array([place, place**2 - 1 / 3])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.coefficients @ self.basis(points)


@attrs.frozen
class Scatter:
    """Each parameter is a number; or a column, for many models at once."""

    growth: Any = 0.0
    """The power of f that the sd follows: 0 for additive errors, and 1 for relative ones."""
    unit: float = 1.0
    """The size of f at which the sd is that of the hyperparameters."""
    floor: float = 0.0
    """The size below which the sd stops shrinking."""
    tilts: tuple[Tilt, ...] = ()
    skew: float = 0.0
    """As a share of that of a lognormal reading."""
    extra: Any = 0.0
    """The variance between rows of shares or counts beyond their own, on the latent scale."""
    along: int | None = None
    """The input along which errors are correlated, if they are."""
    memory: Any = 0.0
    """The distance over which the correlation of errors falls by a factor of e."""
    fresh: Any = 1.0
    """The share of an error's variance that no neighbour has."""
    smearing: float | None = None
    """Only in models of format 2, whose errors are normal on the latent scale: a reading's mean over its median."""

    @property
    def is_plain(self) -> bool:
        """Whether errors are symmetric, and of one size."""
        return not (self.growth or self.tilts or self.skew) and self.smearing is None

    def relative_sd(self, size: np.ndarray, points: np.ndarray | None) -> np.ndarray:
        """At rows where f has this `size`, which lie along the last axis. Without `points`, at a typical place."""
        result = (np.hypot(size, self.floor) / self.unit) ** self.growth
        return (
            result * np.exp(sum(tilt(points) for tilt in self.tilts)) if self.tilts and points is not None else result
        )

    def correlations(self, points: np.ndarray, group_axes: list[int]) -> np.ndarray:
        """Between the errors of different rows. Groups share none."""
        x, groups = points[:, self.along], points[:, group_axes]
        are_related = np.all(groups[:, None] == groups, axis=2) & ~np.eye(len(x), dtype=bool)
        memory, fresh = (np.asarray(each)[..., None] for each in (self.memory, self.fresh))
        return (1 - fresh) * np.exp(-np.abs(x[:, None] - x) / memory) * are_related

    def error(self, scores: np.ndarray, f: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The error, in sd, that has these normal scores: a shifted lognormal of mean 0."""
        if not self.skew:
            return scores
        width = self._width(f, sd)
        return np.expm1(width * scores - width**2 / 2) / np.sqrt(np.expm1(width**2))

    def score(self, errors: np.ndarray, f: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """The inverse of `error`."""
        if not self.skew:
            return errors
        width = self._width(f, sd)
        return np.log1p(np.maximum(errors * np.sqrt(np.expm1(width**2)), -1 + 1e-15)) / width + width / 2

    def _width(self, f: np.ndarray, sd: np.ndarray) -> np.ndarray:
        variation = sd / np.maximum(f, 1e-3 * sd + 1e-300)
        return np.clip(self.skew * np.sqrt(np.log1p(variation**2)), _NO_SKEW, _MOST_SKEW * min(self.skew, 1))
