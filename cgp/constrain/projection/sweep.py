"""A cheap way into the walls for points that are nearly there, such as a running maximum is for a rising sequence.

The coefficients are visited in order, and each is clipped to what its walls allow, given those before it. That
changes a point only where it crosses a wall. It fails where two walls leave a coefficient no value.
"""

import itertools

import attrs
import numpy as np
from scipy import sparse

from cgp.constrain.projection.walls import Walls, scaled


@attrs.frozen(eq=False)
class Sweep:
    """Stages of walls that can be mended at once."""

    stages: list[tuple[np.ndarray, sparse.csr_array, np.ndarray, np.ndarray]]
    """Each has the coefficients that it changes, and for each of those a wall in which it has the weight 1."""

    @classmethod
    def of(cls, walls: Walls, ranks: np.ndarray) -> "Sweep":
        """For the walls without leeway. `ranks` are the coefficients' places in the order."""
        walls = walls[walls.leeway == 0]
        rows = walls.rows
        owners = np.repeat(np.arange(len(walls)), np.diff(rows.indptr))
        last = np.lexsort((ranks[rows.indices], owners))[rows.indptr[1:] - 1]
        pivots, weights = rows.indices[last], rows.data[last]
        # A wall waits for every earlier change to a coefficient that it reads.
        ready, turns = [0] * len(ranks), np.empty(len(walls), dtype=int)
        columns, starts = rows.indices.tolist(), rows.indptr.tolist()
        for wall in np.argsort(ranks[pivots], kind="stable").tolist():
            turns[wall] = ready[pivots[wall]] = 1 + max(
                ready[each] for each in columns[starts[wall] : starts[wall + 1]]
            )
        order = np.argsort(turns, kind="stable")
        rows, pivots = scaled(rows, 1 / weights)[order], pivots[order]
        lower, upper = np.sort([walls.lower / weights, walls.upper / weights], axis=0)[:, order, None]
        runs = itertools.starmap(slice, itertools.pairwise(np.cumsum(np.bincount(turns))))
        return cls([(pivots[run], rows[run], lower[run], upper[run]) for run in runs])

    def mend(self, points: np.ndarray) -> None:
        """Change each column in place."""
        for pivots, rows, lower, upper in self.stages:
            values = rows @ points
            points[pivots] += np.minimum(np.maximum(values, lower), upper) - values
