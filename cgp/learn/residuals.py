"""Tests of a fit's residuals: for structure that it missed, and for a spread or tails that its noise does not have."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import spatial, special

from cgp.kernels.warped import Warped
from cgp.learn import pseudo_data
from cgp.learn.pilot import Pilot
from cgp.learn.pseudo_data import Forecasts
from cgp.solver.problem import Model
from cgp.solver.scatter import Tilt

SUSPICIOUS, PLAIN = 3.5, 6.0
"""Scores of structure at which a fit tries again, and at which it warns."""

_FEWEST_ROWS = 30
_NEIGHBOURS = 20_000
"""Of more rows only so many are paired with their nearest neighbours. The cells see all of them."""
_FEWEST_ROWS_IN_A_CELL, _LEAST_EVENTS = 12, 5.0
"""The mean of a cell is nearly normal from so many rows, and from so many expected events."""
_MOST_JOINT_INPUTS = 3
_CLIPPED = 3.0
"""In sd. A gross error counts for no more than this in a test of the spread."""
_LEAST_LEVERAGE_LEFT = 0.25
"""A row whose miss is mostly the forecast's own error says nothing of the noise."""


def misses(pilot: Pilot, model: Model, found: Forecasts) -> tuple[np.ndarray, np.ndarray]:
    """Those of `pseudo_data.misses`, with the long tail of a skewed reading drawn in to a normal one."""
    errors, variances = pseudo_data.misses(pilot, model, found)
    scatter = model.problem.scatter
    if scatter.skew:
        sd = np.sqrt(pseudo_data.noise_of_rows(pilot, model))
        errors = np.where(errors > 0, np.minimum(errors, scatter.score(np.abs(errors), pilot.sizes, sd)), errors)
    return errors, variances


class Structure(NamedTuple):
    """How far residuals agree with their neighbours'."""

    score: float
    """In standard errors."""
    widths: dict[int, float]
    """Of the cells in which they agree most, along each warped input; or none, if it is nearest neighbours that do."""


