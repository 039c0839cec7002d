"""The check of a search."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from cgp import registry
from cgp.errors import ConstraintWarning
from cgp.kernels.builtin import RBF
from cgp.model.gp import GP
from cgp.model.posterior import Posterior
from cgp.specify.inputs import Constraint
from cgp.testing.failure import Fault, checking
from cgp.validation import check_at_least, checked

_TARGET = 0.9
_LEAST_SHARE_OF_THE_GAP = 0.5


class _Case(NamedTuple):
    """An easy fit with fixed hyperparameters, far from the unit box so that a search must read the domain."""

    name: str
    constraints: list[str]
    domain: list[tuple[float, float]]
    lengthscale: list[float]
    X: list[list[float]]
    y: list[float]

    def fit(self, *, at: Any = None, **options: Any) -> Posterior:
        constraints = [Constraint(text, at) for text in self.constraints]
        gp = GP(constraints, RBF(1.0, self.lengthscale), self.domain, mean=0.0, noise_variance=1e-4)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConstraintWarning)
            return gp.fit(self.X, self.y, p_target=_TARGET, candidates=150, draws=1000, **options)

    def least_probability(self, posterior: Posterior) -> float:
        """On points that the search has not seen."""
        low, high = np.transpose(self.domain)
        points = np.random.default_rng(0).uniform(low, high, (200, len(low)))
        return float(posterior.constraint_probability(points).min())


_CASES = (
    _Case("two constraints on one input", ["f >= 0", "D[x0] f >= 0"], [(10, 20)], [3], [[13], [17]], [0.2, 0.9]),
    _Case(
        "a constraint on part of two inputs",
        ["f >= 0 for x1 <= 100*x0"],
        [(2, 4), (200, 400)],
        [2, 200],
        [[3, 250], [2.5, 350]],
        [0.3, -0.2],
    ),
)


@checked
def check_search(search: Any, *, max_points: int = 100, seed: int = 0) -> None:
    """Check that a search keeps to the domain and the regions, ends, raises the least p̂, and is repeatable.

    It must end by itself within the budget, and close at least half of the gap between the least p̂ and the target.

    Args:
        search: A registered name, or a `Search`.
        max_points: The budget. The problems need about ten well-placed points.
        seed: Fixes the result.
    """
    check_at_least("max_points", max_points, 1)
    entry = registry.resolve("search", search)
    with checking(entry):
        for case in _CASES:
            posterior = case.fit(search=search, max_points=max_points, seed=seed)
            if sum(map(len, posterior.virtual_points)) >= max_points:
                raise Fault(f"does not end: it spent all {max_points} points on {case.name}")
            again = case.fit(search=search, max_points=max_points, seed=seed)
            if not all(map(np.array_equal, posterior.virtual_points, again.virtual_points)):
                raise Fault(
                    "gives other points for the same seed: it must use no randomness but state.rng, and no memory"
                )
            before, after = case.least_probability(case.fit(at=[], seed=seed)), case.least_probability(posterior)
            if after - before < _LEAST_SHARE_OF_THE_GAP * (_TARGET - before):
                raise Fault(
                    f"does not raise the least p̂ enough for {case.name}: "
                    f"from {before:.2f} to {after:.2f}, with a target of {_TARGET}"
                )
