"""Quadrature rules for a term of an operator: weights and nodes that integrate any draw of f.

Each node costs a row of kernel values, so the kernel alone sets their number. A smooth weight is sampled at Gauss's
nodes. Any other is resolved by itself, and then folded into the weights of nodes that span its support, so that the
rule is exact for that weight times any polynomial through the nodes (product integration).
"""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
import sympy
from numpy.polynomial.legendre import legvander

from cgp import limits
from cgp.operators import adaptive
from cgp.operators.adaptive import Cells, gauss_legendre, gauss_shares
from cgp.operators.formulas import evaluate, input_symbols
from cgp.operators.normal_form import Term
from cgp.parallel import chunks

_FEWEST_NODES = 6
"""Along each integral, however long the lengthscale."""
_DEEPEST_RESOLVED, _NODES_PAST_HOPE = 4, 1024
"""No affordable rule resolves more nested integrals, so their total gets a quick rule, which is reported as coarse."""
_MOST_FOLDED_NODES = 2048
"""Along each integral. Folding a weight in costs the square of this."""
_NEGLIGIBLE = 1e-10
"""A cell with a smaller share of the mass lies outside the weight's support."""
_PATH_TOLERANCE = 1e-3
"""The error in the mean position of a curved path, in units of the nodes' spacing."""
_ENDLESS = 1e100
"""Stands for the steps along a path that overflow."""
_VALUES_AT_ONCE = 2**22
_PROBES_OF_A_WARP = 24
_NUDGE, _STEEPEST_GRADE = 1e-7, 16.0
"""A path's speed is measured over this share of it, which shows ratios up to that many powers of e."""


@attrs.frozen(eq=False)
class Spacing:
    """How far apart nodes may lie along each input, after any `warp` of the points."""

    steps: np.ndarray
    warp: Callable[[np.ndarray], np.ndarray] | None = None

    def warped(self, points: np.ndarray) -> np.ndarray:
        """The points as the kernel sees them."""
        return self.warp(points) if self.warp else points

    def measured(self, points: np.ndarray) -> np.ndarray:
        """The points in steps, from some origin."""
        return self.warped(points) / self.steps


@attrs.frozen(eq=False)
class Quadrature:
    """Weights (n, q) and nodes (n, q, d) for some rows of the points."""

    rows: np.ndarray
    weights: np.ndarray
    nodes: np.ndarray
    coarse: bool = False


def quadratures(term: Term, points: np.ndarray, spacing: Spacing, most_nodes: int) -> list[Quadrature]:
    """Rules that together cover each of the points once, with nodes at most `spacing` apart along each input.

    Any columns of `points` beyond the inputs hold the symbols that differ from row to row.
    """
    if not term.integrals:
        if term.weight is sympy.S.One and term.point == input_symbols(points.shape[1]) and np.isfinite(points).all():
            return [Quadrature(np.arange(len(points)), np.ones((len(points), 1)), points[:, None])]
        return [Quadrature(np.arange(len(points)), *_gauss_rule(term, points, ()))]
    if len(term.integrals) > _DEEPEST_RESOLVED and not term.formulas.has(*input_symbols(points.shape[1])):
        most_nodes = min(most_nodes, _NODES_PAST_HOPE)
    if spacing.warp and _is_plain(term) and not _curved_axes(term):
        grades = _grades(term, points, spacing)
        needed = _fewest(term) + np.abs(grades) + _steps_along_path(term, points, spacing, grades)
        return list(_gauss_rules(term, points, np.arange(len(points)), needed, most_nodes, grades))
    steps = _steps_along_path(term, points, spacing)
    if not _curved_axes(term):
        return list(_rules(term, points, steps, most_nodes))
    settled, pending = [], np.arange(len(points))
    while len(pending):
        astray = np.zeros(len(points), dtype=bool)
        for rule in _rules(term, points[pending], steps[pending], most_nodes):
            rows = pending[rule.rows]
            kept = rule.coarse | _follows_path(term, points[rows], rule, spacing.steps)
            astray[rows[~kept]] = True
            if kept.any():
                settled.append(Quadrature(rows[kept], rule.weights[kept], rule.nodes[kept], rule.coarse))
        pending, steps = np.flatnonzero(astray), 2 * steps + _FEWEST_NODES
    return settled


