"""Fit splines to unconstrained draws, and move them within the walls that the rules set for their coefficients."""

import attrs
import numpy as np

from cgp.constrain.demands import Demands
from cgp.constrain.projection import knots
from cgp.constrain.projection.basis import Basis
from cgp.constrain.projection.basis_choice import CHEAP_BASIS, HARMLESS_MISS, choose_basis, hull, size_of_f
from cgp.constrain.projection.interpolation import (
    LEAST_SD,
    centre_of,
    least_squares,
    nearby_sds,
    precisions,
    sites_to_follow,
)
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.process import LEEWAY, tolerances, worst_unlike
from cgp.constrain.projection.programme import Projection, Unsolved, nearest
from cgp.constrain.projection.shapes import Shape, as_shape, sweeping_ranks, walls_of
from cgp.constrain.projection.splines import Source, SplinePaths, Splines
from cgp.constrain.projection.walls import Walls
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Sites
from cgp.solver.process import Readings, SearchOutcome

_REFINEMENTS = 3
"""Each cuts the miss at a corner to about a third."""
_MISS_OF_A_CORNER = 0.15
"""As a share of the spread. Exact rows that are missed by more contradict the rules, which no knot can mend."""
_FORGIVING_SDS = (1e-3, 1e-2, 0.1, 1.0)
"""As shares of the posterior sd nearby. They are tried in turn, where exact data that no spline within the walls can
follow would have to move by a million sd."""
_PILOT_DRAWS = 128
_POINTS = 200
"""The default budget for rules that are no shapes."""
_POINTS_IN_A_ROUND = 24
_LIKENESS = 0.9
_EQUATION_ROOM = 1e-3
"""An equation that is imposed as two walls has this share of its tolerance between them."""
_MOST_EQUATION_WALLS = 150


@attrs.frozen(eq=False)
class SplineFit:
    """The process, and how it was reached."""

    process: Splines
    guaranteed: frozenset[int]
    search: SearchOutcome
    unmoved_share: float
    doubts: tuple[str, ...]


def fit_splines(demands: Demands, members: list[Conditional], central: Model, count: int) -> SplineFit:
    """The posterior of `count` splines. `Unsolved` says that no basis of an affordable size will do."""
    problem = demands.problem
    shapes = {index: shape for index, rule in enumerate(problem.rules) if (shape := as_shape(problem, rule))}
    basis = choose_basis(demands, members, central, list(shapes.values()))
    fit = _fit_on(basis, demands, shapes, members, central, count)
    for _ in range(_REFINEMENTS):
        # Exact rows and a curvature can force a corner, which is sharper than any turn that a draw makes by itself.
        misses = _exact_misses(fit.process, is_linked=demands.is_linked)
        finer = knots.refined(basis, problem.series[0].points, misses > misses.max(initial=0) / 2)
        if misses.max(initial=0) > _MISS_OF_A_CORNER * problem.scales.spread:
            break
        if not basis.size < finer.size <= CHEAP_BASIS:
            break
        basis, fit = finer, _fit_on(finer, demands, shapes, members, central, count)
    if (misses := _exact_misses(fit.process, is_linked=demands.is_linked)).any():
        doubt = (
            f"No smooth function of an affordable detail both obeys and meets the exact data: row {misses.argmax()}, "
            f"counted from 0, is missed by {misses.max():.2g}."
        )
        return attrs.evolve(fit, doubts=(*fit.doubts, doubt))
    return fit


def _exact_misses(process: Splines, *, is_linked: bool) -> np.ndarray:
    """How far the mean misses each row that was given as exact, where that is more than rounding; and otherwise 0."""
    problem, series = process.problem, process.problem.series[0]
    if series.noise is None or not len(series.values):
        return np.zeros(len(series.values))
    mean = process.marginal(series.operator, series.points, Readings.exact(len(series.values))).moments()[0]
    misses, least = np.abs(mean - series.values), HARMLESS_MISS * size_of_f(problem, series.values, is_linked=is_linked)
    return misses * ((misses > least) & (series.noise < (least / 10) ** 2))


def _fit_on(
    basis: Basis, demands: Demands, shapes: dict[int, Shape], members: list[Conditional], central: Model, count: int
) -> SplineFit:
    problem, rng = demands.problem, demands.options.rng
    sites = sites_to_follow(members[0], basis, is_linked=demands.is_linked)
    source = Source(tuple(members), basis, sites, count, seed=int(rng.integers(2**63)))
    modal = Source((Conditional.of_model(central, members[0].equations),), basis, sites, 1, seed=None)

    values, stencil = np.hstack([source.values(), modal.values()]), problem.stencil_at(sites, basis.node_spacing)
    centre, design = centre_of(values[: basis.size]), basis.of_stencil(stencil)
    values -= centre * stencil.of_constant()[:, None]
    kept = [*shapes.values(), *range_of_the_link(demands)]
    walls, ranks = walls_of(kept, basis, centre), sweeping_ranks(kept, basis)
    candidates = demands.layout.candidates[~np.isin(demands.layout.candidates.which, list(shapes))]

    nearby = nearby_sds(basis, design, values)
    has_exact_rows = np.any(values.std(axis=1) < _FORGIVING_SDS[0] * nearby)
    for share in (LEAST_SD, *_FORGIVING_SDS):
        metric, free = least_squares(design, precisions(values, share * nearby), values)
        search = _PointSearch(demands, basis, centre, Metric.of(metric), ranks, free, walls, candidates)
        can_forgive = has_exact_rows and share < _FORGIVING_SDS[-1]
        try:
            if can_forgive and not search.settles_a_pilot():
                continue
            moved, doubts = search.run().mended()
            break
        except Unsolved:
            if not can_forgive:
                raise

    draws, mode = np.hsplit(moved, [count])
    paths = SplinePaths(basis, centre, np.ascontiguousarray(draws), source)
    process = Splines(
        problem, central, members[0].equations + search.placed, paths, SplinePaths(basis, centre, mode, modal)
    )
    unmoved_share = float(np.mean(np.all(moved == free, axis=0)[:count]))
    return SplineFit(process, frozenset(shapes), search.outcome(), unmoved_share, doubts)


