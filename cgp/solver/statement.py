"""What a fit's texts state while their constants are still symbols, and the problem that any values make of that."""

import functools

import attrs
import numpy as np
import sympy

from cgp.language.affine import Affine
from cgp.language.region import Region
from cgp.language.statements import Relation
from cgp.language.unknowns import Unknown, Values, settled, settled_operator, unknowns_in
from cgp.operators.formulas import evaluate_at, number
from cgp.solver import regions
from cgp.solver.problem import Model, Problem, Sites


@attrs.frozen(eq=False)
class Measurements:
    """One series as the user gave it."""

    text: str
    meaning: Affine
    arguments: np.ndarray
    """For each row its point, and then any symbols of its own."""
    y: np.ndarray

    def of_the_operator(self, values: Values) -> np.ndarray:
        """y, less the part that does not depend on f."""
        return self.y - evaluate_at(settled(self.meaning.known, values), self.arguments, repr(self.text))


@attrs.frozen(eq=False)
class Statement:
    """One relation for each rule of a problem, the measurements of each of its series, and its mean."""

    relations: tuple[Relation, ...]
    measurements: tuple[Measurements, ...]
    mean: sympy.Expr | None
    unknowns: dict[str, Unknown]

    @functools.cached_property
    def in_the_likelihood(self) -> list[str]:
        """The constants of the equations, the observations and the mean, on which p(Y) depends."""
        found = unknowns_in(self.mean).union(
            *(constants_of(relation) for relation in self.relations if relation.is_equation),
            *(unknowns_in(each.meaning.operator, each.meaning.known) for each in self.measurements),
        )
        return [name for name in self.unknowns if name in found]

    @property
    def in_the_walls(self) -> list[str]:
        """The other constants, which only inequalities hold."""
        return [name for name in self.unknowns if name not in self.in_the_likelihood]

    @functools.cached_property
    def open_rules(self) -> list[int]:
        """The rules that hold any constant."""
        return [index for index, relation in enumerate(self.relations) if constants_of(relation)]

    @functools.cached_property
    def open_regions(self) -> list[int]:
        """Those whose region does."""
        return [index for index in self.open_rules if unknowns_in(sympy.Tuple(*self.relations[index].region.pairs))]

    def relation(self, index: int, values: Values) -> Relation:
        """That of one rule, at those values."""
        relation = self.relations[index]
        if index not in self.open_rules:
            return relation
        return attrs.evolve(
            relation,
            operator=settled_operator(relation.operator, values),
            lower=settled(relation.lower, values),
            upper=settled(relation.upper, values),
            region=Region(tuple((settled(a, values), settled(b, values)) for a, b in relation.region.pairs)),
        )

    def put(self, values: Values, problem: Problem) -> Problem:
        """The problem at other values of the constants. Its scales, its slack and its rows of y stay as they are."""
        rules, series = list(problem.rules), list(problem.series)
        for index in self.open_rules:
            rules[index] = attrs.evolve(rules[index], relation=self.relation(index, values))
        for index, each in enumerate(self.measurements):
            if unknowns_in(each.meaning.operator, each.meaning.known):
                operator = settled_operator(each.meaning.operator, values)
                series[index] = attrs.evolve(series[index], operator=operator, values=each.of_the_operator(values))
        mean = None if self.mean is None else settled(self.mean, values)
        return attrs.evolve(problem, rules=tuple(rules), series=tuple(series), mean=mean)

    def put_into(self, values: Values, model: Model) -> Model:
        """The same for the problem of a model."""
        return Model(self.put(values, model.problem), model.theta)

    def in_any_region(self, problem: Problem) -> Problem:
        """The problem without the sides of its regions that depend on a constant."""
        rules = list(problem.rules)
        for index in self.open_regions:
            pairs = tuple(pair for pair in self.relations[index].region.pairs if not unknowns_in(*pair))
            relation = attrs.evolve(rules[index].relation, region=Region(pairs))
            rules[index] = attrs.evolve(rules[index], relation=relation)
        return attrs.evolve(problem, rules=tuple(rules))

    def for_any_values(self, problem: Problem) -> Problem:
        """The problem with only the bounds that are the same in every draw."""
        rules = list(self.in_any_region(problem).rules)
        for index in self.open_rules:
            stated, bounds = self.relations[index], {}
            for side, none in (("lower", -np.inf), ("upper", np.inf)):
                if index in self.open_regions or unknowns_in(stated.operator, getattr(stated, side)):
                    bounds[side] = number(none)
            rules[index] = attrs.evolve(rules[index], relation=attrs.evolve(rules[index].relation, **bounds))
        return attrs.evolve(problem, rules=tuple(rules))


def constants_of(relation: Relation) -> set[str]:
    """The names of the unknown constants in a relation."""
    return unknowns_in(relation.operator, relation.lower, relation.upper, sympy.Tuple(*relation.region.pairs))


def in_their_regions(problem: Problem, sites: Sites) -> np.ndarray:
    """Which sites lie in the region that their rule has in this problem."""
    inside = np.empty(len(sites), dtype=bool)
    for index, points in sites.groups().items():
        inside[sites.which == index] = regions.contains(problem.rules[index].relation.region, points, problem.domain)
    return inside
