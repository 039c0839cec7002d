"""The population that the groups come from: each of its draws is a random average of the groups' own.

Dirichlet weights, as in the Bayesian bootstrap (Rubin 1981), say how far the mean of these groups may lie from the
mean of all. Such an average keeps every constraint that all groups obey, on any scale. It cannot leave the range of a
few groups, so then it is stretched to the width of Student's t, as far as the constraints allow.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp import limits
from cgp.coding import POPULATION
from cgp.constrain.projection.process import Projected
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import expand_one
from cgp.parallel import chunks
from cgp.solver.candidates import probe_points
from cgp.solver.conditional import Conditional
from cgp.solver.process import Paths, Process

_DRAWS = 2048
_LEVEL = 0.975
"""The quantile at which the weights are made as wide as Student's t."""
_LEAST_CONCENTRATION = 0.5
"""With less, nearly all of the weight would fall on one group."""
_SHARE_OF_THE_ROOM = 0.9
"""A stretch stops short of a wall, since it is checked only at points."""
_ROUNDING = 1e-9
_TYPICAL_ROWS = 100
_CELLS = 4_000_000


@attrs.frozen(eq=False)
class _Averages:
    """`Paths` that are each a weighted sum of the groups, plus a constant."""

    paths: Paths
    axes: list[int]
    groups: np.ndarray
    """A row of codes along `axes` for each combination of groups."""
    weights: np.ndarray
    """Of shape (draws, groups). Each row adds up to 1."""
    levels: np.ndarray

    @property
    def count(self) -> int:
        return len(self.weights)

    def __getitem__(self, draws: np.ndarray) -> "_Averages":
        return attrs.evolve(self, paths=self.paths[draws], weights=self.weights[draws], levels=self.levels[draws])

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        result = np.zeros((self.count, len(points)))
        if self.levels.any():
            result += np.outer(self.levels, _of_a_constant(operator, points))
        for part in chunks(len(points), max(_CELLS // self.weights.size, 1)):
            own = self.paths.values(operator, _in_each_group(points[part], self.axes, self.groups))
            result[:, part] += np.einsum("dpg,dg->dp", own.reshape(self.count, -1, len(self.groups)), self.weights)
        return result


@attrs.frozen(eq=False)
class Population(Projected):
    """A `Process` for the mean over all groups that there could be, or for one new group."""

    whole: Process
    axes: list[int]
    """The inputs whose groups are averaged over."""
    is_a_new_group: bool

    @classmethod
    def of(cls, process: Process, points: np.ndarray, *, is_a_new_group: bool = False) -> Process:
        """What answers at these points: the process itself, unless they leave out some groups."""
        groups = [axis for axis in process.problem.group_axes if axis != process.problem.output_axis]
        axes = [axis for axis in groups if np.any(points[:, axis] == POPULATION)]
        return (
            cls(process.problem, process.central, process.imposed, process, axes, is_a_new_group) if axes else process
        )

    @property
    def members(self) -> list[Conditional]:
        return list(self.whole.members)

    @property
    def count(self) -> int:
        return self._draws.count

    def evaluate(self, operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, bool]:
        return self._draws.values(operator, points).T, False

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        values = self.paths(count, rng).values(operator, points) if count else np.empty((0, len(points)))
        return values[np.resize(rng.permutation(len(values)), count)]

    def paths(self, count: int, rng: np.random.Generator) -> Paths:
        return self._draws[np.sort(rng.permutation(self.count)[:count])]

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        own = self.whole.mode(operator, _in_each_group(points, self.axes, self._groups))
        return own.reshape(len(points), len(self._groups)).mean(axis=1)

    def unconstrained(self) -> "Population":
        free = self.whole.unconstrained()
        return attrs.evolve(self, problem=free.problem, imposed=free.imposed, whole=free)

    @property
    def _sizes(self) -> list[int]:
        return [int(self.problem.domain[axis, 1]) + 1 for axis in self.axes]

    @functools.cached_property
    def _groups(self) -> np.ndarray:
        limits.AVERAGED_GROUPS.check(np.prod(self._sizes, dtype=float))
        return np.array(list(itertools.product(*map(range, self._sizes))), dtype=float)

    @functools.cached_property
    def _draws(self) -> _Averages:
        """They are the same whenever they are asked for."""
        rng, members = np.random.default_rng(0), len(self.members)
        paths = self.whole.paths(_DRAWS, rng)
        paths = paths[np.arange(paths.count // members * members)]
        unweighted = _Averages(paths, self.axes, self._groups, np.empty(0), np.zeros(paths.count))
        draw = _weights_of_a_new_group if self.is_a_new_group else _weights_of_the_mean
        convex, stretched = zip(*(draw(size, paths.count, rng) for size in self._sizes), strict=True)
        inner, outer = (attrs.evolve(unweighted, weights=_crossed(each)) for each in (convex, stretched))
        return inner if np.allclose(inner.weights, outer.weights) else self._stretched(inner, outer)

    def _stretched(self, inner: _Averages, outer: _Averages) -> _Averages:
        """Each draw as far towards `outer` as the rules allow. What is left goes into its level, if that is free."""
        shares = self._shares_allowed(inner, outer)
        weights = inner.weights + shares[:, None] * (outer.weights - inner.weights)
        reached, f = attrs.evolve(inner, weights=weights), self.problem.series[0].operator
        levels = np.mean(outer.values(f, self._typical_points) - reached.values(f, self._typical_points), axis=1)
        return attrs.evolve(
            reached, levels=levels * self._shares_allowed(reached, attrs.evolve(reached, levels=levels))
        )

    def _shares_allowed(self, start: _Averages, end: _Averages) -> np.ndarray:
        """How much of the way from one to the other each draw can go."""
        shares = np.ones(start.count)
        for operator, points, lower, upper, scale in self._walls():
            values = start.values(operator, points)
            moves = end.values(operator, points) - values
            room = _SHARE_OF_THE_ROOM * np.maximum(np.where(moves < 0, values - lower, upper - values), 0)
            is_a_move = np.abs(moves) > _ROUNDING * scale
            own = np.divide(room, np.abs(moves), out=np.ones_like(room), where=is_a_move)
            shares = np.minimum(shares, own.min(axis=1))
        return shares

    def _walls(self) -> Iterator[tuple[LinearOperator, np.ndarray, Any, Any, float]]:
        """The rules that hold for every group alike, and the range of a share or a count: at points, with a scale."""
        problem = self.problem
        for rule in problem.rules:
            points = probe_points(problem, rule).copy()
            points[:, self.axes] = POPULATION
            if len(points := points[rule.relation.region.contains(points)]):
                yield rule.relation.operator, points, *rule.relation.bounds(points), rule.scale
        ranges = np.array([member.problem.link.range for member in self.members])
        yield problem.series[0].operator, self._typical_points, ranges.min(), ranges.max(), problem.scales.spread

    @functools.cached_property
    def _typical_points(self) -> np.ndarray:
        rows = self.problem.data.points
        return np.vstack([rows[:: 1 + len(rows) // _TYPICAL_ROWS], self.problem.domain.T])


def _weights_of_the_mean(groups: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Convex weights, and weights under which the average has a variance of s²/groups, widened as Student's t is."""
    needed = max(groups - 1, 1) / _widening(groups) ** 2
    concentration = max((needed - 1) / groups, _LEAST_CONCENTRATION)
    convex = rng.dirichlet(np.full(groups, concentration), count)
    stretch = np.sqrt((groups * concentration + 1) / needed)
    return convex, 1 / groups + stretch * (convex - 1 / groups)


def _weights_of_a_new_group(groups: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One of the groups; and one that lies as much further out as a prediction interval of Student's t does."""
    convex = np.eye(groups)[rng.permutation(count) % groups]
    stretch = _widening(groups) * np.sqrt((groups + 1) / max(groups - 1, 1))
    return convex, 1 / groups + stretch * (convex - 1 / groups)


def _widening(groups: int) -> float:
    return float(special.stdtrit(max(groups - 1, 1), _LEVEL) / special.ndtri(_LEVEL))


def _crossed(weights: tuple[np.ndarray, ...]) -> np.ndarray:
    """Those of each combination of groups."""
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), weights)


def _in_each_group(points: np.ndarray, axes: list[int], groups: np.ndarray) -> np.ndarray:
    result = np.repeat(points, len(groups), axis=0)
    result[:, axes] = np.tile(groups, (len(points), 1))
    return result


def _of_a_constant(operator: LinearOperator, points: np.ndarray) -> np.ndarray:
    return expand_one(operator, points, np.full(points.shape[1], np.inf)).of_constant()
