"""The equations that hold over a region, and points on which to impose them or to judge a solution."""

import functools
import math

import attrs
import numpy as np
from scipy import spatial

from cgp.operators.normal_form import LinearOperator
from cgp.solver import regions
from cgp.solver.candidates import candidate_sites, unseen_sites
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Sites

_PROBES, _FEWEST_PROBES = 300, 30
_DENSITY_ON_AN_EDGE = 1.5
"""Over that inside. A boundary value that is missed spoils the whole solution, and its points are few."""
_COST_OF_AN_INTEGRAL = 6
_NEARLY_ALL = 0.7
_NEIGHBOURS = 2
_SEED = 0
"""Like the members of an average, the points are the same for every seed."""


@attrs.frozen(eq=False)
class Field:
    """The equations of a problem that need points."""

    problem: Problem
    plan: EquationPlan

    @functools.cached_property
    def dimensions(self) -> dict[int, int]:
        """That of each rule's region: 2 for a plate, 1 for its edge, and 0 for an initial value."""
        result = {}
        for index, points in self.plan.candidates.groups().items():
            relation = self.problem.rules[index].relation
            pairs, varies = relation.region.pairs, np.delete(relation.varies_along, self.problem.group_axes)
            surfaces = sum(pair[::-1] in pairs for pair in pairs) // 2
            result[index] = max(int(varies.sum()) - surfaces, 1) * (len(points) > 1)
        return result

    @property
    def needs_solving(self) -> bool:
        """Whether the values between the points follow from an equation. A slack says how densely it is meant."""
        rules = [self.problem.rules[index] for index, dimension in self.dimensions.items() if dimension]
        has_data, operators = len(self.problem.data), [rule.relation.operator for rule in rules]
        is_calculus = any(each.order or any(term.integrals for term in each.terms) for each in operators)
        return bool(rules) and not any(rule.soft for rule in rules) and (is_calculus or not has_data)

    def affordable(self, count: int) -> int:
        """As many sites as cost what `count` do without integrals."""
        operators = [self.problem.operators[index] for index, dimension in self.dimensions.items() if dimension]
        return count // (_COST_OF_AN_INTEGRAL if any(t.integrals for each in operators for t in each.terms) else 1)

    def even_sites(self, count: int) -> Sites:
        """About `count` that fill the inside as evenly along every direction, and those for the edges."""
        problem, sites = self.problem.without_data(), self.plan.fixed
        for index, own in self._counts(count).items():
            found = candidate_sites(problem, [index], own, _SEED)
            if 1 < len(found) < _NEARLY_ALL * own:  # A region may take up only a part of its box.
                found = candidate_sites(problem, [index], min(own**2 // len(found), 3 * own), _SEED)
            sites += found
        return sites

    def fresh_sites(self, count: int, rng: np.random.Generator) -> Sites:
        """About as many random ones."""
        sites, rules = self.problem.nowhere, set(range(len(self.problem.rules)))
        for index, own in self._counts(count).items():
            sites += unseen_sites(self.problem, own, rng, without=rules - {index})
        return sites

    def between(self, sites: Sites, count: int, rng: np.random.Generator) -> Sites:
        """About `count` that lie halfway between near sites, and so crowd wherever those do."""
        problem, groups = self.problem, []
        for index, points in sites.groups().items():
            if self.dimensions.get(index) and len(points) > _NEIGHBOURS:
                unit, chosen = points / problem.scales.widths, rng.random(len(points)) < count / len(sites)
                near = spatial.KDTree(unit).query(unit[chosen], k=_NEIGHBOURS + 1)[1]
                partners = near[np.arange(len(near)), rng.integers(1, _NEIGHBOURS + 1, len(near))]
                halfway = problem.on_levels((points[chosen] + points[partners]) / 2)
                groups.append(
                    (index, regions.moved_into(problem.rules[index].relation.region, halfway, problem.domain))
                )
        return Sites.of(groups, problem.inputs)

    def units(self, sites: Sites) -> np.ndarray:
        """For each site, roughly the residual that would move f by 1 if it spread over the rule's whole region."""
        return self._units[sites.which]

    @functools.cached_property
    def probes(self) -> np.ndarray:
        """Points at which to measure f: in the regions of the equations that fill most."""
        problem, rng, top = self.problem, np.random.default_rng(_SEED), max(self.dimensions.values())
        low, high = problem.domain.T
        margins = np.isin(np.arange(problem.inputs), problem.group_axes) * 0.499
        points = problem.on_levels(rng.uniform(low - margins, high + margins, (4 * _PROBES, problem.inputs)))
        inner = [problem.rules[index].relation.region for index, own in self.dimensions.items() if own == top]
        is_inside = np.any([regions.contains(region, points, problem.domain) for region in inner], axis=0)
        return (points[is_inside] if is_inside.sum() >= _FEWEST_PROBES else points)[:_PROBES]

    @property
    def is_a_line(self) -> bool:
        """Whether the equations are ordinary ones."""
        return max(self.dimensions.values()) == 1

    @property
    def f(self) -> LinearOperator:
        """The solver's one function."""
        return LinearOperator.identity(self.problem.inputs)

    def _counts(self, count: int) -> dict[int, int]:
        top = max(self.dimensions.values())
        inside = count / sum(own == top for own in self.dimensions.values())
        return {
            index: math.ceil(inside if own == top else _DENSITY_ON_AN_EDGE * inside ** (own / top))
            for index, own in self.dimensions.items()
        }

    @functools.cached_property
    def _units(self) -> np.ndarray:
        half_a_wave, units = self.problem.scales.widths / np.pi, np.ones(len(self.problem.rules))
        for index in self.dimensions:
            some = self.plan.candidates[self.plan.candidates.which == index][:_FEWEST_PROBES]
            units[index] = self.problem.stencil_at(some, half_a_wave).magnitude(half_a_wave).mean() or 1.0
        return units
