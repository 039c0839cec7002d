"""How long a move of some coefficients is, in posterior standard deviations."""

import functools
import itertools

import attrs
import numpy as np
from scipy import linalg as dense
from scipy import sparse

from cgp import linalg

_NEGLIGIBLE = 1e-18
"""Entries below this share of the largest would be subnormal in single precision, which slows a product many times."""


@attrs.frozen(eq=False)
class Metric:
    """|move|² = Σ moveⱼᵀ · blockⱼ · moveⱼ over runs of the coefficients, + |pins · move|²."""

    blocks: list[np.ndarray]
    pins: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Metric":
        """One block, and no pins."""
        return cls([matrix], np.empty((0, len(matrix))))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.pins.shape[1]

    @property
    def runs(self) -> list[slice]:
        """The coefficients of each block."""
        return list(itertools.starmap(slice, itertools.pairwise([0, *self._ends.tolist()])))

    @property
    def entries(self) -> int:
        """The multiplications in one product with its inverse. Those in small blocks take thrice as long."""
        own = sum(block.size for block in self.blocks) * (1 if len(self.blocks) == 1 else 3)
        return own + 2 * min(self.pins.size, self.size**2)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """All of it as one block."""
        return dense.block_diag(*self.blocks) + self.pins.T @ self.pins

    @functools.cached_property
    def inverse(self) -> "Inverse":
        """By Woodbury's identity."""
        roots = [linalg.inverse_factor(block) for block in self.blocks]
        absorbing = _absorbing(_times(roots, self.pins.T).T)
        pinned = _times([root.T for root in roots], absorbing.T).T
        return Inverse([root.T @ root for root in roots], np.ascontiguousarray(pinned))

    def in_units_of(self, units: np.ndarray) -> "Metric":
        """For the coefficients over their units."""
        own = [units[run] for run in self.runs]
        return Metric([block * u * u[:, None] for block, u in zip(self.blocks, own, strict=True)], self.pins * units)

    def squares(self, moves: np.ndarray) -> np.ndarray:
        """The squared length of each column."""
        return np.einsum("ij,ij->j", moves, _times(self.blocks, moves)) + np.sum((self.pins @ moves) ** 2, axis=0)

    def sds(self, rows: sparse.csr_array) -> np.ndarray:
        """The most that each row's value can change in a move of length 1."""
        blocks = self.inverse.own
        inverse = blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))
        own = np.asarray(rows.multiply(rows @ inverse).sum(axis=1))
        return np.sqrt(np.maximum(own - np.sum((rows @ self.inverse.pinned.T) ** 2, axis=1), 1e-14 * own) + linalg.TINY)

    def plus(self, rows: sparse.csr_array) -> "Metric":
        """With |rows · move|² added."""
        if len(self.blocks) == 1:
            return Metric([self.blocks[0] + (rows.T @ rows).toarray()], self.pins)
        ends = (each.reduceat(rows.indices, rows.indptr[:-1]) for each in (np.minimum, np.maximum))
        spans = np.not_equal(*(np.searchsorted(self._ends, end, side="right") for end in ends))
        local = rows[~spans]
        gram, sizes = sparse.coo_array(local.T @ local), np.array([len(block) for block in self.blocks])
        # Each row of the blocks is laid after the last, since slicing a sparse matrix for each of them is slow.
        widths, starts = np.repeat(sizes, sizes), np.repeat(self._ends - sizes, sizes)
        flat = np.concatenate([block.ravel() for block in self.blocks])
        flat[(np.cumsum(widths) - widths - starts)[gram.row] + gram.col] += gram.data
        blocks = [
            each.reshape(size, size) for each, size in zip(np.split(flat, np.cumsum(sizes**2)), sizes, strict=False)
        ]
        return Metric(blocks, np.vstack([self.pins, rows[spans].toarray()]))

    @property
    def _ends(self) -> np.ndarray:
        return np.cumsum([len(block) for block in self.blocks])


@attrs.frozen(eq=False)
class Inverse:
    """own - pinnedᵀ · pinned: what turns forces into the move at which the metric balances them."""

    own: list[np.ndarray]
    """Its blocks."""
    pinned: np.ndarray

    def __matmul__(self, forces: np.ndarray) -> np.ndarray:
        moves = _times(self.own, forces)
        if len(self.pinned):
            moves -= self.pinned.T @ (self.pinned @ forces)
        return moves

    def astype(self, precision: type) -> "Inverse":
        """In another precision."""
        least = _NEGLIGIBLE * max(block.max() for block in self.own)
        *own, pinned = ((each * (abs(each) > least)).astype(precision) for each in (*self.own, self.pinned))
        return Inverse(own, pinned)


def _times(blocks: list[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """The product with the matrix that has those blocks on its diagonal."""
    result, start = np.empty(columns.shape, np.result_type(blocks[0], columns)), 0
    for block in blocks:
        run, start = slice(start, start + len(block)), start + len(block)
        np.matmul(block, columns[run], out=result[run])
    return result


def _absorbing(rows: np.ndarray) -> np.ndarray:
    """S such that the inverse of I + rowsᵀ · rows is I - Sᵀ · S."""
    rows = np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows
    return linalg.solve_lower(linalg.cholesky(rows @ rows.T + np.eye(len(rows)))[0], np.ascontiguousarray(rows))
