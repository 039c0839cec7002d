"""The standard normal on an interval, accurate far in the tail and on narrow intervals."""

import numpy as np
from scipy import special

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_PLACES, _SHARES = np.polynomial.legendre.leggauss(40)
_NARROW = 1e-6


def _mirrored(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intervals moved to the left tail, where the distribution function keeps its digits, and each one's sign."""
    return np.minimum(lower, -upper), np.minimum(upper, -lower), np.where(lower > -upper, -1.0, 1.0)


def log_mass(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """log P(lower < Z < upper)."""
    low, high, _ = _mirrored(lower, upper)
    top = special.log_ndtr(high)
    with np.errstate(all="ignore"):
        wide = top + np.log(-np.expm1(special.log_ndtr(low) - top))
        width = high - low
        if width.min(initial=1) > _NARROW:
            return wide
        narrow = np.log(width) - (high - width / 2) ** 2 / 2 - _LOG_ROOT_TWO_PI
        return np.where(width * (1 + np.abs(high)) < _NARROW, narrow, wide)


def moments(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of Z given lower < Z < upper."""
    low, high, sign = _mirrored(lower, upper)
    low, high = np.maximum(low, np.minimum(high, 0) - 40), np.minimum(high, 40)
    with np.errstate(all="ignore"):
        mass = (special.ndtr(high) - special.ndtr(low)) * np.sqrt(2 * np.pi)
        at_low, at_high = np.exp(-(low**2) / 2) / mass, np.exp(-(high**2) / 2) / mass
        mean = at_low - at_high
        variance = 1 + low * at_low - high * at_high - mean**2
    hard = (high < -8) | (high - low < 0.05)
    if hard.any():
        # The closed form cancels here, so integrate over the distance from the nearer end.
        end = high[hard, None]
        depth = np.minimum(end - low[hard, None], 36 / np.maximum(-end, 1)) * (_PLACES + 1) / 2
        density = _SHARES * np.exp(end * depth - depth**2 / 2)
        density /= density.sum(axis=1, keepdims=True)
        centre = np.sum(density * depth, axis=1)
        mean[hard], variance[hard] = high[hard] - centre, np.sum(density * (depth - centre[:, None]) ** 2, axis=1)
    return sign * mean, np.maximum(variance, 1e-300)


def draw(lower: np.ndarray, upper: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws at quantiles `uniforms` of each interval, and each interval's log mass."""
    if lower.max() == -np.inf and upper.min() < np.inf:
        mirrored, mass = draw(-upper, -lower, uniforms)
        return -mirrored, mass
    # Plain probabilities are three times quicker than their logs, and keep their digits unless the mass is tiny.
    top = special.ndtr(-lower)
    mass = top if upper.min() == np.inf else top - special.ndtr(-upper)
    with np.errstate(divide="ignore"):
        values, logs = -special.ndtri(top - mass * uniforms), np.log(mass)
    hard = (mass < 1e-6 * top + 1e-200) | np.isinf(values)
    if hard.any():
        values[hard], logs[hard] = _draw_by_logs(lower[hard], upper[hard], uniforms[hard])
    return values, logs


def _draw_by_logs(lower: np.ndarray, upper: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high, sign = _mirrored(lower, upper)
    mass, top = log_mass(low, high), special.log_ndtr(high)
    # Counting from the same end on both sides keeps the draws continuous in the bounds, for common random numbers.
    share = np.where(sign < 0, uniforms, 1 - uniforms) * np.exp(np.minimum(mass - top, 0))
    values = special.ndtri_exp(top + np.log1p(-np.clip(share, 1e-17, 1 - 1e-16)))
    return sign * np.clip(values, low, high), mass
