"""The few factorisations and solves that everything else rests on."""

import itertools
from collections.abc import Iterator

import daqp
import numpy as np
from scipy import optimize
from scipy.linalg import blas, lapack

from cgp.errors import CGPError

TINY = 1e-290
"""Added to a variance that may be 0, so that it can be divided by."""
_JITTERS = (0.0, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)
_FAR = 1e30
"""The active-set solver's infinity."""
_ACTIVE_SET_TOLERANCE = 1e-10
"""As a share of the highest wall. It must stay well below the slack of a constraint."""
_RESCALINGS = 6
"""Each can find a solution 1e7 times longer, so two exhaust the digits of a float. The rest are second tries."""
_WELL_SCALED, _RESOLVED = 1e-4, 1e-14
"""The last residual of a least-distance problem: above the first it leaves 12 digits, and below the second none."""
_BREACH = 1e-6
"""How far a solution may lie beyond a wall, as a share of its length. Rounding leaves up to about 1e-9."""


class NotSolved(CGPError):
    """A quadratic programme without a solution, or too near to that for floating point."""


class NotPositiveDefinite(CGPError):
    """A matrix that no small jitter turns into a covariance."""


def cholesky(matrix: np.ndarray, scale: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """The lower Cholesky factor, and the jitter that it took, as a share of `scale` (by default the diagonal)."""
    if not len(matrix):
        return matrix, 0.0
    for jitter in _JITTERS:
        padded = matrix + np.diag(jitter * (matrix.diagonal() if scale is None else scale)) if jitter else matrix
        upper, failed = lapack.dpotrf(padded.T)
        if not failed and np.isfinite(upper.diagonal()).all():
            return upper.T, jitter
    raise NotPositiveDefinite("A covariance matrix is not positive definite, even with jitter.")


def low_rank_root(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Q with Q · Qᵀ = matrix, by pivoted Cholesky, for a singular covariance whose rounding error is set by `scale`."""
    if not len(matrix):
        return matrix
    unit = np.sqrt(np.maximum(scale, 1e-280))
    upper, order, rank, _ = lapack.dpstrf((matrix / unit / unit[:, None]).T, tol=1e-14, overwrite_a=True)
    return np.triu(upper[:rank]).T[np.argsort(order)] * unit[:, None]


def pivots(matrix: np.ndarray) -> np.ndarray:
    """The rows of a covariance, each the one with most variance left given those before, as far as any is left."""
    _, order, rank, _ = lapack.dpstrf(matrix.T, tol=TINY)
    return order[:rank] - 1


def solve_lower(factor: np.ndarray, right: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    """factor⁻¹ · right, or factor⁻ᵀ · right. Solving the transposed system spares BLAS a copy of C-ordered arrays."""
    if not right.size:
        return np.zeros(right.shape)
    return blas.dtrsm(1.0, factor.T, right.reshape(len(right), -1).T, side=1, trans_a=transposed).T.reshape(right.shape)


def inverse_from(factor: np.ndarray) -> np.ndarray:
    """The inverse of factor · factorᵀ."""
    if not len(factor):
        return factor
    half = lapack.dpotri(factor.T)[0]
    return half + half.T - np.diag(half.diagonal())


def inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor."""
    return lapack.dtrtri(cholesky(matrix)[0].T)[0].T


def least_norm(factor: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The shortest z with lower <= factor · z <= upper, or an error if none is found. No solver's word is taken."""
    walls, heights = np.vstack([factor, -factor]), np.concatenate([lower, -upper])
    finite = np.isfinite(heights)
    lengths = np.maximum(np.linalg.norm(walls[finite], axis=1), np.sqrt(TINY))
    walls, heights = walls[finite] / lengths[:, None], heights[finite] / lengths
    size = heights.max(initial=0)
    if size <= 0:
        return np.zeros(factor.shape[1])
    heights = np.maximum(heights / size, -_FAR)
    for point in itertools.chain(_by_active_set(walls, heights), _by_least_squares(walls, heights)):
        if (heights - walls @ point).max() <= _BREACH * np.linalg.norm(point):
            return size * point
    raise NotSolved("The quadratic programme for the mode was not solved: its bounds leave no room, within rounding.")


def _by_active_set(walls: np.ndarray, heights: np.ndarray) -> Iterator[np.ndarray]:
    """The quick way. It squares the condition number, so it gives up on walls that nearly repeat each other."""
    count, size = walls.shape
    point, _, status, _ = daqp.solve(
        np.eye(size), np.zeros(size), walls, np.full(count, _FAR), heights, primal_tol=_ACTIVE_SET_TOLERANCE
    )
    if status > 0:
        yield point


def _by_least_squares(walls: np.ndarray, heights: np.ndarray) -> Iterator[np.ndarray]:
    """Lawson and Hanson's LDP, at one scale after another: it loses digits unless |z| is near that scale."""
    target, scale = np.append(np.zeros(walls.shape[1]), 1), 1.0
    for _ in range(_RESCALINGS):
        system = np.vstack([walls.T, heights / scale])
        try:
            weights = optimize.nnls(system, target, maxiter=30 * len(heights) + 100)[0]
        except RuntimeError:
            return
        residual = system @ weights - target
        share = -residual[-1]  # 1 / (1 + |z / scale|²)
        if share > _WELL_SCALED:
            yield residual[:-1] / share * scale
        # Where nnls has stopped short of the optimum, any other scale takes it along another path.
        scale *= max(2, max(share, _RESOLVED) ** -0.5)


def rms(values: np.ndarray) -> float:
    """The root mean square, or 0 of no values."""
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
