"""Many large projections at once, by the alternating direction method of multipliers.

All share one matrix, so a step is one matrix product for all of them, which no solver of single programmes can
match. The method only comes near the walls. So each result then goes a short way towards a point well inside them.
"""

import attrs
import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.parallel import chunks

_PENALTY = 8.0
_RELAXATION = 1.7
_STEPS_BETWEEN_CHECKS = 10
_MOST_STEPS = 400
_STEPS_FOR_THE_CENTRE = 3000
_ROOMS = (0.3, 0.03, 0.003)
"""How many sd inside every wall the inner point is sought, in turn."""
_SHORT_WAY = 0.02
"""Steps end once no point needs more than this share of the way to the inner one."""
_MARGIN = 0.01
"""Points aim this share of the inner point's room inside the walls, so that most end within them as they are."""
_COLUMNS = 128
"""Points in one sweep: few enough that they stay in the processor's cache."""


@attrs.frozen(eq=False)
class _Splitting:
    """The matrices of a step, for unknowns and walls that are both measured in their standard deviations."""

    rows: sparse.csr_array
    columns: sparse.csr_array
    solver: np.ndarray

    @classmethod
    def of(cls, metric: np.ndarray, rows: sparse.csr_array, precision: type) -> "_Splitting":
        solver = _PENALTY * linalg.inverse_from(linalg.cholesky(metric + _PENALTY * (rows.T @ rows).toarray())[0])
        # Numbers too small for single precision would slow every product many times.
        solver[np.abs(solver) < 1e-12] = 0
        return cls(rows.astype(precision), sparse.csr_array(rows.T).astype(precision), solver.astype(precision))

    def moves(self, lower: np.ndarray, upper: np.ndarray, leeway: np.ndarray, most_steps: int) -> np.ndarray:
        """For each column of the bounds, a short move that misses them by at most `leeway`, or the last one tried."""
        lower, upper, leeway = (each.astype(self.solver.dtype) for each in (lower, upper, leeway[:, None]))
        state, result = np.zeros_like(lower), np.empty((len(self.solver), lower.shape[1]))
        open_columns = np.arange(lower.shape[1])
        for _ in range(most_steps // _STEPS_BETWEEN_CHECKS):
            for _ in range(_STEPS_BETWEEN_CHECKS):
                inside = np.minimum(np.maximum(state, lower), upper)
                reflected = inside - state
                reflected += inside
                moves = self.solver @ (self.columns @ reflected)
                misses = self.rows @ moves
                misses -= inside
                state += _RELAXATION * misses
            result[:, open_columns] = moves
            unsettled = np.any(np.abs(misses) > leeway, axis=0)
            open_columns = open_columns[unsettled]
            if not len(open_columns):
                break
            state, lower, upper = (np.ascontiguousarray(each[:, unsettled]) for each in (state, lower, upper))
        return result


def nearest(
    metric: np.ndarray,
    rows: sparse.csr_array,
    lower: np.ndarray,
    upper: np.ndarray,
    sds: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """Each column moved to within lower <= rows · x <= upper; `sds` are the rows' lengths under the inverse metric.

    Where the walls leave no room inside, some results may lie outside them.
    """
    units = metric.diagonal() ** -0.5
    metric = metric * units * units[:, None]
    rows = sparse.csr_array(sparse.diags_array(1 / sds) @ rows @ sparse.diags_array(units))
    lower, upper, points = (lower / sds)[:, None], (upper / sds)[:, None], points / units[:, None]
    is_equality = (lower == upper)[:, 0]

    def on_equalities(moved: np.ndarray) -> np.ndarray:
        misses = lower[is_equality] - rows[is_equality] @ moved
        return moved + np.linalg.lstsq(rows[is_equality].toarray(), misses)[0] if is_equality.any() else moved

    def room_of(moved: np.ndarray) -> np.ndarray:
        values = rows @ moved
        return np.where(is_equality[:, None], np.inf, np.minimum(values - lower, upper - values))

    precise, mean = _Splitting.of(metric, rows, np.float64), points.mean(axis=1, keepdims=True)
    for wanted in _ROOMS:
        room = np.minimum(wanted, (upper - lower) / 4)
        leeway = np.where(is_equality, wanted, room[:, 0]) / 3
        move = precise.moves(lower + room - rows @ mean, upper - room - rows @ mean, leeway, _STEPS_FOR_THE_CENTRE)
        centre = on_equalities(mean + move)
        if room_of(centre).min() > 0:
            break

    quick, result = _Splitting.of(metric, rows, np.float32), np.empty_like(points)
    leeway = _SHORT_WAY * np.clip(room_of(centre)[:, 0], 1e-6, wanted * 3)
    for part in chunks(points.shape[1], _COLUMNS):
        values = rows @ points[:, part]
        aims = lower + _MARGIN * room - values, upper - _MARGIN * room - values
        result[:, part] = points[:, part] + quick.moves(*aims, leeway, _MOST_STEPS)
    result = on_equalities(result)
    shortfall = np.maximum(-room_of(result), 0)
    way = np.max(shortfall / (shortfall + np.maximum(room_of(centre), 1e-300)), axis=0)
    return (result + np.minimum(way * (1 + 1e-6), 1) * (centre - result)) * units[:, None]
