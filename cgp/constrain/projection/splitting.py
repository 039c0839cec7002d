"""Many projections at once, by the alternating direction method of multipliers (Boyd et al. 2011).

All share one matrix, so a step is one matrix product for all of them, which no solver of single programmes can
match. The steps only come near the walls, and a sweep does the rest. For a move d within the walls, and forces y
that press on them at the values z, the duality gap bounds the distance from the shortest move d*:

    |d - d*|² <= |d|² + |rowsᵀ · y|² + 2 yᵀ · z,  with the second length under the inverse metric.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from cgp.constrain.projection.metric import Inverse, Metric
from cgp.constrain.projection.sweep import Sweep
from cgp.constrain.projection.walls import Walls
from cgp.parallel import chunks

_FIRST_PENALTY = 30.0
"""For walls in their own sd. Differences of coefficients hardly see a smooth change, so it takes far more than 1."""
_SHARED = 0.05
"""A wall's later penalty is its force over its move, each with this share of the average added."""
_FIRMER = 5.0
"""The penalties' factor after the easy rounds: what is left by then is slow to reach the walls, not to find forces."""
_STIFFER = 300.0
"""A low penalty finds the forces, and one that is this much higher closes in on the walls."""
_RELAXATION = 1.7
_FIRST_STEPS, _GROWTH = 10, 1.5
"""A check costs about six steps, so each round has more steps than the last."""
_PILOT, _PILOT_STEPS = 48, 20
"""Points that set the first penalties, and the state that all points start from."""
_EASY_ROUNDS = 2
"""They settle most points. Later ones add stiff steps."""
_SINGLE_PRECISION_ROUNDS = 5
"""It halves the time, but may not resolve exact data."""
_CELLS, _FEWEST_COLUMNS = 80_000, 96
"""Walls times points at once: few enough for the processor's cache, but enough for a quick product."""


class _State(NamedTuple):
    """Of shape (walls, points)."""

    allowed: np.ndarray
    """The change of each wall's value, kept within its bounds."""
    forces: np.ndarray

    def of(self, columns: np.ndarray | slice) -> "_State":
        return _State(self.allowed[:, columns], self.forces[:, columns])


@attrs.frozen(eq=False)
class _Stepper:
    """The matrices of a step, with each wall scaled so that its penalty is 1."""

    roots: np.ndarray
    """Of the penalties, as a column."""
    walls: Walls
    rows: sparse.csr_array
    transposed: sparse.csr_array
    inverse: Inverse

    @classmethod
    def of(cls, metric: Metric, walls: Walls, penalties: np.ndarray, precision: type) -> "_Stepper":
        walls = walls.in_units_of(penalties**-0.5)
        rows, inverse = walls.rows.astype(precision), metric.plus(walls.rows).inverse.astype(precision)
        return cls(np.sqrt(penalties).astype(precision)[:, None], walls, rows, sparse.csr_array(rows.T), inverse)

    def advance(
        self, starts: np.ndarray, state: _State, steps: int, margins: np.ndarray | None = None
    ) -> tuple[_State, np.ndarray]:
        """The state after that many steps, and the points. Each aims for walls that are its margin further in."""
        roots, values = self.roots, self.walls.rows @ starts
        lower, upper = self.walls.lower[:, None], self.walls.upper[:, None]
        if margins is not None:
            room = np.minimum(margins * roots, (upper - lower) / 4)
            lower, upper = lower + room, upper - room
        lower, upper = ((side - values).astype(roots.dtype) for side in (lower, upper))
        aim = np.ascontiguousarray(state.allowed * roots + state.forces / roots, dtype=roots.dtype)
        allowed, reflected = np.empty_like(aim), np.empty_like(aim)
        for _ in range(steps):
            np.minimum(np.maximum(aim, lower, out=allowed), upper, out=allowed)
            np.subtract(allowed, aim, out=reflected)
            reflected += allowed
            moves = self.inverse @ (self.transposed @ reflected)
            misses = self.rows @ moves
            misses -= allowed
            misses *= _RELAXATION
            aim += misses
        allowed = np.minimum(np.maximum(aim, lower), upper)
        return _State(allowed / roots, (aim - allowed) * roots), starts + moves


