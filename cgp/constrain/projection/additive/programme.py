"""The nearest sum of splines that obeys, for each draw.

Terms that were moved one by one would no longer fit the rows together. So the distance counts the change of each term
at its nodes and the change of their sum at the rows.
"""

import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.constrain.projection.additive.basis import SumBasis
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.programme import Projection, nearest
from cgp.constrain.projection.walls import Walls

_LEAST_SD = 1e-6
"""As a share of the terms' posterior sd. A weight beyond that would only add rounding error."""
_ROUNDING = 1e-15
"""Of a draw, as a share of its largest coefficient."""


def metric_of(basis: SumBasis, draws: np.ndarray, design: np.ndarray) -> Metric:
    """A block for each term and for the constant, and a pin for each row, weighed by the precision of the draws."""
    parts = zip(basis.pieces, centrings(basis, design), strict=True)
    variances = [((piece.at_nodes - centring) @ draws[piece.columns]).var(axis=1) for piece, centring in parts]
    # Where a centred term crosses 0 it has no variance, but only because it was centred.
    typical = np.array([np.median(each) for each in variances])
    least = _LEAST_SD**2 * typical.sum() + (_ROUNDING * np.abs(draws).max()) ** 2 + 1e-200
    terms = zip(basis.pieces, variances, typical + least, strict=True)
    blocks = [piece.at_nodes.T / (own + floor) @ piece.at_nodes for piece, own, floor in terms]
    sds = np.sqrt((design @ draws).var(axis=1) + least * np.sum(design**2, axis=1) + linalg.TINY)
    return Metric([*blocks, np.array([[1 / np.sum(typical + least)]])], design / sds[:, None])


def centrings(basis: SumBasis, design: np.ndarray) -> list[np.ndarray]:
    """For each term, what gives its mean over the rows. The data say nothing of a term's own level."""
    values = design[design[:, -1] == 1]
    if not len(values):
        return [np.full(piece.basis.size, 1 / piece.basis.size) for piece in basis.pieces]
    return [values[:, piece.columns].mean(axis=0) for piece in basis.pieces]


def nearest_sums(
    metric: Metric, walls: list[Walls], ranks: np.ndarray, spanning: Walls, draws: np.ndarray
) -> Projection:
    """The draws within each term's `walls`, and within those that span terms unless their errors are infinite."""
    walls = [*walls, Walls.none(1)]
    rows = sparse.csr_array(sparse.block_diag([each.rows for each in walls]))
    local = Walls(rows, np.concatenate([each.lower for each in walls]), np.concatenate([each.upper for each in walls]))
    moved = nearest(metric, local + spanning, draws, ranks)
    if (failed := np.isinf(moved.errors)).any():
        # The guarantee does not wait for the rest: a small programme for each term makes its own walls hold.
        for block, own, run in zip(metric.blocks, walls, metric.runs, strict=True):
            moved.points[run, failed] = nearest(Metric.of(block), own, moved.points[run, failed]).mended()[0]
    return moved
