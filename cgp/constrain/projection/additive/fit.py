"""Draw the terms of an additive kernel, and move them within the walls that the rules set."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from cgp import limits
from cgp.constrain.demands import Demands
from cgp.constrain.projection.additive.basis import SumBasis, choose_basis
from cgp.constrain.projection.additive.conflicts import check_room, objections
from cgp.constrain.projection.additive.pools import pools_of
from cgp.constrain.projection.additive.process import SumPaths, Sums, mean_of
from cgp.constrain.projection.additive.programme import SumProgramme, metric_of
from cgp.constrain.projection.additive.shapes import derivative_shapes, shapes_of_terms
from cgp.constrain.projection.additive.source import SumSource
from cgp.constrain.projection.basis_choice import hull
from cgp.constrain.projection.process import LEEWAY, tolerances, worst_unlike
from cgp.constrain.projection.programme import Projection
from cgp.constrain.projection.projecting import effort_of
from cgp.constrain.projection.walls import Walls
from cgp.examine.objections import Objection
from cgp.learn.learning import Learned
from cgp.solver.problem import Sites
from cgp.solver.process import Effort, SearchOutcome

_DRAWS = 1024
_MEMBERS, _MEMBERS_OF_FEW_ROWS, _FEW_ROWS = 16, 32, 100
"""Few rows leave more doubt of θ, and make each member cheap."""
_PILOT_DRAWS = 64
_POINTS = 200
"""The default budget for rules that span terms."""
_POINTS_IN_A_ROUND = 25
_LIKENESS = 0.98


class SumFit(NamedTuple):
    """The process, and how it was reached."""

    process: Sums
    effort: Effort
    objections: list[Objection]
    """To the guaranteed rules, with the user's own rows."""


def fit_sums(demands: Demands, learned: Learned) -> SumFit:
    """The posterior as sums of splines."""
    problem, options, central = demands.problem, demands.options, learned.central
    shapes = derivative_shapes(problem)
    models = learned.members(_MEMBERS_OF_FEW_ROWS if len(problem.data) <= _FEW_ROWS else _MEMBERS)
    count = 2 * len(models) * math.ceil((options.draws or _DRAWS) / len(models) / 2)
    regions = [problem.domain, *(box for shape in shapes.values() for box in shape.boxes)]
    basis = choose_basis(central, hull(demands), list(np.unique(regions, axis=0)))
    limits.TERM_COEFFICIENTS.check(max(each.size for each in basis.bases))
    limits.MOVED_DRAWS.check(options.draws or _DRAWS)
    limits.LATENT_VALUES.check(count * basis.size)
    demands = attrs.evolve(demands, link=central.problem.link)
    options.on_stage(f"moving {count:,} draws")

    source = SumSource(
        basis, central, tuple(models), learned.equation_sites(models), count, int(options.rng.integers(2**63))
    )
    mean, of_terms = mean_of(source), shapes_of_terms(problem, basis, shapes)
    free = np.hstack([source.coefficients, mean.coefficients])
    metric = metric_of(basis, source.coefficients, source.design)
    programme = SumProgramme(basis, metric, of_terms, pools_of(basis, shapes))
    check_room(problem, programme)
    moved, placed, search = _moved(demands, basis, programme.nearest, free)

    draws, mode = np.hsplit(moved.points, [count])
    paths = SumPaths(source, np.ascontiguousarray(draws)), SumPaths(mean, mode.copy())
    found = objections(source, programme, moved.points.mean(axis=1))
    unmoved_share = float(np.mean(np.all(moved.points == free, axis=0)[:count]))
    return SumFit(
        Sums(problem, central, source.equations + placed, *paths),
        effort_of(search, count, unmoved_share, frozenset(shapes), _doubts(moved)),
        objections=[attrs.evolve(each, rows=_rows_of_the_user(learned, each)) for each in found],
    )


def _rows_of_the_user(learned: Learned, objection: Objection) -> tuple[int, ...]:
    """A compressed row stands for none in particular."""
    return tuple(learned.origins[list(objection.rows)].tolist()) if learned.compression_error is None else ()


