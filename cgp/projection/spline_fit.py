"""Fit splines to unconstrained draws, and move them within the walls that the rules set for their coefficients."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.inference.learning import smoothness_of
from cgp.inference.task import Task
from cgp.projection import knots
from cgp.projection.basis import Axis, Basis
from cgp.projection.process import tolerances, worst_unlike
from cgp.projection.programme import Unsolved, Walls, nearest
from cgp.projection.shapes import Shape, as_shape, walls_of
from cgp.projection.splines import Source, SplinePaths, Splines
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Readings, SearchOutcome

_SIZES = {0: (1,), 1: (32, 48, 72, 108, 160, 240, 400, 700), 2: (140, 250, 450, 800, 1300), 3: (340, 600, 900, 1400)}
"""Coefficients to try in turn, by the number of inputs. The last takes a few seconds."""
_MOST_COEFFICIENTS = 2500
"""Over all groups, whose draws are made jointly."""
_GOOD_BASIS = {0: 0.1, 1: 0.1, 2: 0.15, 3: 0.25}
_USELESS_BASIS = 0.8
"""The error of interpolation over the posterior sd. It adds to that sd in quadrature."""
_HARMLESS_MISS = 2e-3
"""As a share of the spread. Many exact rows leave a posterior sd that no basis reaches, and that nobody needs."""
_CHEAP_BASIS, _WORTHWHILE = 130, 0.85
"""Beyond that size, the next basis must cut the error to this share."""
_REFINEMENTS = 3
"""Each cuts the miss at a corner to about a third."""
_MISS_OF_A_CORNER = 0.15
"""As a share of the spread. Exact rows that are missed by more contradict the rules, which no knot can mend."""
_PROBES = 120
_TRIAL_DRAWS = 16
_ROWS_TO_PIN = 1.0
"""The data are fitted beside the nodes unless there are more than this many rows for each coefficient."""
_LEAST_SD = 1e-7
"""As a share of the spread. A weight beyond that would only add rounding error."""
_FORGIVING_SDS = (1e-4, 1e-3, 1e-2, 0.05)
"""Tried in turn, where exact data that no spline within the walls can follow would have to move by a million sd."""
_PILOT_DRAWS = 128
_POINTS = 200
"""The default budget for rules that are no shapes."""
_POINTS_IN_A_ROUND = 24
_ROUNDS = 12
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


class _Trial(NamedTuple):
    """A basis, and how far its splines miss their draws: in posterior sd, and in the units of y."""

    basis: Basis
    error: float
    miss: float

    def is_usable(self, problem: Problem) -> bool:
        return self.error < _USELESS_BASIS or self.miss < _HARMLESS_MISS * problem.scales.spread


def fit_splines(task: Task, members: list[Conditional], central: Model, count: int) -> SplineFit:
    """The posterior of `count` splines. `Unsolved` says that no basis of an affordable size will do."""
    problem = task.problem
    shapes = {index: shape for index, rule in enumerate(problem.rules) if (shape := as_shape(problem, rule))}
    basis = _choose_basis(task, members, central, list(shapes.values()))
    fit = _fit_on(basis, task, shapes, members, central, count)
    for _ in range(_REFINEMENTS):
        # Exact rows and a curvature can force a corner, which is sharper than any turn that a draw makes by itself.
        misses = exact_misses(fit.process)
        finer = knots.refined(basis, problem.series[0].points, misses > misses.max(initial=0) / 2)
        if misses.max(initial=0) > _MISS_OF_A_CORNER * problem.scales.spread:
            break
        if not basis.size < finer.size <= _CHEAP_BASIS:
            break
        basis, fit = finer, _fit_on(finer, task, shapes, members, central, count)
    return fit


def exact_misses(process: Splines) -> np.ndarray:
    """How far the mean misses each row that was given as exact, where that is more than rounding; and otherwise 0."""
    problem, series = process.problem, process.problem.series[0]
    if series.noise is None or not len(series.values):
        return np.zeros(len(series.values))
    mean = process.marginal(series.operator, series.points, Readings.exact(len(series.values))).moments()[0]
    misses, least = np.abs(mean - series.values), _HARMLESS_MISS * problem.scales.spread
    return misses * ((misses > least) & (series.noise < (least / 10) ** 2))


def _fit_on(
    basis: Basis, task: Task, shapes: dict[int, Shape], members: list[Conditional], central: Model, count: int
) -> SplineFit:
    problem, rng = task.problem, task.options.rng
    sites = _nodes(problem, basis) + _pins(members[0], basis)
    source = Source(tuple(members), sites, count, seed=int(rng.integers(2**63)))
    modal = Source((Conditional.of_model(central, members[0].equations),), sites, 1, seed=None)

    centre, stencil = problem.scales.centre, problem.stencil_at(sites, basis.node_spacing)
    values = np.hstack([source.values(), modal.values()]) - centre * stencil.of_constant()[:, None]
    walls = walls_of([*shapes.values(), *_range_of_the_link(task)], basis, centre)
    candidates = task.candidates[~np.isin(task.candidates.which, list(shapes))]

    def moved_under(least_sd: float) -> tuple[_PointSearch, np.ndarray, np.ndarray]:
        metric, free = _least_squares(basis.of_stencil(stencil), _weights(problem, sites, values, least_sd), values)
        search = _PointSearch(task, basis, metric, walls, candidates)
        return search, free, search.run(free)

    for least_sd in (_LEAST_SD, *_FORGIVING_SDS):
        try:
            search, free, moved = moved_under(least_sd)
            break
        except Unsolved:
            if least_sd == _FORGIVING_SDS[-1]:
                raise

    draws, mode = np.hsplit(moved, [count])
    paths = SplinePaths(basis, centre, np.ascontiguousarray(draws), source)
    process = Splines(
        problem, central, members[0].equations + search.placed, paths, SplinePaths(basis, centre, mode, modal)
    )
    return SplineFit(
        process, frozenset(shapes), search.outcome(), float(np.mean(np.all(moved == free, axis=0)[:count]))
    )


def _choose_basis(task: Task, members: list[Conditional], central: Model, shapes: list[Shape]) -> Basis:
    """The smallest basis whose error is small against the posterior sd."""
    problem, regions = task.problem, [box for shape in shapes for box in shape.boxes]
    measures = knots.rulers(central.problem, central.theta.kernel, _hull(task), [*regions, problem.domain])
    smooth_inputs = sum(not isinstance(each, Axis) for each in measures)
    rough = sorted(members, key=lambda member: smoothness_of(member.theta.kernel, problem))[len(members) // 3]
    probes, groups = (
        _probes(rough.problem, measures),
        math.prod(each.size for each in measures if isinstance(each, Axis)),
    )
    best: _Trial | None = None
    for size in _SIZES[smooth_inputs]:
        basis = knots.basis_of(measures, min(size, _MOST_COEFFICIENTS // groups))
        if basis.size > 1.3 * _MOST_COEFFICIENTS or (best and basis.size == best.basis.size):
            break
        trial = _Trial(basis, *_error_of(basis, rough, probes))
        # Far from the data the knots are sparse on purpose, and a dearer basis would not mend that.
        if best and size > _CHEAP_BASIS and best.is_usable(problem) and trial.error > _WORTHWHILE * best.error:
            break
        best = trial
        # A finer basis costs seconds, so the larger it is, the more error it is allowed.
        if best.error < _GOOD_BASIS[smooth_inputs] * max(size / max(_SIZES[smooth_inputs][0], _CHEAP_BASIS), 1) ** 0.5:
            break
    if best is None or not best.is_usable(problem):
        raise Unsolved("No spline of an affordable size can follow this function.")
    return best.basis


def _hull(task: Task) -> np.ndarray:
    """The box around the domain, the data, and whatever the rules reach for."""
    problem = task.problem
    sites = task.candidates + task.fixed + task.equations.fixed + task.equations.candidates + problem.data
    nodes = [tap.nodes.reshape(tap.weights.size, -1) for tap in problem.stencil_at(sites, problem.scales.widths).taps]
    points = np.vstack([problem.domain.T, *nodes])
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _probes(problem: Problem, measures: list[knots.Ruler | Axis]) -> Sites:
    """Values of f between the knots, and at some rows, where the posterior is narrowest."""
    rng = np.random.default_rng(0)
    columns = [
        rng.choice(each.breaks, _PROBES) if isinstance(each, Axis) else each.at(rng.random(_PROBES))
        for each in measures
    ]
    rows = rng.permutation(problem.series[0].points)[: _PROBES // 3]
    return Sites.of([(len(problem.rules), np.vstack([np.column_stack(columns), rows]))], problem.inputs)


def _error_of(basis: Basis, member: Conditional, probes: Sites) -> tuple[float, float]:
    """The root mean square, over `probes`, of how far a spline misses its draw: in posterior sd, and as it is."""
    problem = member.problem
    sites = _nodes(problem, basis) + _pins(member, basis)
    values = Source((member,), sites + probes, _TRIAL_DRAWS, seed=0).values()
    stencil = problem.stencil_at(sites + probes, basis.node_spacing)
    values -= np.median(values[: basis.size]) * stencil.of_constant()[:, None]
    design, (fitted, probed) = basis.of_stencil(stencil), np.vsplit(values, [len(sites)])
    coefficients = _least_squares(design[: len(sites)], _weights(problem, sites, fitted, _LEAST_SD), fitted)[1]
    misses = np.mean((design[len(sites) :] @ coefficients - probed) ** 2, axis=1)
    # Where an equation or exact data leave no variance at all, the variance elsewhere sets the standard.
    variances = probed.var(axis=1)
    variances += np.median(variances) / 30 + (100 * _LEAST_SD * problem.scales.spread) ** 2
    return float(np.sqrt(np.mean(np.minimum(misses / variances, 4)))), float(np.sqrt(misses.mean()))


def _nodes(problem: Problem, basis: Basis) -> Sites:
    return Sites.of([(len(problem.rules), basis.nodes)], problem.inputs)


def _pins(member: Conditional, basis: Basis) -> Sites:
    """Sites at which a draw is known better than at any node, and which its spline must therefore follow."""
    data = member.problem.data
    if len(data) > _ROWS_TO_PIN * basis.size:
        data = data[data.which > len(member.problem.rules)]
    distinct = np.unique(np.column_stack([data.which, data.points]), axis=0, return_index=True)[1]
    return member.equations + data[np.sort(distinct)]


def _weights(problem: Problem, sites: Sites, values: np.ndarray, least_sd: float) -> np.ndarray:
    """The posterior precision at each site: a draw gives way where little is known, and exact data stay as they are."""
    scales = np.array([each.scale for each in problem.rules + problem.series])[sites.which]
    return 1 / (values.var(axis=1) + (least_sd * scales) ** 2)


def _least_squares(design: sparse.csr_array, weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal matrix, and the coefficients for each column of `values`."""
    weighted = sparse.csr_array(design.T @ sparse.diags_array(weights))
    metric = (weighted @ design).toarray()
    factor, _ = linalg.cholesky(metric)

    def solved(targets: np.ndarray) -> np.ndarray:
        return linalg.solve_lower(factor, linalg.solve_lower(factor, weighted @ targets), transposed=True)

    # Exact data make the normal equations lose digits, which solving for the mean's misses wins back.
    mean = solved(values.mean(axis=1, keepdims=True))
    return metric, mean + solved(values - design @ mean)


