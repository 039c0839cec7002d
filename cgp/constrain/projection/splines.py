"""The projected posterior in up to three inputs: each draw is a spline, and so obeys its shapes at every point."""

import functools

import attrs
import numpy as np

from cgp.constrain.projection import planes
from cgp.constrain.projection.basis import DEGREE, DENSE_SIZE, Basis, at_points
from cgp.constrain.projection.points import AtPoints
from cgp.constrain.projection.process import OnABasis
from cgp.errors import warn
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Stencil, Tap, expand_one
from cgp.solver.conditional import Conditional
from cgp.solver.latent_draws import LatentDraws, stable_normals
from cgp.solver.problem import Sites
from cgp.solver.process import Marginal, Readings
from cgp.solver.sampled import SampledMarginal


@attrs.frozen(eq=False)
class Source:
    """The unconstrained draws that splines were fitted to. They are made again from their seed when they are needed."""

    members: tuple[Conditional, ...]
    basis: Basis
    sites: Sites
    """Where the draws were evaluated: first at the nodes of the basis."""
    count: int
    seed: int | None
    """None for the one function that is the members' mean."""

    def values(self) -> np.ndarray:
        """The draws at the sites, of shape (sites, draws)."""
        runs, stencils = [], {}
        integrates = any(
            term.integrals for index in self.sites.groups() for term in self.members[0].problem.operators[index].terms
        )
        for member, white in zip(self.members, self._whites(), strict=True):
            drawn = self._drawn(member)
            if (key := drawn.all()) not in stencils or integrates:
                stencils[key] = member.problem.stencil(self.sites[drawn], member.theta.kernel)
            values = np.zeros(white.shape)
            values[drawn] = member.values_of(stencils[key], white[drawn])
            if not drawn.all():
                planes.fill(self.basis, values[: self.basis.size])
            runs.append(member.problem.link.from_latent(values))
        return np.hstack(runs)

    @functools.cached_property
    def draws(self) -> LatentDraws:
        """The draws as functions."""
        if self.seed is None:
            return LatentDraws.of_mean(self.members[0])
        drawn = list(map(self._drawn, self.members))
        extended = [
            member.extended(self.sites[own], slack=np.zeros(own.sum()))
            for member, own in zip(self.members, drawn, strict=True)
        ]
        return LatentDraws.of(extended, [white[own] for white, own in zip(self._whites(), drawn, strict=True)])

    def _drawn(self, member: Conditional) -> np.ndarray:
        """Which sites are drawn. The values at the others follow from those."""
        result = np.ones(len(self.sites), dtype=bool)
        if planes.suffice(self.basis, member.theta.kernel):
            result[: self.basis.size] = planes.nodes_of(self.basis)
        return result

    def _whites(self) -> list[np.ndarray]:
        shape = len(self.sites), self.count
        return np.hsplit(np.zeros(shape) if self.seed is None else stable_normals(self.seed, shape), len(self.members))


