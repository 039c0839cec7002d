"""Exact projections, one at a time, by the dual active-set solver DAQP."""

import daqp
import numpy as np

_TOLERANCE = 1e-9
_PARALLEL = 1e-15
"""Exact rows on a plateau make walls all but parallel, which DAQP's own threshold would take for a contradiction."""
_INFINITE = 1e30
"""DAQP's own infinity."""
_STEPS_FOR_A_WALL = 20
"""It takes one or two. A solve that reaches this many is cycling, and counts as failed."""
_FAILURES_IN_A_ROW = 8
"""If the first draws all fail, the walls leave no room for the others either."""


def shortest_moves(normals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of the bounds, the shortest z with lower <= normals · z <= upper, and whether it was found."""
    size, lengths = normals.shape[1], np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    lower, upper = (np.ascontiguousarray(np.clip(side.T / lengths, -_INFINITE, _INFINITE)) for side in (lower, upper))
    moves, solved = np.zeros((len(lower), size)), np.all((lower <= 0) & (upper >= 0), axis=1)
    solver, inactive = daqp.Model(), np.zeros(len(lengths), dtype=np.intc)
    solver.settings = {
        "primal_tol": _TOLERANCE,
        "sing_tol": _PARALLEL,
        "zero_tol": _PARALLEL,
        "iter_limit": _STEPS_FOR_A_WALL * len(lengths) + 100,
    }
    wide = np.ones(len(lengths))
    solver.setup(np.eye(size), np.zeros(size), np.ascontiguousarray(normals / lengths[:, None]), wide, -wide, inactive)
    for tried, index in enumerate(np.flatnonzero(~solved)):
        if tried == _FAILURES_IN_A_ROW and not solved.any():
            break
        # Each starts from no active wall, so that its result does not depend on the ones before it.
        is_set = solver.update(bupper=upper[index], blower=lower[index], sense=inactive.copy()) >= 0
        moves[index], _, outcome, _ = solver.solve() if is_set else (0, 0, -1, None)
        solved[index] = outcome > 0
    return moves.T, solved
