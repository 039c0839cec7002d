"""Importance weights, and how many independent draws a set of draws is worth."""

import numpy as np
from scipy import sparse


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_mean_exp(log_weights: np.ndarray) -> float:
    """The log of the mean weight."""
    top = log_weights.max()
    return float(top + np.log(np.mean(np.exp(log_weights - top))))


def kish_size(weights: np.ndarray) -> float:
    """The effective size of independent draws with normalised weights."""
    return float(1 / np.sum(weights**2))


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Sorted indices of `count` equally weighted draws, by systematic resampling."""
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count)
    return np.minimum(chosen, len(weights) - 1)


def family_size(points: np.ndarray, weights: np.ndarray, families: np.ndarray) -> float:
    """The effective size of (n, d) draws that fall into independent families, such as chains or lines of descent.

    `families` is sorted. The variance of each coordinate's mean is the sum of its squared family totals
    (Chan and Lai 2013); the result is for the worst tenth of the coordinates, since the very worst is mostly noise.
    """
    points = np.ascontiguousarray(points[:, :: 1 + points.shape[1] // 32])
    centred = points - weights @ points
    starts = np.flatnonzero(np.diff(families, prepend=-1))
    totals = sparse.csr_array((weights, np.arange(len(points)), np.append(starts, len(points)))) @ centred
    # Centring hides the error of a family that holds much of the weight; the jackknife factor restores it.
    totals /= np.maximum(1 - np.add.reduceat(weights, starts), 1e-9)[:, None]
    ratios = np.sum(totals**2, axis=0) / np.maximum(weights @ centred**2, 1e-300)
    if len(starts) < 2 or not ratios.any():
        return 1.0
    return float(np.clip(1 / max(np.quantile(ratios, 0.9), 1e-300), 1, len(points)))
