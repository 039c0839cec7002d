"""The nearest sum of splines that obeys, for each draw.

Terms that were moved one by one would no longer fit the rows together. So the distance counts the change of each term
at its nodes and the change of their sum at the rows. ADMM (Boyd et al. 2011) comes near the least such distance for
all draws at once, and a last small programme for each term makes its walls hold exactly.
"""

import attrs
import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.constrain.projection.additive.basis import SumBasis
from cgp.constrain.projection.programme import Walls, nearest

_WORK = 3e10
"""Multiplications for all steps of ADMM together: a few seconds."""
_FEWEST_STEPS, _MOST_STEPS = 15, 200
_STIFFNESS = 0.4
"""A term's walls are scaled to an sd of this times its nodes along an input, which sets ADMM's ρ. Differences of many
coefficients hardly see a smooth change, and need a stiff penalty to undo one."""
_SPANNING_STIFFNESS = 2.0
_RELAXATION = 1.7
_SETTLED = 3e-3
"""ADMM ends when no wall's value changes by this many sd in a step."""
_LEAST_SD = 1e-7
"""As a share of the spread. A weight beyond that would only add rounding error."""
_DRAWS_AT_ONCE = 256


@attrs.frozen(eq=False)
class Distance:
    """|change|² = Σ changeⱼᵀ · blockⱼ · changeⱼ over the terms and the constant, + |pins · change|²."""

    basis: SumBasis
    blocks: list[np.ndarray]
    pins: np.ndarray

    @classmethod
    def of(cls, basis: SumBasis, draws: np.ndarray, design: np.ndarray, spread: float) -> "Distance":
        """Weighed by the precision of the draws: they give way where little is known, and exact data stay."""
        least, blocks, total = (_LEAST_SD * spread) ** 2, [], 0.0
        for piece, centring in zip(basis.pieces, centrings(basis, design), strict=True):
            at_nodes = piece.at_nodes
            variances = ((at_nodes - centring) @ draws[piece.columns]).var(axis=1)
            # Where a centred term crosses 0 it has no variance, but only because it was centred.
            typical = float(np.median(variances)) + least
            blocks.append(at_nodes.T / (variances + typical) @ at_nodes)
            total += typical
        sds = np.sqrt((design @ draws).var(axis=1) + least * np.sum(design**2, axis=1) + linalg.TINY)
        return cls(basis, [*blocks, np.array([[1 / total]])], design / sds[:, None])


def centrings(basis: SumBasis, design: np.ndarray) -> list[np.ndarray]:
    """For each term, what gives its mean over the rows. The data say nothing of a term's own level."""
    values = design[design[:, -1] == 1]
    if not len(values):
        return [np.full(piece.basis.size, 1 / piece.basis.size) for piece in basis.pieces]
    return [values[:, piece.columns].mean(axis=0) for piece in basis.pieces]


