"""What a question is about: f or an operator of it, and its draws as functions."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from cgp.language.affine import Affine
from cgp.operators.formulas import evaluate_at
from cgp.parallel import chunks
from cgp.solver.problem import Rule
from cgp.solver.process import Paths, Process

DRAWS = 1024
"""These leave an error of 0.08 sd in the end of a 95% interval."""
ROUNDING = 1e-11
"""Values that differ by less than this share of their size are the same, as those of draws on a bound are."""
_HAIR = 1e-6
"""As a share of a rule's scale. A projected draw stops just short of a bound, so that rounding cannot carry it past."""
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
        if self._own_rules:
            hair = _HAIR * min(rule.scale for rule in self._own_rules)
            for bound in filter(lambda side: np.isfinite(side).any(), self.bounds(points)):
                np.copyto(values, bound, where=(bound - hair < values) & (values < bound + hair))
        return values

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
