"""Linear inequalities that every smooth function which obeys the rules must meet, exactly and whatever its prior.

The domain is cut into cells. The unknowns are the derivatives of f at the cells' corners, and its moments over each
cell. A rule holds at each corner, and on average over each cell under any positive weight. With Bernstein
polynomials for weights, integration by parts writes those averages in the unknowns, with no error of discretisation.
"""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np
import sympy
from scipy import sparse

from cgp.operators.formulas import constant_value, evaluate, input_symbols
from cgp.operators.normal_form import Term
from cgp.solver import regions
from cgp.solver.problem import Problem, Rule

_CELLS = (16, 4, 2, 1)
"""Even cells along an input: the most of these that keep a rule within `_MOST_ROWS`."""
_MOST_ROWS = 800
"""For one rule. A linear programme of this size takes some tens of milliseconds."""
_SAMPLES = 20_000
"""A varying bound is taken at its loosest in each cell, among about this many points in all."""
_MOST_FIXED_POINTS = 8
"""A rule's own points become corners if they are this few."""
SOFT_REACH = 10
"""A soft rule may give way by this many σ_v."""


@attrs.frozen(eq=False)
class Inequalities:
    """matrix · unknowns >= least, where row i comes from rule `which[i]` about `points[i]`."""

    matrix: sparse.csr_array
    least: np.ndarray
    which: np.ndarray
    points: np.ndarray


def relaxations(problem: Problem, rules: list[int]) -> Iterator[Inequalities]:
    """What `rules` imply: over the whole domain, or in many inputs along each line through its centre.

    A rule that has no such form, like one with shifted inputs, is left out. That weakens a proof, but keeps it true.
    """
    usable = {index: problem.rules[index] for index in rules if _is_separable(problem.rules[index])}
    for axes in _grids(problem, list(usable.values())):
        parts = [_implied(problem, index, axes) for index, rule in usable.items() if _lies_on(rule, axes)]
        if parts:
            yield Inequalities(
                sparse.vstack([part.matrix for part in parts], format="csr"),
                np.concatenate([part.least for part in parts]),
                np.concatenate([part.which for part in parts]),
                np.vstack([part.points for part in parts]),
            )


@attrs.frozen(eq=False)
class _Axis:
    """One input's unknowns: derivatives up to `order` at the nodes, and then moments over the cells between them."""

    nodes: np.ndarray
    order: int
    width: float
    """The unit of length of the unknowns."""

    @property
    def cells(self) -> int:
        return len(self.nodes) - 1

    @property
    def degree(self) -> int:
        """That of the weights: the least that ties the highest derivative to values of f."""
        return max(self.order - 1, 0)

    @property
    def places(self) -> np.ndarray:
        """Where each row of `everywhere` lies."""
        return np.concatenate([self.nodes, np.tile((self.nodes[:-1] + self.nodes[1:]) / 2, self.degree + 1)])

    def everywhere(self, derivative: int) -> np.ndarray:
        """A derivative at each node, and then its average over each cell under each Bernstein polynomial."""
        n, rows = self.degree, [self.at_nodes(derivative)]
        for j in range(n + 1):
            powers = [(-1) ** i * math.comb(n - j, i) * self.moment(j + i, derivative) for i in range(n - j + 1)]
            rows.append((n + 1) * math.comb(n, j) * np.sum(powers, axis=0))
        return np.vstack(rows)

    def at_nodes(self, derivative: int) -> np.ndarray:
        return self._unknowns(derivative * len(self.nodes), len(self.nodes)) / self.width**derivative

    def moment(self, power: int, derivative: int) -> np.ndarray:
        """The average of t^power times a derivative over each cell, where t runs from 0 to 1."""
        if not derivative:
            return self._unknowns((self.order + 1) * len(self.nodes) + power * self.cells, self.cells)
        ends = self.at_nodes(derivative - 1)
        rest = power * self.moment(power - 1, derivative - 1) if power else ends[:-1]
        return (ends[1:] - rest) / np.diff(self.nodes)[:, None]

    def integral(self, derivative: int, low: float, high: float) -> np.ndarray:
        signs = (self.nodes[1:] <= high).astype(float) - (self.nodes[1:] <= low)
        return (signs * np.diff(self.nodes)) @ self.moment(0, derivative)

    def samples(self, in_a_cell: int) -> np.ndarray:
        """The nodes, with even steps between them."""
        return np.interp(np.arange(self.cells * in_a_cell + 1) / in_a_cell, np.arange(len(self.nodes)), self.nodes)

    def loosest(self, sampled: np.ndarray, in_a_cell: int) -> np.ndarray:
        """From lower bounds at `samples`, along the first dimension, one for each row of `everywhere`."""
        at_nodes = sampled[::in_a_cell]
        inside = sampled[:-1].reshape(self.cells, in_a_cell, *sampled.shape[1:]).min(axis=1)
        return np.concatenate([at_nodes, *[np.minimum(inside, at_nodes[1:])] * (self.degree + 1)])

    def _unknowns(self, first: int, count: int) -> np.ndarray:
        size = (self.order + 1) * len(self.nodes) + (self.degree + 1) * self.cells
        return np.eye(count, size, first)


