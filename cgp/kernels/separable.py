"""The Matérn 5/2 profile between a column and a row of places on one line, without an exponential for each pair.

For s > t, p(s - t) · exp(t - s) with a quadratic p is a sum of three products of a function of s and one of t. So each
side of the diagonal is one thin matrix product, which is several times quicker than the formula.
"""

import math
from typing import Any

import numpy as np

_RATE = math.sqrt(5)
_QUADRATICS = {0: (1.0, 1.0, 1 / 3), 1: (0.0, -_RATE / 3, -_RATE / 3)}
"""The coefficients of p, for the profile and for its slope."""
_REACH = 10.0
"""In lengthscales. Further from 0, multiplying out the square would lose digits that exact data need."""
_FEWEST_PAIRS = 900
"""With fewer, preparing the factors costs more than it saves."""


def is_separable(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether `matern52` is both accurate and quick for these places."""
    if a.ndim < 2 or a.shape[-1] != 1 or b.shape[-2] != 1 or a.shape[-2] * b.shape[-1] < _FEWEST_PAIRS:
        return False
    return bool(np.abs(a).max() < _REACH > np.abs(b).max())


def matern52(
    count: int, a: np.ndarray, b: np.ndarray, scale: Any = 1.0, by_row: Any = 0.0, by_column: Any = 0.0
) -> np.ndarray:
    """scale · (the profile at a - b, or with `count` 1 its slope, - by_row - by_column), for a positive scale."""
    constant, linear, square = _QUADRATICS[count]
    sides = np.reshape([_RATE, -_RATE], (2,) + (1,) * max(a.ndim, b.ndim))
    s, t = sides * a.mT, sides * b
    falling, rising = _as_row(scale) * np.exp(-s), np.exp(t)
    falling[1] *= (-1) ** count
    left, right = (np.empty((*each.shape[:-2], 5, each.shape[-1])) for each in (falling, rising))
    left[..., :1, :] = falling * (constant + s * (linear + square * s))
    left[..., 1:2, :] = falling * (-linear - 2 * square * s)
    left[..., 2:3, :] = falling * square
    left[..., 3:4, :] = _as_row(-scale * by_row)
    left[..., 4:, :] = _as_row(-scale)
    right[..., :1, :] = rising
    right[..., 1:2, :] = rising * t
    right[..., 2:3, :] = rising * t * t
    right[..., 3:4, :] = 1
    right[..., 4:, :] = by_column
    after, before = left.mT @ right
    # On its wrong side each branch of the profile lies above the other.
    if count:
        return np.asarray(np.where(a > b, after, before))
    return np.minimum(after, before, out=after)


def _as_row(column: Any) -> Any:
    return column.mT if np.ndim(column) else column
