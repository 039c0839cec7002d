"""The likelihood of the one model, with a coordinate for each constant of its equations, observations and mean.

Every equation is the condition, and not data. Counted as data, `D[x] f == q` would favour a small q for no other
reason than that the prior of a slope is centred on 0.
"""

import collections
import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np
import sympy

from cgp.kernels.warped import Warp, chain, spacing_of, unwarped
from cgp.language.unknowns import UnknownSymbol, Values, substitutions, unknowns_in
from cgp.learn import sweep
from cgp.learn.likelihood import IMPOSSIBLE, Likelihood, _State
from cgp.learn.parts import Parts
from cgp.learn.space import Range, Space
from cgp.operators import known
from cgp.operators.formulas import evaluate, input_symbols, number
from cgp.operators.normal_form import Order, Term
from cgp.operators.quadrature import Spacing, quadratures
from cgp.operators.stencil import expand
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.layout import LAYOUT_SEED
from cgp.solver.problem import Model, Sites
from cgp.solver.statement import Statement

SPAN = 20.0
"""A constant's coordinate is the share of its prior below it, times this. That makes it about as stiff as θ's."""
_EVEN = Range(0.0, SPAN, centre=SPAN / 2, sd=1e6)
_LEEWAY = math.log(2.0)
"""How far a lengthscale may fall below the one given. The points serve that one, and a shorter would slip between."""
_MOST_NODES = 256
_SWITCHED_OFF = 1e12
"""The variance, in units of its scale squared, of an equation at a point that lies outside its region."""
_IMPLIED = 1e-3
"""A boundary value is implied by the other equations if they leave its sd below this share of its scale."""
_STEP = 1e-4


class _OpenTerm(NamedTuple):
    """A term that holds constants, at the points of some rows."""

    term: Term
    rows: np.ndarray
    points: np.ndarray


class _Nodes(NamedTuple):
    """One derivative, with weights (θ, nodes) and places (θ, nodes, d) under each of several θ."""

    order: Order
    rows: np.ndarray
    """That of each node."""
    weights: np.ndarray
    places: np.ndarray


