"""Rows that do not fit the rest."""

import numpy as np
from scipy import special

from cgp import linalg
from cgp.learn.pseudo_data import Cavities
from cgp.noise.base import Noise
from cgp.solver.conditional import Conditional
from cgp.solver.links import Link

FALSE_ALARMS = 0.005
"""The nominal chance that clean data have a row named. The measured one is in docs/real-data.md."""
_FEWEST_ROWS = 8
_MOST_SUSPECTS = 30
_SUSPECT_SHARE = 0.15
_CAVITY_REACH = 2.0
"""A share or a count must be improbable for every f within this many sd of the other rows' forecast."""
_NOISE_SHARE = 0.25
_GROSS = 50.0
"""Where the forecast's own error is most of a row's variance, only a miss of this many sd cannot be a fine detail."""


def suspects(given: Conditional, least_score: float | None = None) -> np.ndarray:
    """The rows that stand out as the worst are deleted in turn: Rosner's test, which two errors cannot mask.

    Each row's miss is measured against the scatter of the rest, since the fitted noise has swollen to cover it.
    """
    first, count = len(given.equations), len(given.problem.series[0].values)
    if count < _FEWEST_ROWS:
        return np.empty(0, dtype=int)
    rows = slice(first, first + count)
    precision = linalg.inverse_from(given.factor)[rows, rows]
    solved = linalg.solve_lower(given.factor, given.white, transposed=True)[rows]
    squares, diagonal = float(given.white[rows] @ given.white[rows]), precision.diagonal().copy()
    deleted: list[int] = []
    columns, found = np.empty((0, count)), 0
    for turn in range(1, min(int(_SUSPECT_SHARE * count), _MOST_SUSPECTS) + 1):
        drops = solved**2 / np.maximum(diagonal, 1e-300)
        drops[deleted] = -1
        row, freedom = int(drops.argmax()), count - turn - 2
        squares = max(squares - drops[row], 1e-12 * squares)
        least = -special.stdtrit(freedom, FALSE_ALARMS / 2 / count) if least_score is None else least_score
        if drops[row] > least**2 * squares / freedom:
            found = turn
        deleted.append(row)
        column = (precision[row] - columns[:, row] @ columns) / np.sqrt(max(diagonal[row], 1e-300))
        solved = solved - column * solved[row] / column[row]
        columns, diagonal = np.vstack([columns, column]), diagonal - column**2
    return np.array(deleted[:found], dtype=int)


def are_far_off(misses: np.ndarray, variances: np.ndarray, rows: int) -> np.ndarray:
    """Which misses are too large for any of that many rows. Misses and their forecasts' variances are in noise sd."""
    return np.abs(misses) > -special.stdtrit(max(rows - 4, 2), FALSE_ALARMS / 2 / rows) * np.sqrt(1 + variances)


def are_no_detail(misses: np.ndarray, variances: np.ndarray, at_an_edge: np.ndarray) -> np.ndarray:
    """Which misses cannot be f's own doing, as one at a kink or at a steep end of nearly exact data can."""
    return (1 / (1 + variances) > _NOISE_SHARE) | (~at_an_edge & (np.abs(misses) > _GROSS * np.sqrt(1 + variances)))


def are_improbable(
    family: Noise, link: Link, y: np.ndarray, trials: np.ndarray, cavity: Cavities, rows: int
) -> np.ndarray:
    """Which shares or counts lie too far in a tail for any of that many rows."""
    tail, reach = np.array([FALSE_ALARMS / 2 / rows]), _CAVITY_REACH * np.sqrt(cavity.variance)
    lowest = family.quantile(tail, link.from_latent(cavity.mean - reach), trials)
    highest = family.quantile(np.array(1 - tail), link.from_latent(cavity.mean + reach), trials)
    # A share may have been rounded.
    return (y < lowest - 0.25 / trials) | (y > highest + 0.25 / trials)
