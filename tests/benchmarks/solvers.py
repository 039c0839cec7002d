"""The projection's solver beside DAQP alone, and OSQP if it is installed: python -m tests.benchmarks.solvers"""

import importlib.util
import time
from unittest import mock

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import cgp
from cgp.constrain.projection import programme, spline_fit
from tests.benchmarks.beside_release import WORKS, generated
from tests.benchmarks.harness import options, quietly, row

SAMPLE = 24
"""The libraries take one draw at a time, so they are timed on a few."""


def programme_of(work):
    """The arguments of the last projection in a default fit."""
    X, y, _, _ = generated(work, 0)
    with mock.patch.object(spline_fit, "nearest", wraps=programme.nearest) as nearest:
        quietly(cgp.GP([f"D[x{axis}] f >= 0" for axis in range(work.inputs)]).fit, X, y, seed=0)
    return nearest.call_args.args


def by_daqp(metric, walls, points):
    return programme._exactly(metric, walls, points)[0]


def by_osqp(metric, walls, points):
    """At its default tolerances, with one factorisation, and each draw started from the last."""
    import osqp

    solver, moves = osqp.OSQP(), []
    matrices = sparse.csc_matrix(metric.matrix), np.zeros(metric.size), sparse.csc_matrix(walls.rows)
    solver.setup(*matrices, walls.lower, walls.upper, verbose=False)
    for values in (walls.rows @ points).T:
        solver.update(l=walls.lower - values, u=walls.upper - values)
        moves.append(solver.solve().x.copy())
    return points + np.transpose(moves)


def timed(solve, metric, walls, points):
    start = time.process_time()
    return solve(metric, walls, points), 1000 * (time.process_time() - start) / points.shape[1]


if __name__ == "__main__":
    row("work", "coefficients", "solver", "ms for a draw", "distance from DAQP's, in sd", "share that obey")
    for name in options(__doc__, 1, ["1x60", "2x35", "3x45"]).cases:
        metric, walls, points, ranks = programme_of(WORKS[name])
        some = slice(None, None, points.shape[1] // SAMPLE)
        with threadpool_limits(1):
            ours, cost = timed(lambda *each, ranks=ranks: programme.nearest(*each, ranks).points, metric, walls, points)
            runs = {"cgp": (ours[:, some], cost), "DAQP": timed(by_daqp, metric, walls, points[:, some])}
            if importlib.util.find_spec("osqp"):
                runs["OSQP"] = timed(by_osqp, metric, walls, points[:, some])
        for solver, (moved, cost) in runs.items():
            distance = np.sqrt(np.mean(metric.squares(moved - runs["DAQP"][0])) / metric.size)
            row(name, metric.size, solver, cost, distance, np.mean(walls.hold_for(moved, points[:, some])))
