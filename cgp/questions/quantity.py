"""What a question is about: f or an operator of it, and its draws as functions."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from cgp.errors import warn
from cgp.language.affine import Affine
from cgp.operators.formulas import evaluate_at
from cgp.parallel import chunks
from cgp.questions.tolerances import hair, widest_hair
from cgp.solver.focusing import focused, missing_share
from cgp.solver.problem import Rule
from cgp.solver.process import Paths, Process

DRAWS = 1024
"""These leave an error of 0.08 sd in the end of a 95% interval."""
_MISSING = 0.25
"""Draws that lack this share of the variance have an sd that is too small by an eighth."""
_MOST_ROWS, _SCOUTS = 512, 16
"""Of more rows, a search starts from those at which a few draws are the most extreme."""
_CELLS = 2_000_000
"""Values of draws held at once."""
_LARGEST_CHUNK = 4096
"""Few draws may still be sums of many kernels."""


@attrs.frozen(eq=False)
class Quantity:
    """An operator of f under a posterior."""

    process: Process
    meaning: Affine
    text: str

    def drawn(self, rng: np.random.Generator, count: int = DRAWS) -> "Curves":
        """That many draws of it, or as many as the posterior has."""
        return Curves(self, self.process.paths(count, rng))

    def known(self, points: np.ndarray) -> np.ndarray:
        """The part that does not depend on f."""
        return evaluate_at(self.meaning.known, points, repr(self.text))

    def bounds(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tightest that the constraints state on exactly this operator, infinite where there is none."""
        lower, upper = np.full(len(points), -np.inf), np.full(len(points), np.inf)
        for rule in self._own_rules:
            inside = rule.relation.region.contains(points)
            low, high = rule.relation.bounds(points[inside])
            lower[inside], upper[inside] = np.maximum(lower[inside], low), np.minimum(upper[inside], high)
        known = self.known(points)
        return lower + known, upper + known

    def onto_bounds(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The values of draws, with those that lie within a hair of a bound put exactly on it."""
        if not self._own_rules:
            return values
        scale = min(rule.scale for rule in self._own_rules)
        for bound in filter(lambda side: np.isfinite(side).any(), self.bounds(points)):
            distances, widest = np.abs(values - bound), widest_hair(bound, scale)
            near = np.flatnonzero(((distances > 0) & (distances < widest)).any(axis=0))
            if len(near):
                own = hair(self.process.central, self.meaning.operator, points[near], values[:, near], bound[near])
                is_on = distances[:, near] < np.minimum(own, widest[near])
                values[:, near] = np.where(is_on, bound[near], values[:, near])
        return values

    def limits(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `bounds`, within what the links allow: a share lies from 0 to 1, and a rate is positive."""
        is_f = self.meaning.operator == self.process.problem.series[0].operator
        ends = [member.problem.link.range for member in self.process.members] if is_f else [(-np.inf, np.inf)]
        known = self.known(points)
        low, high = np.clip(self.bounds(points), known + np.min(ends), known + np.max(ends))
        return low, high

    def spacing(self) -> np.ndarray:
        """Along each input, a distance over which f changes little."""
        problem = self.process.problem
        return self.process.central.theta.kernel.node_spacing(problem.inputs)[: problem.output_axis]

    def rows(self, box: np.ndarray) -> np.ndarray:
        """The distinct points of the data, each moved to the nearest point of a (d, 2) box."""
        points = np.vstack([series.points for series in self.process.problem.series])
        return np.unique(np.clip(points[:, : len(box)], *box.T), axis=0)

    @functools.cached_property
    def _own_rules(self) -> list[Rule]:
        return [rule for rule in self.process.problem.rules if rule.relation.operator == self.meaning.operator]


@attrs.frozen(eq=False)
class Curves:
    """Draws of a quantity. Each is one function, wherever and whenever it is evaluated."""

    quantity: Quantity
    paths: Paths

    def __len__(self) -> int:
        return self.paths.count

    def __getitem__(self, draws: np.ndarray) -> "Curves":
        return Curves(self.quantity, self.paths[draws])

    def focused(self, points: np.ndarray, rng: np.random.Generator) -> "Curves":
        """With all of their variance at these points, or at some hundreds of them. It is `self` if none was missing."""
        paths = focused(self.paths, self.quantity.meaning.operator, points, rng)
        return self if paths is self.paths else Curves(self.quantity, paths)

    def warn_if_too_narrow(self, points: np.ndarray, consequence: str) -> None:
        """Tell the user if the draws vary much less at these points than `predict` says."""
        missing = missing_share(self.paths, self.quantity.meaning.operator, points)
        if missing > _MISSING:
            warn(
                f"{self.quantity.text} varies over so many independent places that its draws miss about {missing:.0%} "
                f"of the variance that predict gives, so {consequence}."
            )

    def extreme_rows(self, box: np.ndarray) -> np.ndarray:
        """The quantity's `rows`, or if those are many the highest and the lowest of them."""
        rows = self.quantity.rows(box)
        if len(rows) <= _MOST_ROWS:
            return rows
        order = np.argsort(self[np.arange(len(self))[:_SCOUTS]].at(rows).mean(axis=0))
        return rows[np.append(order[: _MOST_ROWS // 2], order[-_MOST_ROWS // 2 :])]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Of shape (draws, points)."""
        values = np.empty((len(self), len(points)))
        for part, chunk in self.in_chunks(points):
            values[:, part] = chunk
        return values

    def in_chunks(self, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The values at one slice of the points after another, so that memory does not grow with them."""
        for part in chunks(len(points), min(_CELLS // len(self), _LARGEST_CHUNK)):
            linear = self.paths.values(self.quantity.meaning.operator, points[part])
            yield part, self.quantity.onto_bounds(linear + self.quantity.known(points[part]), points[part])
