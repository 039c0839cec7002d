"""The projected posterior of an additive kernel: each draw is a sum of splines, and obeys its shapes at every point."""

import functools

import attrs
import numpy as np

from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Stencil, Tap, expand_one
from cgp.projection.additive.basis import Piece, into_the_box
from cgp.projection.additive.source import Deferred, SumSource
from cgp.projection.basis import DEGREE
from cgp.projection.process import Projected
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model


@attrs.frozen(eq=False)
class SumPaths:
    """Sums of splines. Past the box of its basis, each term goes on as the draw that it came from does."""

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
        basis = self.source.basis
        result = basis.of_stencil(stencil) @ self.coefficients
        for tap in stencil.taps:
            if max(tap.order) > DEGREE:
                warn(f"Splines have {DEGREE} derivatives along an input, so this is that of the unconstrained fit.")
            for index, piece in basis.surviving(tap.order):
                self._add_the_rest(result, tap, index, piece, rng)
        return result

    def _add_the_rest(
        self, result: np.ndarray, tap: Tap, term: int, piece: Piece, rng: np.random.Generator | None
    ) -> None:
        """What a term's spline cannot answer: the change past its box, and a derivative that it does not have."""
        order, nodes = piece.own(tap.order), tap.flat_nodes[:, piece.axes]
        edges, is_past = into_the_box(piece.basis, nodes)
        is_too_deep = any(
            count > DEGREE * (not axis.is_discrete) for count, axis in zip(order, piece.basis.axes, strict=True)
        )
        is_whole = is_past[:, np.flatnonzero(order)].any(axis=1) | is_too_deep
        for chosen, starts in ((is_whole, None), (is_past.any(axis=1) & ~is_whole, edges)):
            if chosen.any():
                change = self.source.forecast(
                    term, order, nodes[chosen], None if starts is None else starts[chosen], rng
                )
                change = change if self.columns is None else change[:, self.columns]
                rows = np.repeat(tap.rows, tap.weights.shape[1])[chosen]
                np.add.at(result, rows, tap.weights.reshape(-1, 1)[chosen] * change)


@attrs.frozen(eq=False)
class Sums(Projected):
    """A `Process`."""

    draws: SumPaths
    modal: SumPaths
    """The projection of the central model's mean."""

    @functools.cached_property
    def members(self) -> list[Conditional]:
        return [Deferred(model, self.draws.source.equations) for model in self.draws.source.models]

    @property
    def count(self) -> int:
        return self.draws.count

    def evaluate(self, operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, bool]:
        stencil = self.draws.stencil(operator, points)
        return self.draws.of_stencil(stencil), stencil.coarse

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        stencil = self.draws.stencil(operator, points)
        if stencil.coarse:
            warn(COARSE_QUADRATURE)
        chosen = self.draws[np.resize(rng.permutation(self.count), count)]
        return np.ascontiguousarray(chosen.of_stencil(stencil, rng).T)

    def paths(self, count: int, rng: np.random.Generator) -> SumPaths:
        return self.draws[rng.permutation(self.count)[:count]]

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        return self.modal.values(operator, points)[0]

    def unconstrained(self) -> "Sums":
        def freed(model: Model) -> Model:
            return Model(attrs.evolve(model.problem, rules=()), model.theta)

        old, nowhere, central = self.draws.source, self.problem.nowhere, freed(self.central)
        source = SumSource(old.basis, central, tuple(map(freed, old.models)), nowhere, old.count, old.seed)
        paths = [SumPaths(each, each.coefficients) for each in (source, mean_of(source))]
        return Sums(attrs.evolve(self.problem, rules=()), central, nowhere, *paths)


def mean_of(source: SumSource) -> SumSource:
    """The source of the one function that is the central model's mean."""
    return SumSource(source.basis, source.central, (source.central,), source.equations, count=1, seed=None)
