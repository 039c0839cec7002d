"""Rising maps between f, in the user's units, and the latent scale on which the process is Gaussian."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

_TINY = 1e-300


@attrs.frozen
class Link:
    """The identity, and the base of the other links."""

    @property
    def is_identity(self) -> bool:
        """Whether f itself is Gaussian."""
        return type(self) is Link

    @property
    def range(self) -> tuple[float, float]:
        """The ends of the values that f can take."""
        return -math.inf, math.inf

    def to_latent(self, f: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The latent value of f, or one of its derivatives by f."""
        return np.full_like(f, derivative == 1) if derivative else f

    def from_latent(self, latent: np.ndarray, derivative: int = 0) -> np.ndarray:
        """f at a latent value, or one of its derivatives by that value."""
        return np.full_like(latent, derivative == 1) if derivative else latent

    def bound(self, f: np.ndarray) -> np.ndarray:
        """The latent bound that says the same as one on f. It is infinite at and past the ends of the range."""
        low, high = self.range
        return np.select([f <= low, f >= high], [-np.inf, np.inf], self.to_latent(f))


IDENTITY = Link()


@attrs.frozen
class PowerLink(Link):
    """shift + scale · (Box-Cox transform of f / knee). Above the knee it is straight, which tames the far tail."""

    power: Any
    """A number; or a column, with `scale` and `shift`, for many links at once."""
    knee: float
    scale: Any = 1.0
    shift: Any = 0.0
    lowest: float = 0.0
    """Where f is measured from. It lies a little below 0 where the readings leave room for an f of exactly 0."""

    @property
    def range(self) -> tuple[float, float]:
        return self.lowest, math.inf

    def to_latent(self, f: np.ndarray, derivative: int = 0) -> np.ndarray:
        ratio = (f - self.lowest) / self.knee
        below = np.minimum(np.maximum(ratio, _TINY), 1)
        if not derivative:
            return self.shift + self.scale * (special.boxcox(below, self.power) + np.maximum(ratio - 1, 0))
        falling = math.prod(self.power - step for step in range(1, derivative)) * (ratio < 1 if derivative > 1 else 1)
        return self.scale * falling * below ** (self.power - derivative) / self.knee**derivative

    def from_latent(self, latent: np.ndarray, derivative: int = 0) -> np.ndarray:
        transformed = (latent - self.shift) / self.scale
        below = np.minimum(transformed, 0)
        ratio = np.maximum(1 + self.power * below, 0) ** (1 / self.power) if self.power else np.exp(below)
        if not derivative:
            return self.lowest + self.knee * (ratio + np.maximum(transformed, 0))
        falling = math.prod(1 - step * self.power for step in range(derivative))
        curved = falling * np.where(ratio > 0, np.where(ratio > 0, ratio, 1) ** (1 - derivative * self.power), 0)
        return self.knee * np.where(transformed > 0, derivative == 1, curved) / self.scale**derivative


@attrs.frozen
class LogitLink(Link):
    """The log of the odds."""

    @property
    def range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def to_latent(self, f: np.ndarray, derivative: int = 0) -> np.ndarray:
        f = np.clip(f, _TINY, 1 - np.finfo(float).epsneg)
        if not derivative:
            return special.logit(f)
        return math.factorial(derivative - 1) * ((1 - f) ** -derivative - (-f) ** -derivative)

    def from_latent(self, latent: np.ndarray, derivative: int = 0) -> np.ndarray:
        # Each derivative is a polynomial in f, since f' = f (1 - f).
        f = polynomial = np.polynomial.Polynomial([0, 1])
        for _ in range(derivative):
            polynomial = polynomial.deriv() * f * (1 - f)
        return polynomial(special.expit(latent)) if derivative else special.expit(latent)