@attrs.frozen(eq=False)
class Joint(Likelihood):
    """Its `stencil` has only the terms that hold no constant. The others are laid out afresh for each θ."""

    statement: Statement
    guess: Values
    """What the problem of `parts` was made with, and what the constants of the inequalities stay at."""
    coordinates: Space
    open_terms: tuple[_OpenTerm, ...]
    spacing: Spacing

    @classmethod
    def about(cls, start: np.ndarray, parts: Parts, statement: Statement, guess: Values, plan: EquationPlan) -> "Joint":
        """With the points and the quadrature that suit the kernel at the coordinates `start` of the parts."""
        problem, own = parts.problem, parts.space
        low = own.low
        if len(plan.candidates):
            low = np.where(own.kinds == "length", np.maximum(start - _LEEWAY, low), low)
        rough = parts.model(np.where(own.kinds == "length", np.maximum(start - _LEEWAY, low), start))
        equations, conditioned = _equation_sites(statement, rough, parts.model(start), plan)
        sites, spacing = equations + problem.data, spacing_of(rough.theta.kernel, problem.inputs)
        stated = [each.operator for each in statement.relations] + [m.meaning.operator for m in statement.measurements]
        closed = [
            attrs.evolve(each, terms=tuple(term for term in each.terms if not unknowns_in(term.formulas)))
            for each in stated
        ]
        open_terms = tuple(
            _OpenTerm(term, np.flatnonzero(sites.which == index), sites.arguments[sites.which == index])
            for index in sites.groups()
            for term in stated[index].terms
            if unknowns_in(term.formulas)
        )
        stencil = expand(closed, sites.which, sites.arguments, spacing, _MOST_NODES)
        space = attrs.evolve(own, low=low).widened([("constant", _EVEN)] * len(statement.in_the_likelihood))
        return cls(parts, True, equations, conditioned, 0, stencil, statement, guess, space, open_terms, spacing)

    @property
    def space(self) -> Space:
        return self.coordinates

    @property
    def is_constant(self) -> np.ndarray:
        """Which coordinates are those of constants."""
        return self.space.kinds == "constant"

    @property
    def prior_sd(self) -> np.ndarray:
        """That of each coordinate."""
        return np.where(self.is_constant, SPAN / math.sqrt(12), self.space.sd)

    @functools.cached_property
    def cost(self) -> float:
        nodes = sum(len(each.layer.nodes) for each in self._state(self.space.centre[None]).layers)
        integrals = sum(bool(each.term.integrals) for each in self.open_terms)
        return 60 + 0.012 * nodes**2 + 1.2e-5 * self.stencil.size**3 + 1000 * integrals

    def constants(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each constant at each row of coordinates."""
        shares, unknowns = coordinates[:, self.is_constant].T / SPAN, self.statement.unknowns
        own = {name: np.full(len(coordinates), value) for name, value in self.guess.items()}
        return own | {
            name: unknowns[name].quantile(each)
            for name, each in zip(self.statement.in_the_likelihood, shares, strict=True)
        }

    def values_at(self, coordinates: np.ndarray) -> dict[str, float]:
        """The constants at one row of coordinates."""
        return {name: float(each[0]) for name, each in self.constants(coordinates[None]).items()}

    def located(self, own: np.ndarray, values: Values) -> np.ndarray:
        """The coordinates of those values, after the `own` ones of the parts."""
        unknowns = self.statement.unknowns
        shares = [unknowns[name].share_below(values[name]) for name in self.statement.in_the_likelihood]
        return np.clip(np.append(own, SPAN * np.array(shares)), self.space.low, self.space.high)

    def model(self, coordinates: np.ndarray) -> Model:
        return self.statement.put_into(self.values_at(coordinates), self.parts.model(coordinates))

    def holding(self, held: np.ndarray, own: np.ndarray) -> "Joint":
        """With the `held` coordinates of the parts no longer free to leave their `own` values."""
        low, high = self.space.low.copy(), self.space.high.copy()
        low[np.flatnonzero(held)] = high[np.flatnonzero(held)] = own[held]
        return attrs.evolve(self, coordinates=attrs.evolve(self.space, low=low, high=high))

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = Likelihood.__call__(self, coordinates)
        if value < IMPOSSIBLE / 2:
            return IMPOSSIBLE, np.zeros(len(slope))
        if any(each.term.integrals or unknowns_in(*each.term.point) for each in self.open_terms):
            # The exact gradient takes the nodes to stand still.
            steps = _STEP * np.eye(len(slope))[self.is_constant]
            above, below = (np.clip(coordinates + sign * steps, self.space.low, self.space.high) for sign in (1, -1))
            rises = np.subtract(*np.split(self.values(np.vstack([above, below])), 2))
            slope[self.is_constant] = rises / (above - below).sum(axis=1)
        return value, np.where(np.abs(slope) < -IMPOSSIBLE / 2, slope, 0)

    def _state(self, coordinates: np.ndarray) -> _State:
        state, constants = Likelihood._state(self, coordinates), self.constants(coordinates)
        symbols = {UnknownSymbol(name): each[:, None] for name, each in constants.items()}
        opened = [self._nodes(each, symbols, constants) for each in self.open_terms]
        residuals, ones = state.residuals + self._change_of_targets(symbols), state.ones.copy()
        for each in opened:
            level = each.weights * (not any(each.order))
            np.add.at(ones.T, each.rows, level.T)
            mean = each.weights * _derivative_at(self.statement.mean, each.order, each.places, symbols)
            np.subtract.at(residuals.T, each.rows, (self._centre * level + mean).T)
        if unknowns_in(self.statement.mean):
            for layer in self._layers:
                new = _derivative_at(self.statement.mean, layer.order, layer.nodes, symbols)
                old = _derivative_at(self.problem.mean, layer.order, layer.nodes, {})
                residuals[:, layer.rows] -= layer.summed(layer.weights * (new - old))
        # Values for which a formula is undefined, as a root of a negative number is, are ruled out.
        is_defined = np.isfinite(residuals).all(axis=1)
        for each in opened:
            is_defined &= np.isfinite(each.weights).all(axis=1) & np.isfinite(each.places).all(axis=(1, 2))
        warps = unwarped(self.parts.kernel)[1] + state.scales.warps
        return state._replace(
            layers=state.layers + [_placed(each, is_defined, warps) for each in _by_order(opened)],
            residuals=np.where(is_defined[:, None], residuals, 0),
            ones=np.where(is_defined[:, None], ones, 0),
            noise=state.noise + self._outside_their_regions(symbols),
            rest=np.where(is_defined, state.rest, IMPOSSIBLE),
        )

    def _nodes(self, placed: _OpenTerm, symbols: dict, constants: dict[str, np.ndarray]) -> _Nodes:
        term, count = placed.term, len(next(iter(constants.values())))
        if term.integrals:
            return _integrated(placed, constants, self.spacing)
        shape, where = (count, len(placed.rows)), _with_points(symbols, placed.points)
        weights, *places = (np.broadcast_to(evaluate(each, where), shape) for each in (term.weight, *term.point))
        return _Nodes(term.order, placed.rows, weights, np.stack(places, axis=-1))

    def _change_of_targets(self, symbols: dict) -> np.ndarray:
        """Of the right sides of the equations and of what the observations measure, from those of the guess."""
        change = np.zeros((len(next(iter(symbols.values()))), self.stencil.size))
        guess = {UnknownSymbol(name): value for name, value in self.guess.items()}
        for formula, rows, points in self._open_targets:
            new, old = (evaluate(formula, _with_points(each, points)) for each in (symbols, guess))
            change[:, rows] = new - old
        return change

    def _outside_their_regions(self, symbols: dict) -> np.ndarray:
        noise = np.zeros((len(next(iter(symbols.values()))), self.stencil.size))
        for index in self.statement.open_regions:
            rows = np.flatnonzero(self.equations.which == index)
            where = _with_points(symbols, self.equations.points[rows])
            for small, large in self.statement.relations[index].region.pairs:
                is_inside = np.asarray(evaluate(small, where) <= evaluate(large, where))
                noise[:, rows] += ~is_inside * _SWITCHED_OFF * self.problem.rules[index].scale ** 2
        return noise

    @functools.cached_property
    def _open_targets(self) -> list[tuple[sympy.Expr, np.ndarray, np.ndarray]]:
        statement, sites = self.statement, self.equations + self.problem.data
        targets = [each.lower for each in statement.relations] + [-m.meaning.known for m in statement.measurements]
        return [
            (targets[index], np.flatnonzero(sites.which == index), sites.arguments[sites.which == index])
            for index in sites.groups()
            if unknowns_in(targets[index])
        ]


def _equation_sites(statement: Statement, rough: Model, model: Model, plan: EquationPlan) -> tuple[Sites, int]:
    """Points that serve the `rough` model, and how many of them, from the first on, are the condition.

    A boundary value that the others imply is left for last and counts as data, since it says what the constants are.
    """
    problem = statement.in_any_region(rough.problem)
    moving = [index for index in statement.open_regions if index in plan.candidates.which]
    candidates = plan.candidates[~np.isin(plan.candidates.which, moving)]
    candidates += candidate_sites(problem, moving, default_count(problem), LAYOUT_SEED)
    sites = attrs.evolve(plan, candidates=candidates).sites(problem, [rough.theta.kernel])
    is_single = np.bincount(sites.which)[sites.which] == 1
    if moving or not is_single.any():
        return sites, len(sites)
    sites, single = sites[~is_single] + sites[is_single], np.sort(is_single)
    sds = Conditional.given(model.problem.without_data(), model.theta, sites).factor.diagonal()
    is_implied = single & (sds < _IMPLIED * np.array([rule.scale for rule in problem.rules])[sites.which])
    return sites[~is_implied] + sites[is_implied], int(np.sum(~is_implied))


def _with_points(symbols: dict, points: np.ndarray) -> dict:
    return symbols | dict(zip(input_symbols(points.shape[-1]), np.moveaxis(points, -1, 0), strict=True))


def _derivative_at(mean: sympy.Expr | None, order: Order, places: np.ndarray, symbols: dict) -> Any:
    return evaluate(number(0) if mean is None else known.derivative(mean, order), _with_points(symbols, places))


def _integrated(placed: _OpenTerm, constants: dict[str, np.ndarray], spacing: Spacing) -> _Nodes:
    """Each θ gets the quadrature of its own values, filled up with nodes of no weight to the size of the largest."""
    term, rows, points = placed
    names = sorted(unknowns_in(term.formulas))
    distinct, twin = np.unique(np.column_stack([constants[name] for name in names]), axis=0, return_inverse=True)
    terms = (term.replace(substitutions(dict(zip(names, each, strict=True)))) for each in distinct.tolist())
    rules = [quadratures(each, points, spacing, _MOST_NODES) for each in terms]
    size = max(rule.weights.shape[1] for own in rules for rule in own)
    weights, places = np.zeros((len(rules), len(rows), size)), np.empty((len(rules), len(rows), size, len(term.point)))
    for index, own in enumerate(rules):
        for rule in own:
            count = rule.weights.shape[1]
            weights[index, rule.rows, :count] = rule.weights
            places[index, rule.rows] = rule.nodes[:, np.arange(size) % count]
    weights, places = weights.reshape(len(rules), -1), places.reshape(len(rules), -1, len(term.point))
    return _Nodes(term.order, np.repeat(rows, size), weights[twin.ravel()], places[twin.ravel()])


def _by_order(opened: list[_Nodes]) -> list[_Nodes]:
    """Each pair of layers costs a call of the kernel, so there is one for each derivative."""
    gathered = collections.defaultdict(list)
    for each in opened:
        gathered[each.order].append(each)
    joined = []
    for order, same in gathered.items():
        rows = np.concatenate([each.rows for each in same])
        weights, places = np.hstack([each.weights for each in same]), np.hstack([each.places for each in same])
        by_row = np.argsort(rows, kind="stable")
        joined.append(_Nodes(order, rows[by_row], weights[:, by_row], places[:, by_row]))
    return joined


def _placed(nodes: _Nodes, is_defined: np.ndarray, warps: tuple[Warp, ...]) -> sweep.Placed:
    """As the kernel sees them."""
    weights = np.where(is_defined[:, None], nodes.weights, 0)
    places = np.where(is_defined[:, None, None], nodes.places, 0)
    moved = places.copy()
    for warp in warps:
        moved[..., warp.axis] = warp(places[..., warp.axis])
    factors = {inner: weights * steepness for inner, steepness in chain(warps, places, nodes.order)}
    rows, owners = np.unique(nodes.rows, return_inverse=True)
    return sweep.Placed(sweep.Layer(rows, nodes.order, places[0], weights[0], owners, False), moved, factors)