def _grids(problem: Problem, rules: list[Rule]) -> list[list[_Axis]]:
    """One grid over all inputs that the rules speak of, if that is small enough, and else a line along each."""
    terms = [term for rule in rules for term in rule.relation.operator.terms]
    centres, cuts = [], {}
    for axis, (low, high) in enumerate(problem.domain):
        order = max((term.order[axis] for term in terms), default=0)
        centres.append(_Axis(np.array([(low + high) / 2]), order, float(problem.scales.widths[axis])))
        marks = [mark for rule in rules for mark in _marks(problem, rule, axis)]
        if order or marks or any(_varies_along(rule, axis) for rule in rules):
            cuts[axis] = marks

    def grid(chosen: list[int], cells: int) -> list[_Axis]:
        axes = list(centres)
        for axis in chosen:
            low, high = problem.domain[axis]
            nodes = np.union1d(cuts[axis], np.linspace(low, high, 2 if axis == problem.output_axis else cells + 1))
            axes[axis] = attrs.evolve(axes[axis], nodes=nodes)
        return axes

    for cells in _CELLS:
        axes = grid(list(cuts), cells)
        if math.prod(len(axis.places) for axis in axes) <= _MOST_ROWS:
            return [axes]
    return [grid([axis], _CELLS[0]) for axis in cuts]


def _marks(problem: Problem, rule: Rule, axis: int) -> list[float]:
    """The values of an input that a rule names: pins, limits, the ends of its region, and its own points."""
    marks = [end for end in rule.relation.region.box(problem.domain)[axis] if end not in problem.domain[axis]]
    if rule.at is not None and len(rule.at) <= _MOST_FIXED_POINTS:
        marks += rule.at[:, axis].tolist()
    return marks + [end for term in rule.relation.operator.terms for end in _ends(term, axis) or ()]


def _ends(term: Term, axis: int) -> tuple[float, ...] | None:
    """Nothing for an input that stays, its pin, or the limits of its integral. None for any other move."""
    coordinate = term.point[axis]
    if coordinate == input_symbols(len(term.point))[axis]:
        return ()
    limits = {each.variable: (each.low, each.high) for each in term.integrals}
    ends = [constant_value(end) for end in limits.get(coordinate, [coordinate])]
    known = tuple(end for end in ends if end is not None and math.isfinite(end))
    return known if len(known) == len(ends) else None


def _is_separable(rule: Rule) -> bool:
    """Whether each term acts on each input by itself, and the coefficients are constant or can be divided out."""
    terms = rule.relation.operator.terms
    for term in terms:
        variables = [each.variable for each in term.integrals]
        if any(_ends(term, axis) is None for axis in range(len(term.point))):
            return False
        if any(term.point.count(variable) != 1 or term.weight.has(variable) for variable in variables):
            return False
    return len(terms) == 1 or all(constant_value(term.weight) is not None for term in terms)


def _lies_on(rule: Rule, axes: list[_Axis]) -> bool:
    terms = rule.relation.operator.terms
    return all(end in axis.nodes for i, axis in enumerate(axes) for term in terms for end in _ends(term, i) or ())