@attrs.frozen(eq=False)
class Residuals:
    """Of the rows that were read as they are, and kept."""

    model: Model
    points: np.ndarray
    scores: np.ndarray
    """Each row's miss of the forecast from the others, in its sd."""
    normal_scores: np.ndarray
    """The same, less any skew."""
    sizes: np.ndarray
    information: np.ndarray
    """The precision of each row that is a share or a count, and otherwise 1."""
    noise_shares: np.ndarray
    """The share of each miss's variance that is noise."""

    @classmethod
    def of(cls, pilot: Pilot, model: Model, found: Forecasts) -> "Residuals":
        """Under a model that was fitted to the pilot's rows."""
        used = (pilot.weights > 0) & (pilot.rows.censored == 0) & (pilot.rows.variances > 0)
        (errors, variances), normal = pseudo_data.misses(pilot, model, found), misses(pilot, model, found)[0]
        information, sd = 1 / np.where(pilot.fixed > 0, pilot.fixed, 1), np.sqrt(1 + variances)
        columns = pilot.rows.points, errors / sd, normal / sd, pilot.sizes, information, 1 / sd**2
        return cls(model, *(column if used.all() else column[used] for column in columns))

    @property
    def can_show_noise(self) -> bool:
        """Whether there are enough rows, with additive errors that the fit does not simply follow."""
        family = self.model.problem.family
        return int(np.sum(self.noise_shares > _LEAST_LEVERAGE_LEFT)) >= _FEWEST_ROWS and not (family and family.link)

    def structure(self) -> Structure:
        """The stronger of two tests: of nearest neighbours, and of the means of cells of any size."""
        problem, kernel = self.model.problem, self.model.theta.kernel
        if len(self.scores) < _FEWEST_ROWS or problem.scatter.along is not None:
            return Structure(0.0, {})
        points = kernel.moved(self.points) if isinstance(kernel, Warped) else self.points
        points = (points - points.min(axis=0)) / problem.scales.widths
        scores = self.scores * np.sqrt(self.noise_shares)
        numeric = [axis for axis in range(problem.inputs) if axis not in problem.group_axes and points[:, axis].any()]
        grids = [[axis] for axis in numeric] + [numeric] * (1 < len(numeric) <= _MOST_JOINT_INPUTS)
        found = [self._of_cells(points, scores, axes) for axes in grids]
        are_counts = bool(problem.family and problem.family.link)
        neighbours = _of_neighbours(points[:_NEIGHBOURS], scores[:_NEIGHBOURS], are_counts=are_counts)
        return max([Structure(neighbours, {}), *found], key=lambda each: each.score)

    def chance_of_even_spread(self, basis: np.ndarray) -> float:
        """The p-value of the score test that the size of a miss does not follow any row of `basis`."""
        sizes = np.minimum(np.abs(self.scores), _CLIPPED * np.mean(np.abs(self.scores)) * np.sqrt(np.pi / 2))
        sizes = sizes - sizes.mean()
        design = (basis - np.average(basis, axis=1, weights=self.noise_shares)[:, None]) * self.noise_shares
        coefficients, _, rank, _ = np.linalg.lstsq(design.T, sizes)
        explained = len(sizes) * (coefficients @ design @ sizes) / (sizes @ sizes + 1e-300)
        return float(special.chdtrc(rank, max(explained, 0))) if rank else 1.0

    def needed_tilts(self, tilts: tuple[Tilt, ...], chance: float) -> tuple[Tilt, ...]:
        """Those that the spread follows. All are taken in error with that `chance`, at most."""
        if not self.can_show_noise:
            return ()
        return tuple(
            tilt for tilt in tilts if self.chance_of_even_spread(tilt.basis(self.points)) < chance / len(tilts)
        )

    def follows_f(self, chance: float) -> bool:
        """Whether the spread changes with the size of f."""
        return self.can_show_noise and self.chance_of_one_spread_for_all_f() < chance

    def chance_of_one_spread_for_all_f(self) -> float:
        """The p-value of that test."""
        return self.chance_of_even_spread(np.log(self.sizes + self.sizes.mean() / 10)[None])

    def has_long_tails(self, chance: float) -> bool:
        """Whether too many rows miss by over three times the sd that the middle ones show."""
        if not self.can_show_noise:
            return False
        sizes = np.abs(self.normal_scores)
        far = int(np.sum(sizes > _CLIPPED * max(np.sqrt(np.mean(np.minimum(sizes, _CLIPPED) ** 2)), 1)))
        # Twice a normal's share would hardly change an interval.
        return bool(far) and bool(special.bdtrc(far - 1, len(sizes), 4 * special.ndtr(-_CLIPPED)) < chance)

    def _of_cells(self, points: np.ndarray, scores: np.ndarray, axes: list[int]) -> Structure:
        best, roots, cuts = Structure(0.0, {}), np.sqrt(self.information), 4
        unit, extents = np.mean(scores**2) if np.all(roots == 1) else 1.0, points[:, axes].max(axis=0)
        while cuts ** len(axes) * _FEWEST_ROWS_IN_A_CELL <= len(scores):
            places = np.minimum(points[:, axes] * (cuts / extents), cuts - 1).astype(int)
            cells = places @ cuts ** np.arange(len(axes))
            sums, weights = np.bincount(cells, scores * roots), np.bincount(cells, self.information)
            squares = sums[weights >= _LEAST_EVENTS] ** 2 / weights[weights >= _LEAST_EVENTS] / (unit + 1e-300)
            # Wilson and Hilferty's normal score of a χ², of which no one cell may be most.
            if count := len(squares):
                score = (np.cbrt(np.minimum(squares, max(count, 25)).mean()) - 1 + 2 / (9 * count)) * np.sqrt(
                    4.5 * count
                )
                widths = extents / cuts * self.model.problem.scales.widths[axes]
                best = max(
                    best,
                    Structure(float(score), dict(zip(axes, widths.tolist(), strict=True))),
                    key=lambda each: each.score,
                )
            cuts *= 2
        return best


def _of_neighbours(points: np.ndarray, scores: np.ndarray, *, are_counts: bool) -> float:
    points, place = np.unique(points, axis=0, return_inverse=True)
    if len(points) < _FEWEST_ROWS:
        return 0.0
    sums = np.bincount(place.ravel(), scores)
    # In many inputs the search of a tree is slow, and any near row will do.
    products = sums * sums[spatial.KDTree(points).query(points, k=2, eps=points.shape[1] // 4)[1][:, 1]]
    # Most rows are their neighbour's neighbour, so each product counts about twice.
    variance = 2 * products @ products
    # Where events are rare, nearly all rows miss by a little on one side, and the few large misses may not occur.
    return float(products.sum() / np.sqrt(max(variance, len(scores) * are_counts) + 1e-300))
