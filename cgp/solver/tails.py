"""The chance of a value beyond all of the draws, which a count would put at exactly 0."""

import numpy as np

_SHARE_IN_THE_TAIL, _FEWEST_IN_THE_TAIL = 1 / 64, 8
"""These draws set the rate at which the tail falls."""
_ANCHOR = 4
"""The tail starts where so many draws are left, since the very last one is too erratic."""


def chance_beyond(draws: np.ndarray, threshold: np.ndarray, least_scale: np.ndarray) -> np.ndarray:
    """The chance above each point's threshold, which none of its draws passes. The draws lie along the last axis.

    The tail is exponential (peaks over a threshold). That is about right for a mixture of normals of several widths,
    and errs on the high side for one normal. Draws that pile up on a wall leave no tail.
    """
    count = draws.shape[1]
    if count <= _FEWEST_IN_THE_TAIL:
        return np.full(len(draws), 1 / (count + 2))
    size = max(int(_SHARE_IN_THE_TAIL * count), _FEWEST_IN_THE_TAIL)
    tail = np.sort(draws, axis=1)[:, -size - 1 :]
    scale = np.maximum(np.mean(tail[:, 1:] - tail[:, :1], axis=1), least_scale)
    with np.errstate(over="ignore"):
        steps = np.divide(threshold - tail[:, -_ANCHOR - 1], scale, out=np.full(len(draws), np.inf), where=scale > 0)
    return np.minimum(_ANCHOR * np.exp(-steps), 1) / (count + 1)