@attrs.frozen(eq=False)
class SplinePaths:
    """Splines within the box of their basis. Past it, each goes on as the draw that it came from does."""

    basis: Basis
    centre: float
    coefficients: np.ndarray
    """Of f - centre, of shape (basis functions, draws)."""
    source: Source
    columns: np.ndarray | None = None
    """Which of the source's draws these are, if not all."""

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.coefficients.shape[1]

    def __getitem__(self, columns: np.ndarray) -> "SplinePaths":
        sources = columns if self.columns is None else self.columns[columns]
        return attrs.evolve(self, coefficients=np.ascontiguousarray(self.coefficients[:, columns]), columns=sources)

    def stencil(self, operator: LinearOperator, points: np.ndarray) -> Stencil:
        """With the quadrature that the knots need."""
        return expand_one(operator, points, self.basis.node_spacing)

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        """Of shape (draws, points)."""
        return self.of_stencil(self.stencil(operator, points)).T

    def of_stencil(self, stencil: Stencil, rng: np.random.Generator | None = None) -> np.ndarray:
        """Each functional of each draw, of shape (rows, draws). `rng` serves joint draws outside the box."""
        inside, beyond, edge = self.split(stencil)
        design = self.basis.of_stencil(inside)
        result = (design.toarray() if self.basis.size <= DENSE_SIZE else design) @ self.coefficients
        result += self.centre * stencil.of_constant()[:, None]
        if beyond.taps:
            rows = np.unique(np.concatenate([tap.rows for tap in beyond.taps]))
            free = self.source.draws
            change = free.of_stencil(_on_rows(beyond, rows), rng) - free.of_stencil(_on_rows(edge, rows))
            result[rows] += self._own(change) * self._room_to_go_on(_on_rows(edge, rows))
        return result

    def _own(self, of_the_source: np.ndarray) -> np.ndarray:
        return of_the_source if self.columns is None else of_the_source[:, self.columns]

    def _room_to_go_on(self, edge: Stencil) -> np.ndarray | float:
        """The share of its source's change that each draw can follow from the edge, and stay in the link's range."""
        ranges = np.array([member.problem.link.range for member in self.source.members])
        ends = [end for end in (ranges.min(), ranges.max()) if np.isfinite(end)]
        if not ends:
            return 1.0
        points = np.empty((edge.size, len(self.basis.axes)))
        for tap in edge.taps:
            points[tap.rows] = tap.nodes[np.arange(len(tap.rows)), np.abs(tap.weights).argmax(axis=1)]
        values = at_points(points, (0,) * points.shape[1])
        moved, free = self.of_stencil(values), self._own(self.source.draws.of_stencil(values))
        shares = [np.divide(moved - end, free - end, out=np.ones_like(free), where=free != end) for end in ends]
        return np.clip(np.min(shares, axis=0), 0, 1)

    def split(self, stencil: Stencil) -> tuple[Stencil, Stencil, Stencil]:
        """What splines answer of a stencil, with nodes moved into the box; the rest; and that rest so moved."""
        (low, high), inside, beyond, edge = self.basis.box.T, [], [], []
        smooth = np.array([not axis.is_discrete for axis in self.basis.axes])
        for tap in stencil.taps:
            nodes, order = np.clip(tap.nodes, low, high), np.array(tap.order)
            is_past = np.abs(nodes - tap.nodes) > 1e-12 * (high - low)
            is_too_deep = bool(np.any(order > DEGREE * smooth))
            if order.max() > DEGREE:
                warn(f"Splines have {DEGREE} derivatives along an input, so this is that of the unconstrained fit.")
            # A node that was moved along an input stays where it is when that input changes.
            weights = tap.weights * ~(is_past & (order > 0)).any(axis=2) * (not is_too_deep)
            inside.append(Tap(tap.rows, tap.order, weights, nodes))
            is_beyond = is_past.any(axis=2) | is_too_deep
            if (rows := is_beyond.any(axis=1)).any():
                beyond.append(Tap(tap.rows[rows], tap.order, (tap.weights * is_beyond)[rows], tap.nodes[rows]))
                edge.append(Tap(tap.rows[rows], tap.order, (weights * is_beyond)[rows], nodes[rows]))
        return (
            Stencil(stencil.size, tuple(inside)),
            Stencil(stencil.size, tuple(beyond)),
            Stencil(stencil.size, tuple(edge)),
        )


@attrs.frozen(eq=False)
class Splines(OnABasis):
    """A `Process`."""

    draws: SplinePaths
    modal: SplinePaths
    """The projection of the central model's mean."""

    @property
    def members(self) -> list[Conditional]:
        return list(self.draws.source.members)

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        return _SplineMarginal(self, self.draws.stencil(operator, points), readings)

    def unconstrained(self) -> AtPoints:
        return AtPoints.unmoved(self.problem, self.central, self.members, self.count)

    @functools.cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the coefficients, and a root of their covariance with no more columns than it needs."""
        coefficients = self.draws.coefficients
        mean = coefficients.mean(axis=1)
        deviations = (coefficients - mean[:, None]).T / self.count**0.5
        root = np.linalg.qr(deviations, mode="r") if 2 * len(mean) < self.count else deviations
        return mean, np.ascontiguousarray(np.transpose(root))


@attrs.frozen(eq=False)
class _SplineMarginal:
    """A `Marginal` that evaluates its draws only if it must."""

    process: Splines
    stencil: Stencil
    readings: Readings

    @property
    def coarse(self) -> bool:
        return self.stencil.coarse

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        draws = self.process.draws
        inside, beyond, _ = draws.split(self.stencil)
        if beyond.taps or self.readings.series is not None:
            return self._sampled.moments()
        design, (mean, root) = draws.basis.of_stencil(inside), self.process.moments
        deviations = design @ root
        variance = np.einsum("ij,ij->i", deviations, deviations) + self.readings.variance
        return design @ mean + draws.centre * inside.of_constant(), np.sqrt(variance)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return self._sampled.quantiles(levels)

    def exceedance(self, threshold: np.ndarray, is_in_range: np.ndarray) -> np.ndarray:
        return self._sampled.exceedance(threshold, is_in_range)

    @property
    def _sampled(self) -> SampledMarginal:
        values = self.process.draws.of_stencil(self.stencil)
        return SampledMarginal(values, self.process.members, self.readings, self.coarse)


def _on_rows(stencil: Stencil, rows: np.ndarray) -> Stencil:
    return Stencil(len(rows), tuple(attrs.evolve(tap, rows=np.searchsorted(rows, tap.rows)) for tap in stencil.taps))
