"""What the fit asks of any noise model, from the two methods that each has."""

from typing import Any

import numpy as np
from scipy import special

from cgp import registry
from cgp.noise.base import Noise

_SCORES = np.linspace(-7, 7, 141)
"""Levels further out than these are lost in rounding."""
_HALVINGS = 16
"""Of that range of scores, which puts a count's tail probability within 0.1%."""


def log_density(family: Noise, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The noise model's own, and finite where a reading is impossible."""
    entry = registry.resolve("noise", family)
    with registry.blame(entry), np.errstate(all="ignore"):
        result = np.broadcast_to(np.asarray(family.log_density(y, f, size), dtype=float), np.broadcast(y, f).shape)
    if np.isnan(result).any() or (result == np.inf).any():
        raise registry.misbehaved(entry, "gave a log density that is NaN or infinite")
    return np.maximum(result, -1e100)


def quantile(family: Noise, level: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The noise model's own."""
    with registry.blame(registry.resolve("noise", family)):
        return np.asarray(family.quantile(level, f, size))


def normal_scores(family: Noise | None, errors: np.ndarray) -> np.ndarray:
    """For additive errors of size 1, the normal errors that are as far in their tail."""
    if family is None:
        return errors
    table = quantile(family, special.ndtr(_SCORES), np.zeros(1), np.ones(1))
    return np.interp(errors, table, _SCORES) * np.maximum(np.abs(errors) / table[-1], 1)


def log_tail(family: Noise, limit: np.ndarray, side: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The log probability that a share or a count lies below its limit (side -1) or above it (side 1)."""
    score: Any = np.zeros(np.broadcast(limit, f).shape)
    for step in _SCORES[-1] / 2 ** np.arange(1, _HALVINGS + 1):
        reading = quantile(family, special.ndtr(score), f, size)
        score += step * np.where((reading < limit) | ((reading == limit) & (side > 0)), 1, -1)
    return special.log_ndtr(-side * score)
