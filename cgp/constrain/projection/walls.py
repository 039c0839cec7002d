"""Linear conditions on the coefficients of a spline."""

import attrs
import numpy as np
from scipy import sparse

_ROUNDING = 1e-12
"""A wall may be crossed by this share of the terms that it sums."""


@attrs.frozen(eq=False)
class Walls:
    """lower <= rows · x <= upper."""

    rows: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    leeway: np.ndarray = attrs.field(default=attrs.Factory(lambda self: np.zeros(len(self)), takes_self=True))
    """How far each may be crossed. One that a guarantee rests on has none."""

    @classmethod
    def none(cls, size: int) -> "Walls":
        """No condition on that many coefficients."""
        return cls(sparse.csr_array((0, size)), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: np.ndarray) -> "Walls":
        return Walls(self.rows[chosen], self.lower[chosen], self.upper[chosen], self.leeway[chosen])

    def __add__(self, other: "Walls") -> "Walls":
        if not len(self):
            return other
        sides = np.hstack([[each.lower, each.upper, each.leeway] for each in (self, other)])
        return Walls(sparse.csr_array(sparse.vstack([self.rows, other.rows])), *sides)

    def in_units_of(self, units: np.ndarray) -> "Walls":
        """The same conditions, each divided by its unit."""
        return Walls(scaled(self.rows, 1 / units), self.lower / units, self.upper / units, self.leeway / units)

    def excess(self, points: np.ndarray) -> np.ndarray:
        """How far each point, a column, lies beyond each wall. It is negative inside."""
        values = self.rows @ points
        return np.maximum(self.lower[:, None] - values, values - self.upper[:, None])

    def contain(self, points: np.ndarray, allowed: np.ndarray | float = 0.0) -> np.ndarray:
        """Which points cross no wall by more than is `allowed`."""
        values = self.rows @ points
        return np.all((values >= (self.lower - allowed)[:, None]) & (values <= (self.upper + allowed)[:, None]), axis=0)

    def hold_for(self, points: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Which points lie within all walls, but for their leeway and the rounding of a move from `starts`."""
        sizes = np.maximum(np.abs(points), np.abs(starts)).max(axis=1)
        return self.contain(points, self.leeway + _ROUNDING * (abs(self.rows) @ sizes))


def scaled(rows: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """Each row times its factor."""
    entries = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((entries, rows.indices, rows.indptr), shape=rows.shape)