def _doubts(moved: Projection) -> tuple[str, ...]:
    failed = np.isinf(moved.errors)
    return moved.doubts + bool(failed.any()) * (
        f"The projection did not converge for {failed.sum()} of {len(failed)} draws. They keep what holds everywhere, "
        "but may lie far from the nearest functions that do. See whether the constraints contradict each other.",
    )


def _moved(
    demands: Demands, basis: SumBasis, project: Callable[[Walls, np.ndarray], Projection], free: np.ndarray
) -> tuple[Projection, Sites, SearchOutcome]:
    """The draws that obey, and the points at which the rules that span terms were imposed: Algorithm 3, on a pilot."""
    options, candidates = demands.options, demands.spanning_candidates
    placed = demands.layout.fixed + demands.layout.inherited[np.isin(demands.layout.inherited.which, candidates.which)]
    remaining, history = _POINTS if options.max_points is None else options.max_points, {}
    pilot = free[:, :: max(free.shape[1] // _PILOT_DRAWS, 1)]
    while len(candidates):
        points = project(_walls_at(demands, basis, placed, pilot)[0], pilot).points
        pool = candidates + _extremes(demands, basis, points)
        pool_walls, allowed = _walls_at(demands, basis, pool, pilot)
        excess = pool_walls.excess(points) / allowed[:, None]
        history[len(placed)] = float(np.mean(excess <= 1, axis=1).min())
        options.on_round(len(placed), history[len(placed)])
        if excess.max() <= 1 or not remaining:
            break
        profiles = pool_walls.rows @ (pilot - pilot.mean(axis=1, keepdims=True))
        profiles /= np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), 1e-300)
        risks = np.maximum(excess - 1, 0).mean(axis=1)
        chosen = np.sort(worst_unlike(risks, profiles, min(_POINTS_IN_A_ROUND, remaining), _LIKENESS))
        placed, remaining = placed + pool[chosen], remaining - len(chosen)

    moved = project(_walls_at(demands, basis, placed, pilot)[0], free)
    pool_walls, allowed = _walls_at(demands, basis, candidates, pilot)
    holds = np.mean(pool_walls.excess(moved.points) <= allowed[:, None], axis=1)
    least = {rule: float(holds[candidates.which == rule].min()) for rule in candidates.groups()}
    history[len(placed)] = float(holds.min(initial=1))
    options.on_round(len(placed), history[len(placed)])
    return moved, placed, SearchOutcome(least, tuple(history.items()), not remaining)


def _extremes(demands: Demands, basis: SumBasis, draws: np.ndarray) -> Sites:
    """For each bound on f, where each draw is least and greatest. In many inputs no random point comes near those."""
    problem, groups = demands.problem, []
    for index in demands.spanning_candidates.groups() if demands.options.refine else ():
        region = problem.rules[index].relation.region
        if not problem.rules[index].factor_of_f:
            continue
        box = region.box(problem.domain)
        points = np.tile(box.mean(axis=1), (2 * draws.shape[1], 1))
        for axes, own, columns, _ in basis.pieces:
            nodes = np.clip(own.nodes, *box[axes].T)
            values = own.at(nodes) @ draws[columns]
            points[:, axes] = nodes[np.append(values.argmin(axis=0), values.argmax(axis=0))]
        groups.append((index, np.unique(points[region.contains(points)], axis=0)))
    return Sites.of(groups, problem.inputs)


def _walls_at(demands: Demands, basis: SumBasis, sites: Sites, free: np.ndarray) -> tuple[Walls, np.ndarray]:
    """The walls and their tolerances. A soft rule has the room that its slack gives it."""
    problem = demands.problem.with_link(demands.link)
    lower, upper = problem.bounds(sites)
    room = np.sqrt(problem.slack(sites)) * np.array([rule.soft for rule in problem.rules], dtype=bool)[sites.which]
    rows = sparse.csr_array(basis.of_stencil(problem.stencil_at(sites, basis.node_spacing)))
    allowed = tolerances(problem, sites, (rows @ free).std(axis=1))
    return Walls(rows, lower - room, upper + room, LEEWAY * allowed), allowed