def _range_of_the_link(task: Task) -> list[Shape]:
    """A probability or a rate keeps its range, which interpolation and projection would not respect by themselves."""
    link = task.latent_problem.link
    return [] if link.is_identity else [Shape((0,) * task.problem.inputs, *link.range, [_hull(task)])]


@attrs.define
class _PointSearch:
    """Algorithm 3 for the rules that are no shapes: each round adds walls where the most draws break one."""

    task: Task
    basis: Basis
    metric: np.ndarray
    walls: Walls
    candidates: Sites
    placed: Sites = attrs.field(init=False)
    history: dict[int, float] = attrs.field(factory=dict)
    least: dict[int, float] = attrs.field(factory=dict)
    remaining: int = attrs.field(init=False)

    def run(self, free: np.ndarray) -> np.ndarray:
        """The moved coefficients."""
        task, most = self.task, self.task.options.max_points
        self.placed, self.remaining = self.candidates[:0], _POINTS if most is None else most
        self._place(task.fixed + task.inherited[np.isin(task.inherited.which, self.candidates.which)])
        if not task.latent_problem.link.is_identity:
            equations = task.equations.candidates
            self._place(task.equations.fixed + equations[:: 1 + len(equations) // _MOST_EQUATION_WALLS])
        if not len(self.candidates):
            task.options.on_round(len(self.placed), 1.0)
            return nearest(self.metric, self.walls, free)
        pool = self._walls_at(self.candidates)
        self._rounds(pool, free[:, :: max(free.shape[1] // _PILOT_DRAWS, 1)])
        return self._rounds(pool, free)

    def outcome(self) -> SearchOutcome:
        """For the report."""
        return SearchOutcome(self.least, tuple(self.history.items()) or ((len(self.placed), 1.0),), not self.remaining)

    def _rounds(self, pool: Walls, free: np.ndarray) -> np.ndarray:
        options, moved = self.task.options, nearest(self.metric, self.walls, free)
        allowed = tolerances(self.task.problem, self.candidates)[:, None]
        for turn in range(_ROUNDS + 1):
            excess = pool.excess(moved)
            holds = np.mean(excess <= allowed, axis=1)
            self.least = {rule: float(holds[self.candidates.which == rule].min()) for rule in self.candidates.groups()}
            self.history[len(self.placed)] = float(holds.min())
            options.on_round(len(self.placed), float(holds.min()))
            if holds.min() >= options.p_target or not self.remaining or turn == _ROUNDS:
                break
            # Aim past the target, since the next walls move some draws again.
            risks = (holds < (1 + options.p_target) / 2) * np.maximum(excess / allowed, 0).mean(axis=1)
            profiles = pool.rows.toarray()
            profiles /= np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-300)
            rows = np.sort(worst_unlike(risks, profiles, min(_POINTS_IN_A_ROUND, self.remaining), _LIKENESS))
            self._place(self.candidates[rows])
            self.remaining -= len(rows)
            # A draw that is within the new walls is the nearest one still.
            broken = np.any(excess[rows] > 0, axis=0)
            moved[:, broken] = nearest(self.metric, self.walls, free[:, broken])
        return moved

    def _place(self, sites: Sites) -> None:
        if len(sites):
            self.placed, self.walls = self.placed + sites, self.walls + self._walls_at(sites)

    def _walls_at(self, sites: Sites) -> Walls:
        problem = self.task.problem
        stencil, (lower, upper) = problem.stencil_at(sites, self.basis.node_spacing), problem.bounds(sites)
        level = problem.scales.centre * stencil.of_constant()
        room = _EQUATION_ROOM * tolerances(problem, sites) * (upper - lower < tolerances(problem, sites))
        return Walls(self.basis.of_stencil(stencil), lower - level - room, upper - level + room)
