"""The nearest point within some walls, for each of many points: quadratic programmes that share their matrices."""

import attrs
import daqp
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from cgp import linalg
from cgp.constrain.projection import splitting
from cgp.errors import CGPError

_LARGEST_EXACT = 140
"""An active-set solver's time grows with the cube of the unknowns, and beyond this many, splitting is quicker."""
_MARGIN = 1e-7
"""Points are kept this many sd inside a wall, so that rounding never shows them outside."""
_TOLERANCE = 1e-9
_PARALLEL = 1e-15
"""Exact rows on a plateau make walls all but parallel, which DAQP's own threshold would take for a contradiction."""
_ROUNDING = 1e-11
"""A wall may be crossed by this share of the terms that it sums."""
_MOST_FAILURES = 0.05
_INFINITE = 1e30
"""DAQP's own infinity."""
_STEPS_FOR_A_WALL = 20


class Unsolved(CGPError):
    """No point was found within the walls."""


@attrs.frozen(eq=False)
class Walls:
    """lower <= rows · x <= upper."""

    rows: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: np.ndarray) -> "Walls":
        return Walls(self.rows[chosen], self.lower[chosen], self.upper[chosen])

    def __add__(self, other: "Walls") -> "Walls":
        rows = sparse.csr_array(sparse.vstack([self.rows, other.rows]))
        return Walls(rows, np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def excess(self, points: np.ndarray) -> np.ndarray:
        """How far each point, a column, lies beyond each wall. It is negative inside."""
        values = self.rows @ points
        return np.maximum(self.lower[:, None] - values, values - self.upper[:, None])

    def hold_for(self, points: np.ndarray) -> np.ndarray:
        """Which points lie within all walls, but for rounding."""
        rounding = _ROUNDING * abs(self.rows).sum(axis=1)[:, None] * np.abs(points).max(axis=0)
        return np.all(self.excess(points) <= rounding, axis=0)


def nearest(metric: np.ndarray, walls: Walls, points: np.ndarray) -> np.ndarray:
    """For each column x, the y within the walls that makes (y - x)ᵀ · metric · (y - x) least."""
    result = points.copy()
    touched = abs(walls.rows)
    count, part_of = csgraph.connected_components(sparse.csr_array(metric != 0) + touched.T @ touched, directed=False)
    # Groups that no rule compares are separate programmes, which are far cheaper than their sum.
    for part in range(count):
        own = np.flatnonzero(part_of == part)
        mine = walls[touched[:, own].sum(axis=1) > 0]
        mine = Walls(mine.rows[:, own], mine.lower, mine.upper)
        outside = np.flatnonzero(np.any(mine.excess(points[own]) > 0, axis=0))
        if len(outside):
            result[np.ix_(own, outside)] = _nearest(metric[np.ix_(own, own)], mine, points[np.ix_(own, outside)])
    return result


def shortest_moves(normals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of the bounds, the shortest z with lower <= normals · z <= upper, and whether there is one."""
    size, lengths = normals.shape[1], np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    lower, upper = (np.ascontiguousarray(np.clip(side.T / lengths, -_INFINITE, _INFINITE)) for side in (lower, upper))
    moves, solved = np.zeros((len(lower), size)), np.ones(len(lower), dtype=bool)
    solver, inactive = daqp.Model(), np.zeros(len(lengths), dtype=np.intc)
    solver.settings = {
        "primal_tol": _TOLERANCE,
        "sing_tol": _PARALLEL,
        "zero_tol": _PARALLEL,
        "iter_limit": _STEPS_FOR_A_WALL * len(lengths) + 100,
    }
    wide = np.ones(len(lengths))
    solver.setup(np.eye(size), np.zeros(size), np.ascontiguousarray(normals / lengths[:, None]), wide, -wide, inactive)
    for index in np.flatnonzero(np.any((lower > 0) | (upper < 0), axis=1)):
        # Each starts from no active wall, so that its result does not depend on the ones before it.
        is_set = solver.update(bupper=upper[index], blower=lower[index], sense=inactive.copy()) >= 0
        moves[index], _, outcome, _ = solver.solve() if is_set else (0, 0, -1, None)
        solved[index] = outcome > 0
    return moves.T, solved


def mended(points: np.ndarray, solved: np.ndarray, runs: int = 1) -> np.ndarray:
    """With a neighbour in the place of each of the few columns that were not solved, from its own of `runs` parts."""
    parts = np.split(np.arange(len(solved)), runs)
    if np.mean(~solved) > _MOST_FAILURES or not all(solved[part].any() for part in parts):
        raise Unsolved(
            f"{np.sum(~solved)} of {len(solved)} draws could not be moved to obey the constraints. "
            "See whether those contradict each other, or use method='truncation'."
        )
    good = [part[solved[part]] for part in parts]
    return points[
        :, np.concatenate([own[np.searchsorted(own, part) % len(own)] for own, part in zip(good, parts, strict=True)])
    ]


def _nearest(metric: np.ndarray, walls: Walls, points: np.ndarray) -> np.ndarray:
    factor, _ = linalg.cholesky(metric)
    normals = linalg.solve_lower(factor, np.ascontiguousarray(walls.rows.toarray().T)).T
    sds = np.linalg.norm(normals, axis=1)
    if len(metric) > _LARGEST_EXACT:
        result, solved = splitting.nearest(metric, walls.rows, walls.lower, walls.upper, sds, points)
        return mended(result, solved & walls.hold_for(result))
    values = walls.rows @ points
    for margin in (np.minimum(_MARGIN * sds, (walls.upper - walls.lower) / 2), 0):
        moves, solved = shortest_moves(
            normals, (walls.lower + margin)[:, None] - values, (walls.upper - margin)[:, None] - values
        )
        result = points + linalg.solve_lower(factor, np.ascontiguousarray(moves), transposed=True)
        solved &= walls.hold_for(result)
        # Walls that leave no room between them leave none for a margin either.
        if np.mean(~solved) <= _MOST_FAILURES:
            break
    return mended(result, solved)
