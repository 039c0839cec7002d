"""Splines for many groups. No shape ties two groups together, so each group's draws are moved by themselves."""

import functools
import itertools
import math

import attrs
import numpy as np

from cgp.constrain.demands import Demands
from cgp.constrain.projection.basis import Axis, Basis
from cgp.constrain.projection.basis_choice import choose_basis
from cgp.constrain.projection.interpolation import LEAST_SD, centre_of, least_squares, nearby_sds, precisions
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.programme import Projection, nearest
from cgp.constrain.projection.shapes import Shape, as_shape, sweeping_ranks, walls_of
from cgp.constrain.projection.spline_fit import SplineFit, range_of_the_link
from cgp.constrain.projection.splines import Source, SplinePaths, Splines
from cgp.solver.conditional import Conditional
from cgp.solver.group_draws import Features, GroupDraws, WeightedBatch
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import SearchOutcome
from cgp.solver.sampled import even_scores

_MANY_GROUPS = 16
"""Fewer are quicker to draw and to move all at once."""
_MOST_VALUES = 4e7
"""Coefficients times draws, which a posterior holds in memory."""


@attrs.frozen(eq=False)
class GroupSource(Source):
    """A `Source` whose draws are sums of features."""

    def values(self) -> np.ndarray:
        stencil = self.members[0].problem.stencil(self.sites, self.members[0].theta.kernel)
        batches = map(self._batch, range(len(self.members)))
        return np.hstack(
            [each.conditional.problem.link.from_latent(each.features.latent(stencil, each.white)) for each in batches]
        )

    @functools.cached_property
    def draws(self) -> GroupDraws:
        return GroupDraws(tuple(map(self._batch, range(len(self.members)))))

    def _batch(self, index: int) -> WeightedBatch:
        features, count = Features.of(self.members[index], self.sites.points), self.count // len(self.members)
        weights = features.weights(count, None if self.seed is None else self.seed + index)
        scores = np.zeros(count) if self.seed is None else even_scores(self.count)[index * count :][:count]
        return WeightedBatch(self.members[index], weights, scores, features)


def has_many_groups(problem: Problem) -> bool:
    """Whether there are many groups, with only shapes to keep and only noisy values of f to follow."""
    are_noisy_values = len(problem.series) == 1 and (problem.series[0].noise is None or np.all(problem.series[0].noise))
    return (
        group_count(problem) >= _MANY_GROUPS
        and bool(are_noisy_values)
        and all(as_shape(problem, rule) for rule in problem.rules)
    )


def group_count(problem: Problem) -> int:
    """That of their combinations, where several inputs hold groups."""
    return math.prod(int(problem.domain[axis, 1]) + 1 for axis in problem.group_axes)


def fit_by_group(demands: Demands, members: list[Conditional], central: Model, count: int) -> SplineFit:
    """The posterior of `count` splines."""
    problem = demands.problem
    shapes = [shape for rule in problem.rules if (shape := as_shape(problem, rule))]
    basis = choose_basis(demands, members, central, shapes, most=int(_MOST_VALUES / count))
    sites = Sites.of([(len(problem.rules), basis.nodes)], problem.inputs)
    source = GroupSource(tuple(members), basis, sites, count, seed=int(demands.options.rng.integers(2**62)))
    modal = GroupSource((Conditional.of_model(central),), basis, sites, 1, seed=None)
    coefficients = np.hstack([source.values(), modal.values()])
    centre, kept = centre_of(coefficients), [*shapes, *range_of_the_link(demands)]
    coefficients -= centre

    errors, is_unmoved = np.zeros(count + 1), np.ones(count + 1, dtype=bool)
    positions = np.arange(basis.size).reshape([axis.size for axis in basis.axes])
    for group in itertools.product(*(range(basis.axes[axis].size) for axis in problem.group_axes)):
        codes = dict(zip(problem.group_axes, group, strict=True))
        rows = positions[tuple(codes.get(axis, slice(None)) for axis in range(problem.inputs))].ravel()
        free, moved = _moved(_of_one_group(basis, codes), coefficients[rows], _within(kept, codes), centre)
        coefficients[rows], errors = moved.points, np.maximum(errors, moved.errors)
        is_unmoved &= np.all(moved.points == free, axis=0)
    moved_points, doubts = Projection(coefficients, errors).mended()

    draws, mode = np.hsplit(moved_points, [count])
    paths = SplinePaths(basis, centre, np.ascontiguousarray(draws), source)
    process = Splines(problem, central, problem.nowhere, paths, SplinePaths(basis, centre, mode, modal))
    demands.options.on_round(0, 1.0)
    outcome = SearchOutcome({}, ((0, 1.0),), False)
    return SplineFit(process, frozenset(range(len(shapes))), outcome, float(is_unmoved[:count].mean()), doubts)


def _moved(basis: Basis, values: np.ndarray, shapes: list[Shape], centre: float) -> tuple[np.ndarray, Projection]:
    """From values at the nodes: the coefficients as they are, and within the walls."""
    design = basis.at(basis.nodes)
    metric, free = least_squares(design, precisions(values, LEAST_SD * nearby_sds(basis, design, values)), values)
    return free, nearest(Metric.of(metric), walls_of(shapes, basis, centre), free, sweeping_ranks(shapes, basis))


def _of_one_group(basis: Basis, codes: dict[int, int]) -> Basis:
    return Basis(
        tuple(
            Axis(own.breaks[[codes[axis]]], is_discrete=True) if axis in codes else own
            for axis, own in enumerate(basis.axes)
        )
    )


def _within(shapes: list[Shape], codes: dict[int, int]) -> list[Shape]:
    """With only their boxes that reach into one group."""
    axes, group, result = list(codes), list(codes.values()), []
    for shape in shapes:
        boxes = np.reshape(shape.boxes, (-1, len(shape.order), 2))
        is_reached = np.all((boxes[:, axes, 0] <= group) & (group <= boxes[:, axes, 1]), axis=1)
        result.append(attrs.evolve(shape, boxes=list(boxes[is_reached])))
    return result
