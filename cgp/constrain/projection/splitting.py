"""Many large projections at once, by the alternating direction method of multipliers.

All share one matrix, so a step is one matrix product for all of them, which no solver of single programmes can
match. The method only comes near the walls. So each result then goes a short way towards a point well inside them.
"""

import attrs
import numpy as np
from scipy import optimize, sparse

from cgp import linalg
from cgp.parallel import chunks

_SCHEDULE = ((50.0, 50), (400.0, 70), (4000.0, 80))
"""Penalties, and the most steps under each. A low one finds the nearest point; a high one closes in on the walls."""
_RELAXATION = 1.7
_STEPS_BETWEEN_CHECKS = 10
_ROOMS = (0.1, 0.01, 0.001)
"""The inner point's distance from every wall, in sd: the first that the walls leave."""
_SHORT_WAY = 3e-3
"""Steps end once no wall is crossed by more than this share of that distance."""
_HOPELESS = 0.1
"""Most points still cross a wall by this many sd only if the walls leave nothing between them."""
_FARTHEST_INNER_POINT = 3e3
"""In sd. One that is farther has left some exact data, and would pull every result off them."""
_PILOT = 64
"""Points that are moved first, to find the inner one."""
_LONG_WAY = 0.25
"""A point that must go more than this share of the way to the inner one has not been projected, but only pulled in."""
_COLUMNS = 128
"""Points in one sweep: few enough that they stay in the processor's cache."""


@attrs.frozen(eq=False)
class _Splitting:
    """The matrices of a step, for unknowns and walls that are both measured in their standard deviations."""

    rows: sparse.csr_array
    columns: sparse.csr_array
    solvers: list[np.ndarray]

    @classmethod
    def of(cls, metric: np.ndarray, rows: sparse.csr_array) -> "_Splitting":
        gram, solvers = (rows.T @ rows).toarray(), []
        for penalty, _ in _SCHEDULE:
            solver = penalty * linalg.inverse_from(linalg.cholesky(metric + penalty * gram)[0])
            # Numbers too small for single precision would slow every product many times.
            solvers.append(np.where(np.abs(solver) < 1e-12, 0, solver).astype(np.float32))
        return cls(rows.astype(np.float32), sparse.csr_array(rows.T).astype(np.float32), solvers)

    def moves(self, lower: np.ndarray, upper: np.ndarray, leeway: float) -> np.ndarray:
        """For each column of the bounds, a short move that meets them within `leeway`, or the last one tried."""
        lower, upper = lower.astype(np.float32), upper.astype(np.float32)
        state, result = np.zeros_like(lower), np.empty((self.rows.shape[1], lower.shape[1]))
        open_columns, previous = np.arange(lower.shape[1]), _SCHEDULE[0][0]
        for (penalty, steps), solver in zip(_SCHEDULE, self.solvers, strict=True):
            # What lies beyond the walls is their force over the penalty.
            inside = np.clip(state, lower, upper)
            state, previous = inside + (state - inside) * (previous / penalty), penalty
            for _ in range(steps // _STEPS_BETWEEN_CHECKS):
                result[:, open_columns], misses = self._steps(solver, state, lower, upper)
                unsettled = np.any(np.abs(misses) > leeway, axis=0)
                open_columns = open_columns[unsettled]
                if not len(open_columns):
                    return result
                state, lower, upper = (np.ascontiguousarray(each[:, unsettled]) for each in (state, lower, upper))
        return result

    def _steps(
        self, solver: np.ndarray, state: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Advance `state` in place. Gives the moves, and how far they miss the values that the walls allow."""
        for _ in range(_STEPS_BETWEEN_CHECKS):
            inside = np.minimum(np.maximum(state, lower), upper)
            reflected = inside - state
            reflected += inside
            moves = solver @ (self.columns @ reflected)
            misses = self.rows @ moves
            misses -= inside
            state += _RELAXATION * misses
        return moves, misses


def nearest(
    metric: np.ndarray,
    rows: sparse.csr_array,
    lower: np.ndarray,
    upper: np.ndarray,
    sds: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each column moved to within lower <= rows · x <= upper; `sds` are the rows' lengths under the inverse metric.

    The second result says which columns were projected: where the walls leave no room inside, none is.
    """
    units = metric.diagonal() ** -0.5
    metric = metric * units * units[:, None]
    rows = sparse.csr_array(sparse.diags_array(1 / sds) @ rows @ sparse.diags_array(units))
    walls, points = _Scaled(rows, (lower / sds)[:, None], (upper / sds)[:, None]), points / units[:, None]
    failed = points * units[:, None], np.zeros(points.shape[1], dtype=bool)
    splitting = _Splitting.of(metric, rows)

    def moved(some: np.ndarray, within: _Scaled, room: float) -> np.ndarray:
        values = rows @ some
        return some + splitting.moves(within.lower - values, within.upper - values, _SHORT_WAY * room)

    pilot = moved(points[:, :: max(points.shape[1] // _PILOT, 1)], walls, _ROOMS[0])
    if np.median(-walls.room(pilot).min(axis=0)) > _HOPELESS:
        return failed
    mean = pilot.mean(axis=1, keepdims=True)
    for room in _ROOMS:
        # The mean of some results is near all of them. Splitting leaves exact data in place on the way further in,
        # so the linear programme, which would not, has only a hair left to do.
        narrowed = walls.narrowed(room)
        centre = narrowed.point_near(moved(mean, narrowed, room))
        if centre is None or walls.room(centre).min() <= 0:
            continue
        if np.sum((centre - mean) * (metric @ (centre - mean))) < _FARTHEST_INNER_POINT**2:
            break
    else:
        return failed

    result = np.hstack([moved(points[:, part], walls, room) for part in chunks(points.shape[1], _COLUMNS)])
    result = walls.on_equalities(result)
    crossings = np.maximum(-walls.room(result), 0)
    way = np.max(crossings / (crossings + walls.room(centre)), axis=0)
    return (result + way * (1 + 1e-6) * (centre - result)) * units[:, None], way < _LONG_WAY


@attrs.frozen(eq=False)
class _Scaled:
    """Walls in their own standard deviations, with their bounds as columns."""

    rows: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def room(self, points: np.ndarray) -> np.ndarray:
        """How far inside each wall each point lies. Equalities are met apart, and count as wide open."""
        values = self.rows @ points
        return np.where(self.lower == self.upper, np.inf, np.minimum(values - self.lower, self.upper - values))

    def on_equalities(self, points: np.ndarray) -> np.ndarray:
        """The points, moved the least that meets the equalities."""
        equal = np.flatnonzero(self.lower == self.upper)
        if not len(equal):
            return points
        return points + np.linalg.lstsq(self.rows[equal].toarray(), self.lower[equal] - self.rows[equal] @ points)[0]

    def narrowed(self, room: float) -> "_Scaled":
        """With each wall moved in by `room`, or by less where another faces it closely."""
        margin = np.minimum(room, (self.upper - self.lower) / 4)
        return _Scaled(self.rows, self.lower + margin, self.upper - margin)

    def point_near(self, start: np.ndarray) -> np.ndarray | None:
        """A point near `start` within the walls, by a linear programme; or None if there is none."""
        values, both_ways = self.rows @ start, sparse.hstack([self.rows, -self.rows])
        limits = optimize.LinearConstraint(both_ways, (self.lower - values)[:, 0], (self.upper - values)[:, 0])
        found = optimize.milp(np.ones(2 * len(start)), constraints=limits)
        return self.on_equalities(start + np.subtract(*np.split(found.x[:, None], 2))) if found.success else None
