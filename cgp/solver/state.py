"""What a search sees in each round, and what it must give back."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, Protocol

import attrs
import numpy as np

from cgp import linalg
from cgp.sampling.univariate import moments
from cgp.solver import regions
from cgp.solver.candidates import nearby_sites
from cgp.solver.component import Component
from cgp.solver.conditional import Forecast
from cgp.solver.filtering import filter_ahead
from cgp.solver.holding import NORMAL_IS_A_GUIDE, BoundedSites
from cgp.solver.planning import plan
from cgp.solver.problem import Problem, Sites
from cgp.validation import as_points

Approximation = Literal["moments", "correlation_free"] | None
_SHORTLIST = 192
"""The sites that Algorithm 3 runs ahead on once violations are rare, and so keep to a few places."""
_FIRST_FROM_A_SHORTLIST = 4
"""A shortlist has gone stale after this many points, and half as many as were placed before."""
_POINTS_FOR_ONE_MORE = 3
"""The batches grow with the virtual points, and so the shortlist gains a site for every few of them."""
_REFINED, _NEIGHBOURS = 16, 3
"""This many of the worst candidates each bring this many random neighbours."""
_DRAWS_FOR_A_PLUGIN, _DRAWS_FOR_THE_SHORTLIST = 1000, 2000
"""The paper's number for any points; and twice that where p̂ decides whether a search goes on."""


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
            bounded = self._bounded(Sites.of([(constraint, points[inside])], points.shape[1]))
            rows = np.arange(inside.sum())
        result = np.ones(len(inside))
        if approximation is None:
            result[inside] = bounded.probability(self._components, rows, draws=_DRAWS_FOR_A_PLUGIN)
        else:
            moments_of = Component.moments if approximation == "moments" else _correlation_free_moments
            normals = list(map(moments_of, self._components, bounded.forecasts))
            result[inside] = bounded.normal_probability(normals)[rows]
        return result

    @property
    def least_probability(self) -> float:
        """The least p̂ over all constraints and candidates."""
        return min(self.least_by_constraint.values(), default=1.0)

    @functools.cached_property
    def least_by_constraint(self) -> dict[int, float]:
        """The least p̂ of each constraint."""
        bounded = self._shortlist
        if self._exact:
            shortlisted = bounded.screen_for_the_worst(self._components, exact=True)
        else:
            shortlisted = bounded.probability(self._components, draws=_DRAWS_FOR_THE_SHORTLIST)
        least = {rule: self._screened[self._pool.sites.which == rule].min() for rule in self.constraints}
        for rule in bounded.sites.groups():
            least[rule] = min(shortlisted[bounded.sites.which == rule].min(), least[rule] if self._exact else 1)
        return {rule: float(value) for rule, value in least.items()}

    def worst_in_turn(self, most: int) -> dict[int, np.ndarray]:
        """The next points of Algorithm 3, at least one and at most `most`: each is the worst given those before it."""
        most = min(most, self.remaining)
        # On a line a shortlist covers every place, and for a mixture each step of filtering would be dear.
        is_wide = self._problem.inputs > 1 and len(self._components) == 1
        if is_wide and self._screened.min() < min(self.p_target, NORMAL_IS_A_GUIDE):
            return self._pool.sites[filter_ahead(self._components[0], self._pool, self.p_target, most)].groups()
        placed = len(self._components[0].conditional.virtual)
        most = min(most, _FIRST_FROM_A_SHORTLIST + placed // 2)
        rows = plan(self._components, self._shortlist, self.p_target, most, self.rng)
        return self._shortlist.sites[rows].groups()

    @property
    def _problem(self) -> Problem:
        return self._components[0].conditional.problem

    @functools.cached_property
    def _screened(self) -> np.ndarray:
        return self._pool.screen_for_the_worst(self._components, exact=self._exact)

    @functools.cached_property
    def _shortlist(self) -> BoundedSites:
        """The very worst candidates, their neighbours, and an even share of the others that fall short."""
        order = np.argsort(self._screened, kind="stable")
        size = _SHORTLIST + len(self._components[0].conditional.virtual) // _POINTS_FOR_ONE_MORE
        falling_short = max(int(np.sum(self._screened < self.p_target)), size)
        worst, others = order[: size // 2], order[size // 2 : falling_short]
        stride = 1 + len(others) // (size // 2 + 1)
        sites = self._pool.sites[np.concatenate([worst, others[::stride]])]
        if self._refine:
            sites += nearby_sites(self._problem, self._pool.sites[np.repeat(order[:_REFINED], _NEIGHBOURS)], self.rng)
        return self._bounded(sites[np.argsort(sites.which, kind="stable")])

    def _bounded(self, sites: Sites) -> BoundedSites:
        conditionals = [component.conditional for component in self._components]
        return attrs.evolve(BoundedSites.of(conditionals, sites, self.p_target), margin=self._pool.margin)


class Search(Protocol):
    """Chooses virtual points. It is called round after round, until it returns none or the budget is spent."""

    def __call__(self, state: SearchState, /) -> Mapping[int, np.ndarray]:
        """New (n, d) points for any of `state.constraints`."""


def _correlation_free_moments(component: Component, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of Corollary 1, as if each virtual observation were truncated by itself."""
    conditional = component.conditional
    if not len(conditional.virtual):
        return component.moments(forecast)
    factor = conditional.latent_factor
    sd = np.linalg.norm(factor, axis=1)
    lower, upper = conditional.latent_bounds()
    shift, shrink = moments(lower / sd, upper / sd)
    gain = linalg.solve_lower(factor, forecast.loadings, transposed=True)
    return forecast.mean + (sd * shift) @ gain, forecast.sd**2 + (sd**2 * shrink) @ gain**2
