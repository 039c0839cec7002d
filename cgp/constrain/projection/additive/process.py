"""The projected posterior of an additive kernel: each draw is a sum of splines, and obeys its shapes at every point."""

import collections
import functools
import math

import attrs
import numpy as np

from cgp.constrain.projection.additive.basis import Piece, into_the_box
from cgp.constrain.projection.additive.source import Deferred, SumSource
from cgp.constrain.projection.basis import DEGREE, at_points
from cgp.constrain.projection.process import OnABasis
from cgp.errors import warn
from cgp.operators.normal_form import LinearOperator, Order
from cgp.operators.stencil import Stencil, Tap, expand_one
from cgp.parallel import chunks
from cgp.solver.conditional import Conditional
from cgp.solver.latent_draws import partitions
from cgp.solver.problem import Model, Sites

_CELLS = 2_000_000
"""Numbers held at once for one derivative at the nodes of an integral."""


@attrs.frozen(eq=False)
class SumPaths:
    """Sums of splines, under any link. Past its box, each term goes on as the draw that it came from does."""

    source: SumSource
    coefficients: np.ndarray
    """Of shape (basis functions, draws)."""
    columns: np.ndarray | None = None
    """Which of the source's draws these are, if not all."""

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.coefficients.shape[1]

    def __getitem__(self, columns: np.ndarray) -> "SumPaths":
        sources = columns if self.columns is None else self.columns[columns]
        return SumPaths(self.source, np.ascontiguousarray(self.coefficients[:, columns]), sources)

    def stencil(self, operator: LinearOperator, points: np.ndarray) -> Stencil:
        """With the quadrature that the knots need."""
        return expand_one(operator, points, self.source.basis.node_spacing)

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        """Of shape (draws, points)."""
        return self.of_stencil(self.stencil(operator, points)).T

    def of_stencil(self, stencil: Stencil, rng: np.random.Generator | None = None) -> np.ndarray:
        """Each functional of each draw, of shape (rows, draws). `rng` serves joint draws outside the box."""
        if any(max(tap.order) > DEGREE for tap in stencil.taps):
            warn(f"Splines have {DEGREE} derivatives along an input, so this is that of the unconstrained fit.")
        if all(model.problem.link.is_identity for model in self.source.models):
            return self._latent(stencil, rng)
        if len(stencil.taps) == 1 and stencil.taps[0].is_plain and not any(stencil.taps[0].order):
            return self._linked(self._latent(stencil, rng), derivative=0)
        result = np.zeros((stencil.size, self.count))
        for tap in stencil.taps:
            for part in chunks(len(tap.rows), _CELLS // max(self.count, 1) // tap.weights.shape[1]):
                weights = tap.weights[part]
                values = self._through_the_link(tap.order, tap.nodes[part].reshape(weights.size, -1))
                result[tap.rows[part]] += np.einsum("iq,iqj->ij", weights, values.reshape(*weights.shape, self.count))
        return result

    def _latent(self, stencil: Stencil, rng: np.random.Generator | None = None) -> np.ndarray:
        """Functionals of the sum itself, before any link."""
        basis = self.source.basis
        rests: dict[int, list[Tap]] = collections.defaultdict(list)
        result = basis.of_stencil(stencil) @ self.coefficients
        for tap in stencil.taps:
            for term, piece in basis.surviving(tap.order):
                rests[term] += _beyond_the_spline(tap, piece)
        for term, taps in rests.items():
            if taps:
                rows = np.unique(np.concatenate([tap.rows for tap in taps]))
                own = tuple(attrs.evolve(tap, rows=np.searchsorted(rows, tap.rows)) for tap in taps)
                change = self.source.forecast(term, Stencil(len(rows), own), rng)
                result[rows] += change if self.columns is None else change[:, self.columns]
        return result

    def _linked(self, latent: np.ndarray, derivative: int) -> np.ndarray:
        models, result = self.source.models, np.empty_like(latent)
        owners = (np.arange(self.count) if self.columns is None else self.columns) * len(models) // self.source.count
        for index, model in enumerate(models):
            result[:, owners == index] = model.problem.link.from_latent(latent[:, owners == index], derivative)
        return result

    def _through_the_link(self, order: Order, nodes: np.ndarray) -> np.ndarray:
        """A derivative of f at each node, from those of the sum: Faà di Bruno's formula."""

        @functools.cache
        def latent(axes: tuple[int, ...]) -> np.ndarray:
            return self._latent(at_points(nodes, tuple(axes.count(axis) for axis in range(len(order)))))

        parts = (self._linked(latent(()), len(each)) * math.prod(map(latent, each)) for each in partitions(order))
        return functools.reduce(np.add, parts)


def _beyond_the_spline(tap: Tap, piece: Piece) -> list[Tap]:
    """What a term's spline cannot answer, if anything: the change past its box, and a derivative that it lacks."""
    order, nodes = piece.own(tap.order), tap.nodes[..., piece.axes]
    edges, is_past = into_the_box(piece.basis, nodes)
    is_too_deep = any(
        count > DEGREE * (not axis.is_discrete) for count, axis in zip(order, piece.basis.axes, strict=True)
    )
    is_beyond = np.logical_or(is_past.any(axis=2), is_too_deep)
    if not (rows := is_beyond.any(axis=1)).any():
        return []
    # A node that was moved along an input stays where it is when that input changes.
    is_at_the_edge = is_beyond & ~is_past[..., np.flatnonzero(order)].any(axis=2) & (not is_too_deep)
    weights = np.hstack([tap.weights * is_beyond, -tap.weights * is_at_the_edge])
    return [Tap(tap.rows[rows], order, weights[rows], np.concatenate([nodes, edges], axis=1)[rows])]


@attrs.frozen(eq=False)
class Sums(OnABasis):
    """A `Process`."""

    draws: SumPaths
    modal: SumPaths
    """The projection of the central model's mean."""

    @functools.cached_property
    def members(self) -> list[Conditional]:
        return [Deferred(model, self.draws.source.equations) for model in self.draws.source.models]

    def free_sds(self, sites: Sites) -> np.ndarray:
        """From the draws themselves, which spares a member its factorisation."""
        source = self.draws.source
        stencil = self.problem.stencil_at(sites, source.basis.node_spacing)
        return SumPaths(source, source.coefficients).of_stencil(stencil).std(axis=1)

    def unconstrained(self) -> "Sums":
        old, nowhere, central = self.draws.source, self.problem.nowhere, self.central.without_rules()
        source = SumSource(
            old.basis, central, tuple(map(Model.without_rules, old.models)), nowhere, old.count, old.seed
        )
        paths = [SumPaths(each, each.coefficients) for each in (source, mean_of(source))]
        return Sums(attrs.evolve(self.problem, rules=()), central, nowhere, *paths)


def mean_of(source: SumSource) -> SumSource:
    """The source of the one function that is the central model's mean."""
    return SumSource(source.basis, source.central, (source.central,), source.equations, count=1, seed=None)
