"""A truncated normal as a chain of one-dimensional ones, least probable first (Genz 1992)."""

import attrs
import numpy as np

from cgp.sampling.univariate import log_mass, moments


@attrs.frozen(eq=False)
class Ordered:
    """Standard normal z with lower <= unit · z <= upper, where `unit` is lower triangular with a diagonal of ones."""

    order: np.ndarray
    unit: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    inside: np.ndarray
    """A z strictly inside the box."""
    box: tuple[np.ndarray, np.ndarray]
    mean: np.ndarray
    factor: np.ndarray
    """Takes z to the deviations from the mean, in the problem's own order and units."""

    def points(self, z: np.ndarray) -> np.ndarray:
        """(d, n) values of z as (n, d) points of the problem."""
        points = z.T @ self.factor.T
        points += self.mean
        return np.clip(points, *self.box, out=points)


def ordered(
    mean: np.ndarray, cov: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, keep_order: bool = False
) -> Ordered:
    """Factor `cov`, taking at each step the variable that is least likely to be within its bounds."""
    size, box, lower, upper = len(cov), (lower, upper), lower - mean, upper - mean
    columns, inside, order = np.zeros((size, size)), np.zeros(size), np.zeros(size, dtype=int)
    remaining, shift, waiting = cov.diagonal().copy(), np.zeros(size), np.ones(size, dtype=bool)
    floor = 1e-15 * cov.diagonal()
    for step in range(size):
        spread = np.sqrt(np.maximum(remaining, floor))
        low, high = (lower - shift) / spread, (upper - shift) / spread
        chosen = step if keep_order else np.where(waiting, log_mass(low, high), np.inf).argmin()
        order[step], waiting[chosen] = chosen, False
        column = (cov[chosen] - columns[:step, chosen] @ columns[:step]) * waiting / spread[chosen]
        column[chosen] = spread[chosen]
        columns[step], inside[step] = column, moments(low[chosen, None], high[chosen, None])[0][0]
        remaining -= column**2 * waiting
        shift += column * inside[step] * waiting
    factor = columns.T[order]
    scale = factor.diagonal()
    return Ordered(
        order, factor / scale[:, None], lower[order] / scale, upper[order] / scale, inside, box, mean, columns.T
    )