def range_of_the_link(demands: Demands) -> list[Shape]:
    """A probability or a rate keeps its range, which interpolation and projection would not respect by themselves."""
    link = demands.link
    return [] if link.is_identity else [Shape((0,) * demands.problem.inputs, *link.range, [hull(demands)])]


@attrs.define
class _PointSearch:
    """Algorithm 3 for the rules that are no shapes: each round adds walls where the most draws break one."""

    demands: Demands
    basis: Basis
    centre: float
    metric: Metric
    ranks: np.ndarray
    free: np.ndarray
    """The coefficients of the unconstrained draws."""
    walls: Walls
    candidates: Sites
    placed: Sites = attrs.field(init=False)
    history: dict[int, float] = attrs.field(factory=dict)
    least: dict[int, float] = attrs.field(factory=dict)
    remaining: int = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        layout, most = self.demands.layout, self.demands.options.max_points
        self.placed, self.remaining = self.candidates[:0], _POINTS if most is None else most
        self._place(layout.fixed + layout.inherited[np.isin(layout.inherited.which, self.candidates.which)])
        if self.demands.is_linked:
            equations = layout.equations.candidates
            self._place(layout.equations.fixed + equations[:: 1 + len(equations) // _MOST_EQUATION_WALLS])

    def settles_a_pilot(self) -> bool:
        """Whether the solvers can afford the walls so far, on a few of the draws."""
        return not self._nearest(self._pilot[:, ::2]).mended()[1]

    def run(self) -> Projection:
        """The moved coefficients."""
        if not len(self.candidates):
            self.demands.options.on_round(len(self.placed), 1.0)
            return self._nearest(self.free)
        pool, allowed = self._walls_at(self.candidates)
        self._rounds(pool, allowed[:, None], self._pilot)
        return self._rounds(pool, allowed[:, None], self.free)

    def outcome(self) -> SearchOutcome:
        """For the report."""
        return SearchOutcome(self.least, tuple(self.history.items()) or ((len(self.placed), 1.0),), not self.remaining)

    @property
    def _pilot(self) -> np.ndarray:
        return self.free[:, :: max(self.free.shape[1] // _PILOT_DRAWS, 1)]

    def _nearest(self, free: np.ndarray) -> Projection:
        return nearest(self.metric, self.walls, free, self.ranks)

    def _rounds(self, pool: Walls, allowed: np.ndarray, free: np.ndarray) -> Projection:
        """Until the target is reached or the budget of points is spent, either of which the report tells."""
        options, moved = self.demands.options, self._nearest(free)
        profiles = pool.rows.toarray()
        profiles /= np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-300)
        while True:
            excess = pool.excess(moved.mended()[0])
            holds = np.mean(excess <= allowed, axis=1)
            self.least = {rule: float(holds[self.candidates.which == rule].min()) for rule in self.candidates.groups()}
            self.history[len(self.placed)] = float(holds.min())
            options.on_round(len(self.placed), float(holds.min()))
            if holds.min() >= options.p_target or not self.remaining:
                return moved
            # Aim past the target, since the next walls move some draws again.
            risks = (holds < (1 + options.p_target) / 2) * np.maximum(excess / allowed, 0).mean(axis=1)
            rows = np.sort(worst_unlike(risks, profiles, min(_POINTS_IN_A_ROUND, self.remaining), _LIKENESS))
            self._place(self.candidates[rows])
            self.remaining -= len(rows)
            # A draw that is within the new walls is the nearest one still.
            broken = np.any(excess[rows] > 0, axis=0)
            moved.points[:, broken], moved.errors[broken] = self._nearest(free[:, broken])

    def _place(self, sites: Sites) -> None:
        if len(sites):
            self.placed, self.walls = self.placed + sites, self.walls + self._walls_at(sites)[0]

    def _walls_at(self, sites: Sites) -> tuple[Walls, np.ndarray]:
        """Those walls, and their tolerances."""
        problem = self.demands.problem
        stencil, (lower, upper) = problem.stencil_at(sites, self.basis.node_spacing), problem.bounds(sites)
        rows, level = self.basis.of_stencil(stencil), self.centre * stencil.of_constant()
        allowed = tolerances(problem, sites, (rows @ self._pilot).std(axis=1))
        room = _EQUATION_ROOM * allowed * (upper - lower < allowed)
        return Walls(rows, lower - level - room, upper - level + room, LEEWAY * allowed), allowed