def _fewest(term: Term) -> int:
    return _FEWEST_NODES + 2 * sum(term.order)


def _is_plain(term: Term) -> bool:
    """Whether only f varies under the integrals."""
    return not term.weight.has(*(each.variable for each in term.integrals)) and _limits_are_linear(term)


def _grades(term: Term, points: np.ndarray, spacing: Spacing) -> np.ndarray:
    """For each point and integral, the log of how much faster the warped path runs at its start than at its end."""
    depth, ends = len(term.integrals), np.array([[0, _NUDGE, 1 - _NUDGE, 1]])
    grades = np.empty((len(points), depth))
    for axis in range(depth):
        places = [ends if each == axis else np.array([[0.5]]) for each in range(depth)]
        path = spacing.measured(_nodes(term, points, *adaptive.sample(term, points, places)))
        first, last = (np.linalg.norm(path[:, k + 1] - path[:, k], axis=-1) + 1e-300 for k in (0, 2))
        grades[:, axis] = np.clip(np.log(first / last), -_STEEPEST_GRADE, _STEEPEST_GRADE)
    return grades


def _graded(places: np.ndarray, grades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each grade, `places` in 0..1 crowded towards one end, evenly in the log; and the slope of that map."""
    grades = np.where(np.abs(grades) < _NUDGE, _NUDGE, grades)[:, None]
    return np.expm1(grades * places) / np.expm1(grades), grades * np.exp(grades * places) / np.expm1(grades)


def _rules(term: Term, points: np.ndarray, steps: np.ndarray, most_nodes: int) -> Iterator[Quadrature]:
    fewest = _fewest(term)
    if _is_plain(term):
        yield from _gauss_rules(term, points, np.arange(len(points)), fewest + steps, most_nodes)
        return
    # Points that differ only where the weight does not look share the work on it.
    keys = np.column_stack([points * adaptive.weight_varies_along(term, points.shape[1]), np.ceil(steps)])
    _, first, twin = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    twin, resolved = twin.ravel(), adaptive.partition(term, points[first])
    smooth = (np.bincount(resolved.cells.row) == 1) & ~resolved.coarse
    rows = np.flatnonzero(smooth[twin])
    for_weight = adaptive.Effort.of(term).order // 2
    yield from _gauss_rules(term, points, rows, fewest + for_weight + steps[rows], most_nodes)

    cells, poles, support = _support(resolved)
    rough = np.flatnonzero(~smooth)
    needed = fewest + np.ceil(steps[first[rough]]) * support.widths[rough]
    # A polynomial through n nodes has half the degree that Gauss's rule integrates. Nested rules can afford less.
    surplus = 2 if len(term.integrals) == 1 else 1.5
    for members, counts in _by_counts(np.minimum(surplus * needed, _MOST_FOLDED_NODES), most_nodes):
        group = rough[members]
        mine = np.isin(cells.row, group)
        weights = _folded_weights(term, points[first], cells[mine], poles[mine], support[group], counts)
        rows = np.flatnonzero(np.isin(twin, group))
        own = np.searchsorted(group, twin[rows])
        _check_memory(len(rows), counts, points.shape[1])
        places = support[twin[rows]].places([gauss_legendre(count)[0] for count in counts])
        nodes = _nodes(term, points[rows], *adaptive.sample(term, points[rows], places))
        coarse = resolved.coarse[group].any() or (needed[members] > counts).any()
        yield Quadrature(rows, weights[own], nodes, bool(coarse))


def _gauss_rules(
    term: Term,
    points: np.ndarray,
    rows: np.ndarray,
    needed: np.ndarray,
    most_nodes: int,
    grades: np.ndarray | None = None,
) -> Iterator[Quadrature]:
    for members, counts in _by_counts(needed, most_nodes):
        _check_memory(len(members), counts, points.shape[1])
        coarse = bool((needed[members] > counts).any())
        own = None if grades is None else grades[rows[members]]
        yield Quadrature(rows[members], *_gauss_rule(term, points[rows[members]], counts, own), coarse)


def _by_counts(wanted: np.ndarray, most_nodes: int) -> Iterator[tuple[np.ndarray, tuple[int, ...]]]:
    """The rows that share their counts of nodes along each integral, and those counts."""
    # A ladder of counts, with four rungs to a doubling, keeps the groups few.
    rungs = np.ceil(4 * np.log2(np.minimum(wanted, most_nodes**2)))
    distinct, group = np.unique(np.ceil(2 ** (rungs / 4)), axis=0, return_inverse=True)
    for index, counts in enumerate(distinct):
        for axis in np.argsort(counts):
            # Where the cap bites, all integrals shrink alike, but none below two nodes.
            longer = counts >= counts[axis]
            shrink = min(1, (most_nodes / counts.prod()) ** (1 / longer.sum()))
            counts[axis] = max(2, int(counts[axis] * shrink))
        yield np.flatnonzero(group.ravel() == index), tuple(int(count) for count in counts)


def _check_memory(rows: int, counts: tuple[int, ...], inputs: int) -> None:
    limits.QUADRATURE_VALUES.check(rows * math.prod(counts) * (inputs + 1))


def _gauss_rule(
    term: Term, points: np.ndarray, counts: tuple[int, ...], grades: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and nodes of a product of Gauss rules over the whole range."""
    places, slopes = [gauss_legendre(count)[0][None] for count in counts], np.ones(1)
    for axis, grade in enumerate(() if grades is None else grades.T):
        places[axis], slope = _graded(places[axis], grade)
        slopes = slopes[..., None] * slope.reshape(len(points), *(1,) * axis, -1)
    values, weights = adaptive.sample(term, points, places)
    weights = weights if grades is None else weights * slopes
    nodes = _nodes(term, points, values, weights)
    weights = (weights * gauss_shares(counts)).reshape(nodes.shape[:2])
    adaptive.require_finite(np.isfinite(weights).all(axis=1), points)
    return weights, nodes


def _nodes(term: Term, points: np.ndarray, values: dict, grid: np.ndarray) -> np.ndarray:
    """Where the term looks at f, for symbols' values that broadcast to the shape of `grid`."""
    shape = len(points), math.prod(grid.shape[1:]), len(term.point)
    if term.point == input_symbols(points.shape[1]):
        nodes = np.broadcast_to(points[:, None], shape)
    else:
        columns = [np.broadcast_to(evaluate(coordinate, values), grid.shape) for coordinate in term.point]
        nodes = np.stack(columns, axis=-1).reshape(shape)
    adaptive.require_finite(np.isfinite(nodes).all(axis=(1, 2)), points)
    return nodes


def _support(resolved: adaptive.Partition) -> tuple[Cells, np.ndarray, Cells]:
    """The cells that hold any mass, with their `poles`; and for each point the box around its own."""
    size, cells = len(resolved.totals), resolved.cells
    holds_mass = resolved.masses >= _NEGLIGIBLE * np.bincount(cells.row, resolved.masses)[cells.row]
    cells = cells[holds_mass]
    low, high = np.ones((size, cells.low.shape[1])), np.zeros((size, cells.low.shape[1]))
    np.minimum.at(low, cells.row, cells.low)
    np.maximum.at(high, cells.row, cells.high)
    return cells, resolved.poles[holds_mass], Cells(np.arange(size), low, high)


def _folded_weights(
    term: Term, points: np.ndarray, cells: Cells, poles: np.ndarray, support: Cells, counts: tuple[int, ...]
) -> np.ndarray:
    """For each box of `support`, the integral of the weight times the Lagrange polynomial of each Gauss node."""
    owner = np.searchsorted(support.row, cells.row)
    low, widths = support.low[owner], support.widths[owner]
    within = Cells(owner, 2 * (cells.low - low) / widths - 1, 2 * (cells.high - low) / widths - 1)
    # A Legendre polynomial of degree n swings like cos(n θ), so a cell needs nodes by the angle that it spans.
    angles = np.arccos(within.low.clip(-1, 1)) - np.arccos(within.high.clip(-1, 1))
    swings = (np.minimum(angles / 3, 0.5) * counts).max(axis=1)
    orders = adaptive.Effort.of(term).order + 2 ** np.ceil(np.log2(1 + swings)).astype(int)

    moments = np.zeros((len(support), *counts))
    if (ends := poles != 0).any():
        middles = (within.low + within.high)[ends, 0] / 2
        np.add.at(moments, owner[ends], poles[ends, None] * legvander(middles, counts[0] - 1))
    for order in np.unique(orders).tolist():
        chosen, shares = np.flatnonzero((orders == order) & ~ends), [gauss_legendre(order)[0]] * len(counts)
        for part in chunks(len(chosen), _VALUES_AT_ONCE // (order * math.prod(max(order, n) for n in counts))):
            some = cells[chosen[part]]
            weights = adaptive.sample(term, points[some.row], some.places(shares))[1]
            weights = np.where(np.isfinite(weights), weights, 0) * gauss_shares((order,) * len(counts))
            for places, count in zip(within[chosen[part]].places(shares), counts, strict=True):
                weights = np.einsum("cq...,cqk->c...k", weights, legvander(places, count - 1))
            np.add.at(moments, owner[chosen[part]], (weights.T * some.widths.prod(axis=1)).T)
    for count in counts:
        places, node_shares = gauss_legendre(count)
        lagrange = legvander(2 * places - 1, count - 1) * (2 * np.arange(count) + 1) * node_shares[:, None]
        moments = np.tensordot(moments, lagrange, axes=(1, 1))
    return moments.reshape(len(support), -1)


def _steps_along_path(term: Term, points: np.ndarray, spacing: Spacing, grades: np.ndarray | None = None) -> np.ndarray:
    """For each point and integral, the length of the longest path that it takes through the inputs, in `spacing`s."""
    depth = len(term.integrals)
    probes = {1: 256, 2: 16}.get(depth, 4) if _curved_axes(term) or spacing.warp else 4 if depth < 4 else 2
    probes = min(probes, _PROBES_OF_A_WARP) if grades is not None else probes
    if depth == 1 and not term.formulas.has(*input_symbols(points.shape[1])):
        # A total is one row, so it can afford to be accurate for single rough draws too.
        spacing = attrs.evolve(spacing, steps=spacing.steps / 4)
    _check_memory(len(points), (probes,) * depth, points.shape[1])
    _, nodes = _gauss_rule(attrs.evolve(term, weight=sympy.S.One), points, (probes,) * depth, grades)
    with np.errstate(all="ignore"):
        nodes = spacing.measured(nodes)
    nodes = nodes.reshape(len(points), *(probes,) * depth, -1)
    places, steps = gauss_legendre(probes)[0], []
    # Gauss's nodes crowd towards both ends, so a path may run faster there.
    gaps = np.diff(places) / np.sqrt(1 - (places[1:] + places[:-1] - 1) ** 2)
    for axis in range(1, depth + 1):
        with np.errstate(all="ignore"):
            speed = np.linalg.norm(np.diff(np.moveaxis(nodes, axis, -2), axis=-2), axis=-1) / gaps
        steps.append(speed.reshape(len(points), -1).max(axis=1))
    return np.fmin(np.stack(steps, axis=1), _ENDLESS)


def _follows_path(term: Term, points: np.ndarray, rule: Quadrature, spacing: np.ndarray) -> np.ndarray:
    """The points at which the rule integrates the moved inputs themselves, kinks and all."""
    follows, mass = np.ones(len(points), dtype=bool), np.abs(rule.weights).sum(axis=1)
    for axis in _curved_axes(term):
        exact, _ = adaptive.integrate(term.times(term.point[axis]), points)
        error = np.abs(np.sum(rule.weights * rule.nodes[..., axis], axis=1) - exact)
        follows &= (error - 1e-8 * np.abs(exact)) / spacing[axis] <= _PATH_TOLERANCE * mass
    return follows


def _curved_axes(term: Term) -> list[int]:
    """The inputs that do not move linearly with the variables of the integrals."""
    variables = {integral.variable for integral in term.integrals}
    straight = _limits_are_linear(term)
    moving = [axis for axis, coordinate in enumerate(term.point) if coordinate.free_symbols & variables]
    return [axis for axis in moving if not (straight and _is_linear(term.point[axis], variables))]


def _limits_are_linear(term: Term) -> bool:
    variables = {integral.variable for integral in term.integrals}
    return all(_is_linear(end, variables) for integral in term.integrals for end in (integral.low, integral.high))


def _is_linear(formula: sympy.Expr, variables: set) -> bool:
    moving = [part for part in formula.args if part.free_symbols & variables]
    if formula.is_Add or (formula.is_Mul and len(moving) == 1):
        return all(_is_linear(part, variables) for part in moving)
    return not moving
