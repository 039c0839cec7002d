"""The nearest point within some walls, for each of many points: quadratic programmes that share their matrices.

Splitting serves all the points at once, and an exact solver takes those that would cost splitting more. Work is
counted, and never timed.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cgp import linalg
from cgp.constrain.projection.active_sets import shortest_moves
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.splitting import Splitting
from cgp.constrain.projection.walls import Walls
from cgp.errors import CGPError
from cgp.parallel import chunks

NEAR, _NEAR_FOR_A_COEFFICIENT = 0.1, 0.005
"""A point is settled once it is proved to lie this near the nearest one: in sd, as a root mean square over the
coefficients. The proof is about five times too cautious. Few coefficients are cheap, and are asked for less."""
_DOUBTFUL = 0.25
"""A bound that the report mentions, if the draws exceed it on average. It is the error allowed to a basis."""
_STEPS_FOR_A_POINT, _LEAST_WORK, _MOST_WORK_FOR_A_POINT = 800, 5e5, 2e4
"""Either solver may spend the work of that many steps on a point, on average and within these limits."""
_LONG_WORK = 2e6
"""After that much, it is enough that the points are settled on average. A few slow ones would take as long again."""
_TYPICAL_STEPS = 50
_POINTS_AT_ONCE = 2500
"""Splitting holds a few numbers for each wall and point."""
_MARGIN = 1e-7
"""Points are kept this many sd inside a wall, so that rounding never shows them outside."""
_MOST_FAILURES = 0.05


class Unsolved(CGPError):
    """No point was found within the walls."""


class Projection(NamedTuple):
    """Moved points, as columns."""

    points: np.ndarray
    errors: np.ndarray
    """A bound on each one's distance from the nearest, as `NEAR` is. It is infinite for one outside the walls."""

    @property
    def is_doubtful(self) -> bool:
        """Whether those within the walls may be far enough from the nearest to show in a prediction."""
        return self._typical_error > _DOUBTFUL

    @property
    def doubts(self) -> tuple[str, ...]:
        """For the report."""
        return self.is_doubtful * (
            f"The projection did not converge: the draws obey, but may lie {self._typical_error:.2g} posterior "
            "standard deviations from the nearest functions that do. State fewer constraints, or narrow the domain.",
        )

    def mended(self, runs: int = 1) -> tuple[np.ndarray, tuple[str, ...]]:
        """The points, and any doubts. A few failures are replaced, each by a neighbour in its own of `runs` parts."""
        solved = np.isfinite(self.errors)
        if solved.all():
            return self.points, self.doubts
        parts = np.split(np.arange(len(solved)), runs)
        failure = f"{np.sum(~solved)} of {len(solved)} draws could not be moved to obey the constraints"
        if np.mean(~solved) > _MOST_FAILURES or not all(solved[part].any() for part in parts):
            raise Unsolved(f"{failure}. See whether those contradict each other, or use method='truncation'.")
        good = [part[solved[part]] for part in parts]
        columns = [own[np.searchsorted(own, part) % len(own)] for own, part in zip(good, parts, strict=True)]
        advice = "The intervals may be too narrow where the constraints bind."
        return self.points[:, np.concatenate(columns)], (*self.doubts, f"{failure}, and others stand in. {advice}")

    @property
    def _typical_error(self) -> float:
        found = self.errors[np.isfinite(self.errors)]
        return float(found.mean()) if len(found) else 0.0


@attrs.frozen(eq=False)
class _Work:
    """What the two solvers cost on one programme, in about microseconds."""

    metric: Metric
    walls: Walls
    count: int

    @property
    def allowance(self) -> float:
        """What either may spend."""
        return max(self.count * min(_STEPS_FOR_A_POINT * self._step, _MOST_WORK_FOR_A_POINT), _LEAST_WORK)

    def of_a_round(self, steps: int, points: int) -> float:
        """Of splitting, with its factorisation and its check."""
        factoring = sum(len(block) ** 3 + 2e6 for block in self.metric.blocks) + self.metric.pins.size**1.5
        return 2000 + 2e-4 * factoring + (steps + 6) * (40 + self._step * points)

    def of_solving(self, points: Any) -> Any:
        """Exactly, with a third of the most walls that can be active."""
        size, cells = self.metric.size, self.metric.size * len(self.walls)
        return 4e-4 * size * (cells + size**2) + points * (25 + 3e-4 * cells * min(size, len(self.walls)))

    @property
    def _step(self) -> float:
        return 6e-5 * self.metric.entries + 2e-3 * len(self.walls) + 1e-3 * self.walls.rows.nnz