class Splitting:
    """Points on their way to the nearest ones within some walls, which are given in their own sd."""

    def __init__(self, metric: Metric, walls: Walls, ranks: np.ndarray, starts: np.ndarray, tolerance: float) -> None:
        self._metric, self._walls, self._starts, self._tolerance = metric, walls, starts, tolerance
        self._sweep, self._transposed, count = Sweep.of(walls, ranks), sparse.csr_array(walls.rows.T), starts.shape[1]
        self.points = starts.copy(order="F")
        """The best so far."""
        self.errors = np.full(count, np.inf)
        """A bound on each one's distance from the nearest, which is infinite until it is within the walls."""
        self.unsettled, self._rounds = np.arange(count), 0

        pilot = np.ascontiguousarray(starts[:, :: -(-count // _PILOT)])
        stepper = _Stepper.of(metric, walls, np.full(len(walls), _FIRST_PENALTY), np.float32)
        state = stepper.advance(pilot, _State(*np.zeros((2, len(walls), pilot.shape[1]))), _PILOT_STEPS)[0]
        self._penalties = _balanced(state)
        self._state = _State(*(np.broadcast_to(each.mean(axis=1)[:, None], (len(walls), count)) for each in state))

    @property
    def steps(self) -> int:
        """Those of the next round."""
        return int(_FIRST_STEPS * _GROWTH**self._rounds)

    def go_on(self) -> None:
        """One more round for the points that are not yet within the tolerance."""
        is_easy = self._rounds < _EASY_ROUNDS
        penalties = (_balanced(self._state) if self._rounds else self._penalties) * (1 if is_easy else _FIRMER)
        precision = np.float32 if self._rounds < _SINGLE_PRECISION_ROUNDS else np.float64

        @functools.cache
        def stepper(factor: float) -> _Stepper:
            return _Stepper.of(self._metric, self._walls, factor * penalties, precision)

        parts = chunks(len(self.unsettled), max(_CELLS // len(self._walls), _FEWEST_COLUMNS))
        states = [self._advance(stepper, self.unsettled[part], self._state.of(part), is_easy) for part in parts]
        self._state = _State(*map(np.hstack, zip(*states, strict=True)))
        self.unsettled, self._rounds = self.unsettled[self.errors[self.unsettled] > self._tolerance], self._rounds + 1

    def _advance(
        self, stepper: Callable[[float], _Stepper], columns: np.ndarray, state: _State, is_easy: bool
    ) -> _State:
        """The state of those columns that stay unsettled."""
        starts = self._starts.take(columns, axis=1)
        state, points = stepper(1).advance(starts, state, self.steps)
        pushes = self._transposed @ state.forces
        slack = np.einsum("ij,ij->j", pushes, self._metric.inverse @ pushes)
        slack += 2 * np.einsum("ij,ij->j", state.forces, state.allowed, dtype=float)
        left = self._offer(columns, starts, points, state.forces, slack)
        if not is_easy and left.any():
            stiff, margins = state, None
            for _ in range(2):
                stiff, points = stepper(_STIFFER).advance(starts, stiff, self.steps // 2, margins)
                # Aiming that much further in leaves the sweep nothing to do, where it fails or disturbs exact data.
                margins = np.maximum(self._walls.excess(points).max(axis=0), 0)
                left = self._offer(columns, starts, points, state.forces, slack)
                if not left.any():
                    break
        return state.of(left)

    def _offer(
        self, columns: np.ndarray, starts: np.ndarray, points: np.ndarray, forces: np.ndarray, slack: np.ndarray
    ) -> np.ndarray:
        """Sweep the points, and keep those that are better. Gives which columns are still unsettled."""
        self._sweep.mend(points)
        gaps, loose = self._metric.squares(points - starts) + slack, self._walls.leeway > 0
        if loose.any():
            # The bound is for walls that have given way as far as the point crosses them.
            gaps += 2 * np.sum(np.abs(forces[loose]) * np.maximum(self._walls[loose].excess(points), 0), axis=0)
        errors = np.where(self._walls.hold_for(points, starts), np.sqrt(np.abs(gaps)), np.inf)
        better = errors <= self.errors[columns]
        self.points.T[columns[better]], self.errors[columns[better]] = points.T[better], errors[better]
        return self.errors[columns] > self._tolerance


def _balanced(state: _State) -> np.ndarray:
    """Penalties under which neither a wall's value nor its force lags behind the other."""
    moves, forces = (np.sqrt(np.einsum("ij,ij->i", each, each, dtype=float)) for each in state)
    if not forces.any() or not moves.any():
        return np.full(len(moves), _FIRST_PENALTY)
    return (forces + _SHARED * forces.mean()) / (moves + _SHARED * moves.mean())
