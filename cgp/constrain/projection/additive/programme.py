"""The nearest sum of splines that obeys, for each draw.

Terms that were moved one by one would no longer fit the rows together. So the distance counts the change of each term
at its nodes and the change of their sum at the rows.
"""

import functools

import attrs
import numpy as np
from scipy import linalg as dense
from scipy import sparse

from cgp import linalg
from cgp.constrain.projection.additive.basis import SumBasis, hubs_of
from cgp.constrain.projection.additive.pools import Floor, Pool
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.programme import Projection, nearest
from cgp.constrain.projection.shapes import Shape, sweeping_ranks, walls_of
from cgp.constrain.projection.walls import Walls

_LEAST_SD = 1e-6
"""As a share of the terms' posterior sd. A weight beyond that would only add rounding error."""
_ROUNDING = 1e-15
"""Of a draw, as a share of its largest coefficient."""
_PRICE_OF_A_FLOOR = 0.3
"""A floor is no part of f, but the solvers need every move to cost something: this share of a like move of its term."""
_PIN_BESIDE_PAIRS = 0.5
"""Pairs can keep the rows in place by many small bends, which would narrow the intervals. So the rows count less."""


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
    pins = design / sds[:, None] * (_PIN_BESIDE_PAIRS if hubs_of(basis.groups) else 1)
    return Metric([*blocks, np.array([[1 / np.sum(typical + least)]])], pins)


def centrings(basis: SumBasis, design: np.ndarray) -> list[np.ndarray]:
    """For each term, what gives its mean over the rows. The data say nothing of a term's own level."""
    values = design[design[:, -1] == 1]
    if not len(values):
        return [np.full(piece.basis.size, 1 / piece.basis.size) for piece in basis.pieces]
    return [values[:, piece.columns].mean(axis=0) for piece in basis.pieces]


@attrs.frozen(eq=False)
class SumProgramme:
    """Its unknowns are each term's coefficients and then its floors, and last the constant."""

    basis: SumBasis
    metric: Metric
    """For the coefficients alone."""
    shapes: list[dict[int, Shape]]
    """Each term's equal share of each rule. That is enough to obey, but more than a rule with a pool needs."""
    pools: list[Pool]

    @functools.cached_property
    def walls_of_terms(self) -> list[Walls]:
        """Those of the equal shares."""
        terms = zip(self.shapes, self.basis.bases, strict=True)
        return [walls_of(list(own.values()), basis, 0.0) for own, basis in terms]

    def of_one(self, rule: int) -> "SumProgramme":
        """Without the other rules."""
        shapes = [{rule: own[rule]} if rule in own else {} for own in self.shapes]
        return SumProgramme(self.basis, self.metric, shapes, [pool for pool in self.pools if pool.rule == rule])

    def nearest(self, spanning: Walls, draws: np.ndarray) -> Projection:
        """The draws within the walls of their shapes; and within the `spanning` ones, unless their errors are inf."""
        floors = [floor.highest(draws[self.metric.runs[floor.term]]) for floor in self._floors]
        walls = self._walls + attrs.evolve(spanning, rows=self._placed(spanning.rows, 0))
        points, errors = nearest(self._metric, walls, np.vstack([draws, *floors])[self._order], self._ranks)
        points = points[self._places[: self.basis.size]]
        if (failed := np.isinf(errors)).any():
            # The guarantee does not wait for the rest: a small programme for each term makes its own walls hold.
            for block, own, run in zip(self.metric.blocks, self.walls_of_terms, self.metric.runs, strict=False):
                points[run, failed] = nearest(Metric.of(block), own, points[run, failed]).mended()[0]
        return Projection(points, errors)

    @functools.cached_property
    def _floors(self) -> list[Floor]:
        return [floor for pool in self.pools for floor in pool.floors]

    @functools.cached_property
    def _order(self) -> np.ndarray:
        """Where each unknown is found among all coefficients followed by all floors."""
        terms = [*range(len(self.metric.blocks)), *(floor.term for floor in self._floors)]
        sizes = [*map(len, self.metric.blocks), *(floor.size for floor in self._floors)]
        return np.argsort(np.repeat(terms, sizes), kind="stable")

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self._order)

    def _placed(self, rows: sparse.csr_array, first: int) -> sparse.csr_array:
        """Rows on a run of the coefficients and floors, as rows on the unknowns."""
        shape = rows.shape[0], len(self._order)
        return sparse.csr_array((rows.data, self._places[first + rows.indices], rows.indptr), shape=shape)

    @functools.cached_property
    def _metric(self) -> Metric:
        blocks = list(self.metric.blocks)
        for floor in self._floors:
            rows = floor.rows @ linalg.inverse_factor(self.metric.blocks[floor.term]).T
            variances = np.sum(rows**2, axis=1).reshape(floor.size, -1).mean(axis=1)
            blocks[floor.term] = dense.block_diag(blocks[floor.term], np.diag(_PRICE_OF_A_FLOOR / variances))
        pins = np.zeros((len(self.metric.pins), len(self._order)))
        pins[:, self._places[: self.basis.size]] = self.metric.pins
        return Metric(blocks, pins)

    @functools.cached_property
    def _walls(self) -> Walls:
        pooled, parts, first = {pool.rule for pool in self.pools}, [], self.basis.size
        for piece, own in zip(self.basis.pieces, self.shapes, strict=True):
            walls = walls_of([shape for rule, shape in own.items() if rule not in pooled], piece.basis, 0.0)
            parts.append((self._placed(walls.rows, piece.columns.start), walls.lower, walls.upper))
        for pool in self.pools:
            total = self._placed(pool.rows, self.metric.runs[pool.hub].start)
            for floor in pool.floors:
                count = floor.rows.shape[0]
                below = sparse.csr_array(np.repeat(np.eye(floor.size), count // floor.size, axis=0))
                rows = self._placed(floor.rows, self.metric.runs[floor.term].start) - self._placed(below, first)
                parts.append((rows, np.zeros(count), np.full(count, np.inf)))
                total, first = total + self._placed(sparse.csr_array(floor.refinement), first), first + floor.size
            parts.append((total, np.full(total.shape[0], pool.bound), np.full(total.shape[0], np.inf)))
        blocks, lower, upper = zip(*parts, strict=True)
        return Walls(sparse.csr_array(sparse.vstack(blocks)), np.concatenate(lower), np.concatenate(upper))

    @functools.cached_property
    def _ranks(self) -> np.ndarray:
        """A sweep mends the interactions, then lowers the floors to them, and then raises the hubs."""
        ranks, hubs = np.arange(len(self._order)), {pool.hub for pool in self.pools}
        for term, (piece, own) in enumerate(zip(self.basis.pieces, self.shapes, strict=True)):
            first = piece.columns.start + len(ranks) * (term in hubs)
            ranks[piece.columns] = first + sweeping_ranks(list(own.values()), piece.basis)
        return ranks[self._order]
