"""Scores of predictions against true values, as plain functions of arrays."""

from typing import Any

import numpy as np

from cgp.errors import InputError
from cgp.validation import as_floats, check_fraction, checked

__all__ = ["coverage", "interval_score", "interval_width", "pva", "q2"]


def q2(truth: Any, mean: Any) -> float:
    """The predictivity Q²: 1 for a perfect prediction, and 0 for one no better than the truth's own average."""
    truth, mean = _aligned(truth=truth, mean=mean)
    if np.ptp(truth) == 0:
        raise InputError("Q2 is undefined where all true values are equal.")
    return float(1 - np.mean((mean - truth) ** 2) / np.var(truth))


def pva(truth: Any, mean: Any, std: Any) -> float:
    """The predictive variance adequation, |log mean(error² / std²)|: 0 where the variances are the right size."""
    truth, mean, std = _aligned(truth=truth, mean=mean, std=std)
    if (std <= 0).any() or (truth == mean).all():
        raise InputError("PVA is undefined where a std is not positive, or where no prediction has any error.")
    return float(abs(np.log(np.mean(((mean - truth) / std) ** 2))))


def interval_width(lower: Any, upper: Any) -> float:
    """The mean width of the intervals: the paper's AWoCI."""
    lower, upper = _aligned(lower=lower, upper=upper)
    return float(np.mean(upper - lower))


def coverage(truth: Any, lower: Any, upper: Any) -> float:
    """The share of true values that lie in their intervals."""
    truth, lower, upper = _aligned(truth=truth, lower=lower, upper=upper)
    return float(np.mean((lower <= truth) & (truth <= upper)))


@checked
def interval_score(truth: Any, lower: Any, upper: Any, level: float = 0.95) -> float:
    """The mean width, plus 2 / (1 - level) times the mean miss (Gneiting and Raftery 2007). Lower is better."""
    check_fraction("level", level)
    truth, lower, upper = _aligned(truth=truth, lower=lower, upper=upper)
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - level) * miss))


def _aligned(**given: Any) -> list[np.ndarray]:
    arrays = {name: as_floats(name, values).ravel() for name, values in given.items()}
    sizes = {name: len(array) for name, array in arrays.items()}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        raise InputError(f"The arrays must have the same length, of at least 1, but have {sizes}.")
    return list(arrays.values())