def nearest(metric: Metric, walls: Walls, points: np.ndarray, ranks: np.ndarray | None = None) -> Projection:
    """For each column, the nearest point within the walls. `ranks` order the coefficients for a `Sweep`."""
    ranks = np.arange(metric.size) if ranks is None else ranks
    result, squares = points.copy(), np.zeros(points.shape[1])
    # No move changes a row of zeros, so it holds for every point or for none.
    is_empty = abs(walls.rows).sum(axis=1) == 0
    if is_empty.any():
        squares[~walls[is_empty].hold_for(points, points)] = np.inf
        walls = walls[~is_empty]
    for own, own_metric, own_walls in _separate(metric, walls):
        outside = np.flatnonzero(~own_walls.contain(points[own]))
        for part in chunks(len(outside), _POINTS_AT_ONCE):
            starts = points[own].take(outside[part], axis=1)
            result[own[:, None], outside[part]], errors = _nearest(own_metric, own_walls, ranks[own], starts)
            squares[outside[part]] += errors**2
    return Projection(result, np.sqrt(squares / metric.size))


def _separate(metric: Metric, walls: Walls) -> list[tuple[np.ndarray, Metric, Walls]]:
    """Groups that no rule compares are separate programmes, which are far cheaper than their sum."""
    whole = [(np.arange(metric.size), metric, walls)]
    if len(metric.blocks) > 1 or len(metric.pins):
        return whole
    touched = abs(walls.rows)
    count, part_of = csgraph.connected_components(sparse.csr_array(metric.blocks[0] != 0) + touched.T @ touched)
    if count == 1:
        return whole
    parts = []
    for own in (np.flatnonzero(part_of == part) for part in range(count)):
        mine = walls[touched[:, own].sum(axis=1) > 0]
        mine = Walls(mine.rows[:, own], mine.lower, mine.upper, mine.leeway)
        parts.append((own, Metric.of(metric.blocks[0][np.ix_(own, own)]), mine))
    return parts


def _nearest(metric: Metric, walls: Walls, ranks: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, and a bound on the length of each one's error."""
    units, (size, count) = np.concatenate([block.diagonal() for block in metric.blocks]) ** -0.5, starts.shape
    metric, starts = metric.in_units_of(units), starts / units[:, None]
    walls = Walls(sparse.csr_array(walls.rows * units), walls.lower, walls.upper, walls.leeway)
    walls = walls.in_units_of(metric.sds(walls.rows))

    work, points, errors = _Work(metric, walls, count), starts.copy(), np.full(count, np.inf)
    left = np.arange(count)
    if work.of_solving(count) > work.of_a_round(_TYPICAL_STEPS, count):
        tolerance = min(NEAR, _NEAR_FOR_A_COEFFICIENT * math.sqrt(size)) * math.sqrt(size)
        splitting, spent = Splitting(metric, walls, ranks, starts, tolerance), 0.0
        while len(left) and spent < work.allowance:
            next_round = work.of_a_round(splitting.steps, len(left))
            # Splitting goes on until it has cost what the exact solver would for the rest.
            if work.of_solving(len(left)) < min(max(next_round, spent * len(left) / count), work.allowance):
                break
            splitting.go_on()
            left, spent = splitting.unsettled, spent + next_round
            if spent > _LONG_WORK and splitting.errors.mean() < tolerance:
                left = left[:0]
        points, errors = splitting.points, splitting.errors
        if (found := np.isfinite(errors)).any():
            # The mean lies inside every wall that any point does.
            points += _MARGIN * (points.mean(axis=1, where=found, keepdims=True) - points)
    left = left[np.argsort(-errors[left], kind="stable")]
    left = left[work.of_solving(np.arange(len(left)) + 1) <= work.allowance]
    if len(left):
        moved, solved = _exactly(metric, walls, starts[:, left])
        points[:, left[solved]], errors[left[solved]] = moved[:, solved], 0
    return points * units[:, None], errors


def _exactly(metric: Metric, walls: Walls, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points, and which of them were found."""
    factor, _ = linalg.cholesky(metric.matrix)
    normals, values = linalg.solve_lower(factor, np.ascontiguousarray(walls.rows.toarray().T)).T, walls.rows @ starts
    points, solved = starts.copy(), np.zeros(starts.shape[1], dtype=bool)
    # Walls that leave no room between them leave none for a margin either.
    for margin in (np.minimum(_MARGIN, (walls.upper - walls.lower) / 2), -walls.leeway / 2):
        left = np.flatnonzero(~solved)
        sides = (side[:, None] - values[:, left] for side in (walls.lower + margin, walls.upper - margin))
        moves, found = shortest_moves(normals, *sides)
        points[:, left] = starts[:, left] + linalg.solve_lower(factor, np.ascontiguousarray(moves), transposed=True)
        solved[left] = found & walls.hold_for(points[:, left], starts[:, left])
        if solved.all():
            break
    return points, solved