def nearest_sums(distance: Distance, walls: list[Walls], spanning: Walls, draws: np.ndarray) -> np.ndarray:
    """The draws within each term's `walls`, and as nearly as ADMM gets within the walls that span terms."""
    pieces, result = distance.basis.pieces, draws.copy()
    is_outside = np.any(spanning.excess(draws) > 0, axis=0)
    for piece, own in zip(pieces, walls, strict=True):
        is_outside |= np.any(own.excess(draws[piece.columns]) > 0, axis=0)
    if not is_outside.any():
        return result
    splitting, outside = _Splitting.of(distance, walls, spanning), np.flatnonzero(is_outside)
    steps = int(np.clip(_WORK / (splitting.work * len(outside)), _FEWEST_STEPS, _MOST_STEPS))
    for columns in np.array_split(outside, -(-len(outside) // _DRAWS_AT_ONCE)):
        result[:, columns] += splitting.changes(draws[:, columns], steps)
    for piece, own, block in zip(pieces, walls, distance.blocks, strict=False):
        if len(own):
            result[piece.columns] = nearest(block, own, result[piece.columns])
    return result


@attrs.frozen(eq=False)
class _Splitting:
    """ADMM in white coordinates, in which its linear system is the identity plus a matrix of low rank."""

    walls: Walls
    """All of them, scaled so that ρ is 1."""
    colouring: sparse.csr_array
    """From white coordinates to coefficients."""
    local: sparse.csr_array
    spanning: np.ndarray
    """The rows of both kinds of walls in white coordinates."""
    stiff: np.ndarray
    """The system's inverse is the identity less stiffᵀ · stiff."""

    @classmethod
    def of(cls, distance: Distance, walls: list[Walls], spanning: Walls) -> "_Splitting":
        scaled, colourings = [], []
        constant = Walls(sparse.csr_array((0, 1)), np.empty(0), np.empty(0))
        nodes = [max(axis.size for axis in each.axes) for each in distance.basis.bases]
        for block, own, count in zip(distance.blocks, [*walls, constant], [*nodes, 1], strict=True):
            rows = own.rows.toarray()
            sds = np.linalg.norm(rows @ _colouring(block), axis=1) / (_STIFFNESS * count)
            rows /= sds[:, None]
            scaled.append(Walls(sparse.csr_array(rows), own.lower / sds, own.upper / sds))
            colourings.append(_colouring(block + rows.T @ rows))
        colouring = sparse.csr_array(sparse.block_diag(colourings))
        local = Walls(
            sparse.csr_array(sparse.block_diag([each.rows for each in scaled])),
            np.concatenate([each.lower for each in scaled]),
            np.concatenate([each.upper for each in scaled]),
        )
        pins, across = distance.pins @ colouring, (spanning.rows @ colouring).toarray()
        stiff = _stiff(pins)
        if len(spanning):
            sds = np.linalg.norm(across, axis=1)
            sds = np.sqrt(np.maximum(sds**2 - np.sum((across @ stiff.T) ** 2, axis=1), 1e-8 * sds**2) + linalg.TINY)
            sds /= _SPANNING_STIFFNESS
            spanning = Walls(sparse.csr_array(spanning.rows / sds[:, None]), spanning.lower / sds, spanning.upper / sds)
            across /= sds[:, None]
            stiff = _stiff(np.vstack([pins, across]))
        # Single precision halves the time, and the last step is exact whatever this one leaves.
        single = [each.astype(np.float32) for each in (sparse.csr_array(local.rows @ colouring), across, stiff)]
        return cls(local + spanning, colouring, *single)

    @property
    def work(self) -> int:
        """Multiplications for one step of one draw. A sparse one counts as ten."""
        return 2 * (self.stiff.size + self.spanning.size + 10 * self.local.nnz)

    def changes(self, draws: np.ndarray, steps: int) -> np.ndarray:
        """What to add to each draw."""
        values, count = self.walls.rows @ draws, self.local.shape[0]
        lower, upper = ((side[:, None] - values).astype(np.float32) for side in (self.walls.lower, self.walls.upper))
        transposed, state = sparse.csr_array(self.local.T), np.zeros_like(lower)
        for _ in range(steps):
            allowed = np.clip(state, lower, upper)
            pulls = 2 * allowed - state
            white = transposed @ pulls[:count] + self.spanning.T @ pulls[count:]
            white -= self.stiff.T @ (self.stiff @ white)
            gaps = np.vstack([self.local @ white, self.spanning @ white]) - allowed
            state += _RELAXATION * gaps
            if np.abs(gaps).max() < _SETTLED:
                break
        return self.colouring @ white.astype(float)


def _colouring(metric: np.ndarray) -> np.ndarray:
    """C such that Cᵀ · metric · C is the identity."""
    return linalg.solve_lower(linalg.cholesky(metric)[0], np.eye(len(metric)), transposed=True)


def _stiff(rows: np.ndarray) -> np.ndarray:
    """S such that the inverse of I + rowsᵀ · rows is I - Sᵀ · S."""
    rows = np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows
    return linalg.solve_lower(linalg.cholesky(rows @ rows.T + np.eye(len(rows)))[0], np.ascontiguousarray(rows))