def _varies_along(rule: Rule, axis: int) -> bool:
    """Whether the rule's bounds, coefficients or region depend on an input."""
    relation = rule.relation
    weights = [term.weight for term in relation.operator.terms]
    sides = [side for pair in relation.region.pairs for side in pair]
    return sympy.Tuple(relation.lower, relation.upper, *weights, *sides).has(input_symbols(axis + 1)[axis])


def _implied(problem: Problem, index: int, axes: list[_Axis]) -> Inequalities:
    rule = problem.rules[index]
    terms = rule.relation.operator.terms
    weights = [1.0] if len(terms) == 1 else [constant_value(term.weight) for term in terms]
    matrix = sparse.csr_array(sum(weight * _rows(term, axes) for weight, term in zip(weights, terms, strict=True)))
    least = np.concatenate([_loosest(problem, rule, axes, side) for side in (1, -1)])
    points = np.tile(_product([axis.places for axis in axes]), (2, 1))
    bounded = np.flatnonzero(np.isfinite(least))
    both_sides = sparse.vstack([matrix, -matrix], format="csr")
    return Inequalities(both_sides[bounded], least[bounded], np.full(len(bounded), index), points[bounded])


def _rows(term: Term, axes: list[_Axis]) -> sparse.csr_array:
    """A term without its weight, at every place of the grid."""
    factors = []
    for i, (axis, derivative) in enumerate(zip(axes, term.order, strict=True)):
        match _ends(term, i):
            case (pin,):
                rows = axis.at_nodes(derivative)[axis.nodes == pin]
            case (low, high):
                rows = axis.integral(derivative, low, high)
            case _:
                rows = axis.everywhere(derivative)
        factors.append(sparse.csr_array(np.broadcast_to(rows, (len(axis.places), rows.shape[-1]))))
    return functools.reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors)


def _loosest(problem: Problem, rule: Rule, axes: list[_Axis], side: int) -> np.ndarray:
    """The lower bound of `side` times the rule's rows, which is -inf where the rule says nothing."""
    varying = [bool(axis.cells) and _varies_along(rule, i) for i, axis in enumerate(axes)]
    along_each = _SAMPLES ** (1 / max(sum(varying), 1))
    in_a_cell = [
        max(int(along_each / axis.cells), 2) if varies else 1 + (rule.at is not None)
        for axis, varies in zip(axes, varying, strict=True)
    ]
    samples = [axis.samples(count) for axis, count in zip(axes, in_a_cell, strict=True)]
    least = _lower_bounds(problem, rule, _product(samples), side)
    for axis, count, along in zip(axes, in_a_cell, samples, strict=True):
        least = axis.loosest(least.reshape(len(along), -1), count).T
    return least.ravel()


def _lower_bounds(problem: Problem, rule: Rule, points: np.ndarray, side: int) -> np.ndarray:
    relation, terms = rule.relation, rule.relation.operator.terms
    values = dict(zip(input_symbols(problem.inputs), points.T, strict=True))
    give = SOFT_REACH * np.sqrt(rule.slack) * rule.soft
    lower, upper = evaluate(relation.lower, values) - give, evaluate(relation.upper, values) + give
    weight = side * (evaluate(terms[0].weight, values) if len(terms) == 1 else 1.0)
    with np.errstate(all="ignore"):
        least = np.where(weight > 0, lower, -upper) / np.abs(weight)
    low, high = problem.domain.T
    applies = ((low <= points) & (points <= high)).all(axis=1)
    applies &= (regions.excess(relation.region, points) <= 0).all(axis=1)
    if rule.at is not None:
        own = set(map(tuple, rule.at[:, relation.varies_along]))
        applies &= [tuple(point) in own for point in points[:, relation.varies_along]]
    return np.where(applies & np.isfinite(least), least, -np.inf)


def _product(coordinates: list[np.ndarray]) -> np.ndarray:
    """All combinations as (n, d) points, with the last input changing fastest. `np.meshgrid` stops at 32 inputs."""
    points = np.empty((1, 0))
    for values in coordinates:
        points = np.column_stack([np.repeat(points, len(values), axis=0), np.tile(values, len(points))])
    return points
