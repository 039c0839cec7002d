"""A posterior with unknown constants: an equal mixture of posteriors, each at its own values of them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.language.unknowns import Values, WithOffset, settled, settled_operator
from cgp.operators.formulas import evaluate_at
from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional
from cgp.solver.mixture import NormalMixture
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Marginal, Paths, Process, Readings
from cgp.solver.sampled import SampledMarginal
from cgp.solver.statement import Statement, in_their_regions

_PARTS_OF_PATHS = 48
"""Each part that explicit draws come from costs a choice of anchors."""


@attrs.frozen(eq=False)
class Blend:
    """A `Process`. Any first few of its parts stand for all of them, and the very first is the central one."""

    statement: Statement
    parts: tuple[Process, ...]
    values: tuple[Values, ...]
    """Those of each part."""
    draws: dict[str, np.ndarray]
    """Joint draws of the constants. They are many more than the parts, which were chosen to stand for them."""

    @functools.cached_property
    def problem(self) -> Problem:
        central = self.parts[0].problem
        return self.statement.for_any_values(central) if central.rules else central

    @property
    def central(self) -> Model:
        return self.parts[0].central

    @property
    def members(self) -> list[Conditional]:
        return [member for part in self.parts for member in part.members]

    @property
    def imposed(self) -> Sites:
        return self.parts[0].imposed

    def numbers_for_a_point(self, *, uses_draws: bool) -> int:
        return sum(part.numbers_for_a_point(uses_draws=uses_draws) for part in self.parts)

    def marginal(self, operator: LinearOperator, points: np.ndarray, readings: Readings) -> Marginal:
        asked = list(_each(operator, points, self.values))
        marginals = [part.marginal(own, points, readings) for part, (own, _) in zip(self.parts, asked, strict=True)]
        normals = [each for each in marginals if isinstance(each, NormalMixture)]
        if len(normals) == len(marginals):
            pairs = [
                (component, attrs.evolve(forecast, mean=forecast.mean + offset))
                for each, (_, offset) in zip(normals, asked, strict=True)
                for component, forecast in each.pairs
            ]
            return NormalMixture(pairs, np.vstack([each.noise for each in normals]))
        runs = [
            _drawn(part, marginal, own, points) + offset[:, None]
            for part, marginal, (own, offset) in zip(self.parts, marginals, asked, strict=True)
        ]
        return SampledMarginal(np.hstack(runs), self.members, readings, any(each.coarse for each in marginals))

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        source, result = np.resize(rng.permutation(len(self.parts)), count), np.empty((count, len(points)))
        for index, (own, offset) in enumerate(_each(operator, points, self.values)):
            if share := int(np.sum(source == index)):
                result[source == index] = self.parts[index].sample(own, points, share, rng) + offset
        return result

    def paths(self, count: int, rng: np.random.Generator) -> "_BlendedPaths":
        used = min(len(self.parts), _PARTS_OF_PATHS, count)
        return _BlendedPaths([part.paths(count // used, rng) for part in self.parts[:used]], self.values[:used])

    def mode(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        own, offset = next(_each(operator, points, self.values))
        return self.parts[0].mode(own, points) + offset

    def holding_probability(self, sites: Sites, *, quick: bool = False) -> np.ndarray:
        holds = np.ones((len(self.parts), len(sites)))
        for own, part in zip(holds, self.parts, strict=True):
            if (inside := in_their_regions(part.problem, sites)).any():
                own[inside] = part.holding_probability(sites[inside], quick=quick)
        return holds.mean(axis=0)

    def excess(self, sites: Sites) -> np.ndarray:
        runs = [
            np.where(in_their_regions(part.problem, sites)[:, None], part.excess(sites), -np.inf) for part in self.parts
        ]
        return np.hstack(runs)

    def unconstrained(self) -> "Blend":
        statement = attrs.evolve(self.statement, relations=())
        return attrs.evolve(self, statement=statement, parts=tuple(part.unconstrained() for part in self.parts))


@attrs.frozen(eq=False)
class _BlendedPaths:
    """The `Paths` of one part after those of another."""

    runs: Sequence[Paths]
    constants: Sequence[Values]

    @property
    def count(self) -> int:
        return sum(run.count for run in self.runs)

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        asked = zip(self.runs, _each(operator, points, self.constants), strict=True)
        return np.vstack([run.values(own, points) + offset for run, (own, offset) in asked])

    def __getitem__(self, draws: np.ndarray) -> "_BlendedPaths":
        starts = np.cumsum([0, *(run.count for run in self.runs)])
        chosen = np.split(draws, np.searchsorted(draws, starts[1:-1]))
        kept = [index for index, own in enumerate(chosen) if len(own)]
        return _BlendedPaths([self.runs[i][chosen[i] - starts[i]] for i in kept], [self.constants[i] for i in kept])


def _each(
    operator: LinearOperator, points: np.ndarray, constants: Sequence[Values]
) -> Iterator[tuple[LinearOperator, np.ndarray]]:
    """The operator, and what is added to it at the points, under each set of values."""
    for values in constants:
        offset = np.zeros(len(points))
        if isinstance(operator, WithOffset):
            offset = evaluate_at(settled(operator.offset, values), points, "The formula that was asked for")
        yield settled_operator(operator, values), offset


def _drawn(part: Any, marginal: Marginal, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
    """The values of a part's draws. Only a projection can have some parts with draws and others without."""
    return marginal.values if isinstance(marginal, SampledMarginal) else part.evaluate(operator, points)[0]
