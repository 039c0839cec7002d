"""What a search sees in each round, and what it must give back."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, Protocol

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.sampling.univariate import moments
from cgp.solver import regions
from cgp.solver.candidates import nearby_sites
from cgp.solver.component import Component
from cgp.solver.conditional import Forecast
from cgp.solver.holding import BoundedSites
from cgp.solver.planning import plan
from cgp.solver.problem import Problem, Sites
from cgp.validation import as_points

Approximation = Literal["moments", "correlation_free"] | None
_SHORTLIST = 192


@attrs.frozen(eq=False, repr=False)
class SearchState:
    """The posterior so far. A constraint is known here by an index from `constraints`."""

    p_target: float
    """The least p̂ to reach."""
    remaining: int
    """How many more points may be added. Any beyond that are dropped."""
    round: int
    """How many rounds have added points before this one."""
    rng: np.random.Generator
    """The only source of randomness that keeps a seeded fit repeatable."""
    _components: tuple[Component, ...]
    _pool: BoundedSites
    _refine: bool
    _exact: bool

    @property
    def constraints(self) -> list[int]:
        """The inequalities that need points."""
        return np.unique(self._pool.sites.which).tolist()

    def box(self, constraint: int) -> np.ndarray:
        """The (d, 2) lows and highs of a box around the constraint's region."""
        return self._problem.rules[constraint].relation.region.box(self._problem.domain)

    def applies(self, constraint: int, X: Any) -> np.ndarray:
        """Which of the points lie in the constraint's region."""
        problem = self._problem
        points = as_points("X", X, problem.inputs)
        return regions.contains(problem.rules[constraint].relation.region, points, problem.domain)

    def candidates(self, constraint: int) -> np.ndarray:
        """The (n, d) points on which the target is judged."""
        return self._pool.sites.points[self._pool.sites.which == constraint]

    def virtual_points(self, constraint: int) -> np.ndarray:
        """The (n, d) points that the constraint has so far."""
        sites = self._components[0].conditional.virtual
        return sites.points[sites.which == constraint]

    def probability(self, constraint: int, X: Any = None, approximation: Approximation = None) -> np.ndarray:
        """p̂ at the points, by default the candidates; 1 outside the region.

        "moments" takes the constrained process to be Gaussian, and "correlation_free" also takes the virtual
        observations to be independent (Da Veiga and Marrel).
        """
        if X is None:
            bounded, rows = self._pool, np.flatnonzero(self._pool.sites.which == constraint)
            inside = np.ones(len(rows), dtype=bool)
        else:
            points, inside = as_points("X", X, self._problem.inputs), self.applies(constraint, X)
            bounded, rows = (
                self._bounded(Sites.of([(constraint, points[inside])], points.shape[1])),
                np.arange(inside.sum()),
            )
        result = np.ones(len(inside))
        if approximation is None:
            result[inside] = bounded.probability(self._components, rows, draws=1000)
        else:
            pairs = zip(self._components, bounded.forecasts, strict=True)
            result[inside] = np.mean([_gaussian(bounded, *pair, approximation) for pair in pairs], axis=0)[rows]
        return result

    @property
    def least_probability(self) -> float:
        """The least p̂ over all constraints and candidates."""
        return min(self.least_by_constraint.values(), default=1.0)

    @functools.cached_property
    def least_by_constraint(self) -> dict[int, float]:
        """The least p̂ of each constraint."""
        bounded = self._shortlist
        shortlisted = (
            bounded.screen(self._components) if self._exact else bounded.probability(self._components, draws=2000)
        )
        least = {rule: self._screened[self._pool.sites.which == rule].min() for rule in self.constraints}
        for rule in bounded.sites.groups():
            least[rule] = min(shortlisted[bounded.sites.which == rule].min(), least[rule] if self._exact else 1)
        return {rule: float(value) for rule, value in least.items()}

    def worst_in_turn(self, most: int) -> dict[int, np.ndarray]:
        """The next points of Algorithm 3, at least one and at most `most`: each is the worst given those before it."""
        rows = plan(self._components, self._shortlist, self.p_target, min(most, self.remaining), self.rng)
        return self._shortlist.sites[rows].groups()

    @property
    def _problem(self) -> Problem:
        return self._components[0].conditional.problem

    @functools.cached_property
    def _screened(self) -> np.ndarray:
        return self._pool.screen(self._components, exact=self._exact)

    @functools.cached_property
    def _shortlist(self) -> BoundedSites:
        """The very worst candidates, their neighbours, and an even share of the others that fall short."""
        order = np.argsort(self._screened, kind="stable")
        size = _SHORTLIST + len(self._components[0].conditional.virtual) // 3
        short = max(int(np.sum(self._screened < self.p_target)), size)
        worst, others = order[: size // 2], order[size // 2 : short]
        sites = self._pool.sites[np.concatenate([worst, others[:: 1 + 2 * len(others) // (size + 2)]])]
        if self._refine:
            sites += nearby_sites(self._problem, self._pool.sites[np.repeat(order[:16], 3)], self.rng)
        return self._bounded(sites[np.argsort(sites.which, kind="stable")])

    def _bounded(self, sites: Sites) -> BoundedSites:
        conditionals = [component.conditional for component in self._components]
        return attrs.evolve(BoundedSites.of(conditionals, sites, self.p_target), margin=self._pool.margin)


class Search(Protocol):
    """Chooses virtual points. It is called round after round, until it returns none or the budget is spent."""

    def __call__(self, state: SearchState, /) -> Mapping[int, np.ndarray]:
        """New (n, d) points for any of `state.constraints`."""


def _gaussian(bounded: BoundedSites, component: Component, forecast: Forecast, approximation: str) -> np.ndarray:
    """p̂ from a normal with the mean and variance of Corollary 1."""
    if approximation == "moments" or not len(component.conditional.virtual):
        mean, variance = component.moments(forecast)
    else:
        factor = component.conditional.latent_factor
        sd = np.linalg.norm(factor, axis=1)
        shift, shrink = moments(*(side / sd for side in component.conditional.latent_bounds()))
        gain = linalg.solve_lower(factor, forecast.loadings, transposed=True)
        mean, variance = forecast.mean + (sd * shift) @ gain, forecast.sd**2 + (sd**2 * shrink) @ gain**2
    room, sd = bounded.margin * np.sqrt(bounded.noise(forecast)), np.sqrt(variance)
    return special.ndtr((bounded.upper + room - mean) / sd) - special.ndtr((bounded.lower - room - mean) / sd)
