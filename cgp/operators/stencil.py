"""An operator at given points, as numbers: weighted derivatives of f at nodes, with integrals done by quadrature."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import sympy
from scipy import special

from cgp.errors import InputError
from cgp.operators.formulas import constant_value, describe, evaluate, evaluate_at, input_symbols
from cgp.operators.normal_form import LinearOperator, Order, Term
from cgp.parallel import chunks

MOST_NODES = 8192
"""Quadrature nodes for one term at one point. A variance costs the square of this."""
_NODES_IN_A_TAP = 256


@attrs.frozen(eq=False)
class Tap:
    """Adds Σ_q weights[i, q] · (∂^order f)(nodes[i, q]) to row `rows[i]`."""

    rows: np.ndarray
    order: Order
    weights: np.ndarray
    nodes: np.ndarray


@attrs.frozen(eq=False)
class Stencil:
    """`size` linear functionals of f, each the sum of the taps that name its row."""

    size: int
    taps: tuple[Tap, ...]
    coarse: bool = False
    """Whether an integral got fewer nodes than it needs."""

    def of_constant(self) -> np.ndarray:
        """Each functional applied to the function 1."""
        result = np.zeros(self.size)
        for tap in self.taps:
            if not any(tap.order):
                result[tap.rows] += tap.weights.sum(axis=1)
        return result

    def of_formula(self, formula: sympy.Expr) -> np.ndarray:
        """Each functional applied to a known function."""
        if (constant := constant_value(formula)) is not None:
            return constant * self.of_constant()
        result = np.zeros(self.size)
        for tap in self.taps:
            values = evaluate_at(_derivative(formula, tap.order), tap.nodes.reshape(tap.weights.size, -1), "The mean")
            if not np.isfinite(values).all():
                raise InputError("The mean, or a derivative of it that a constraint needs, is infinite in the domain.")
            result[tap.rows] += np.sum(tap.weights * values.reshape(tap.weights.shape), axis=1)
        return result

    def magnitude(self, lengths: np.ndarray) -> np.ndarray:
        """The rough size of each functional for a function that changes by 1 over `lengths`."""
        result = np.zeros(self.size)
        for tap in self.taps:
            result[tap.rows] += np.abs(tap.weights).sum(axis=1) / np.prod(lengths**tap.order)
        return result


def expand(
    operators: Sequence[LinearOperator],
    which: np.ndarray,
    points: np.ndarray,
    spacing: np.ndarray,
    most_nodes: int = MOST_NODES,
) -> Stencil:
    """The stencil whose row i is `operators[which[i]]` at `points[i]`.

    `spacing` is the distance between quadrature nodes along each input that the kernel asks for. A row's nodes
    depend on that row alone, so all blocks belong to one covariance matrix, which stays positive definite.
    """
    taps: list[Tap] = []
    coarse = False
    for index in np.unique(which):
        rows = np.flatnonzero(which == index)
        for term in operators[index].terms:
            for group, counts, capped in _groups(term, points[rows], spacing, most_nodes):
                weights, nodes = _quadrature(term, points[rows[group]], counts)
                coarse |= capped
                for part in chunks(weights.shape[1], _NODES_IN_A_TAP):
                    taps.append(Tap(rows[group], term.order, weights[:, part], nodes[:, part]))
    return Stencil(len(points), tuple(taps), coarse)


def expand_one(operator: LinearOperator, points: np.ndarray, spacing: np.ndarray) -> Stencil:
    """The stencil of one operator at each of the points."""
    return expand([operator], np.zeros(len(points), dtype=int), points, spacing)


def _groups(
    term: Term, points: np.ndarray, spacing: np.ndarray, most_nodes: int
) -> Iterator[tuple[np.ndarray, tuple[int, ...], bool]]:
    """The points that share their counts of nodes, those counts, and whether the cap cut them."""
    if not term.integrals:
        yield np.arange(len(points)), (), False
        return
    wanted = np.maximum(_counts_for_kernel(term, points, spacing), _count_for_weight(term, points)[:, None])
    # A ladder of counts keeps the groups few.
    wanted = np.ceil(2 ** (np.ceil(4 * np.log2(wanted)) / 4))
    distinct, group = np.unique(wanted, axis=0, return_inverse=True)
    for index, counts in enumerate(distinct):
        shrink = min(1, (most_nodes / counts.prod()) ** (1 / len(counts)))
        yield np.flatnonzero(group.ravel() == index), tuple(max(2, int(n * shrink)) for n in counts), bool(shrink < 1)


def _counts_for_kernel(term: Term, points: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each point and integral, enough nodes for the longest path that it takes through the inputs."""
    probe, depth = 4, len(term.integrals)
    _, nodes = _quadrature(term, points, (probe,) * depth)
    nodes = nodes.reshape(len(points), *(probe,) * depth, -1)
    steps = np.diff(_gauss_legendre(probe)[0])
    if depth == 1 and not term.formulas.has(*LinearOperator.identity(points.shape[1]).inputs):
        spacing = spacing / 4  # a total is one row, so it can afford to be accurate for single rough draws too
    counts = []
    for axis in range(1, depth + 1):
        speed = np.linalg.norm(np.diff(np.moveaxis(nodes, axis, -2), axis=-2) / spacing, axis=-1) / steps
        counts.append(6 + 2 * sum(term.order) + speed.reshape(len(points), -1).max(axis=1))
    return np.stack(counts, axis=1)


def _count_for_weight(term: Term, points: np.ndarray) -> np.ndarray:
    """For each point, the nodes that a varying weight needs by itself, found by doubling."""
    counts, depth = np.ones(len(points)), len(term.integrals)
    if not term.weight.has(*(each.variable for each in term.integrals)):
        return counts
    unsettled, previous, count = np.arange(len(points)), np.full(len(points), np.inf), 8
    while len(unsettled) and count**depth <= MOST_NODES:
        weights, _ = _quadrature(term, points[unsettled], (count,) * depth)
        # The tilt keeps an odd weight from cancelling by symmetry, however few the nodes.
        tilt = functools.reduce(np.multiply.outer, [1 + _gauss_legendre(count)[0]] * depth).ravel()
        total = weights @ tilt
        moving = np.abs(total - previous) > 1e-7 * np.abs(weights).sum(axis=1)
        counts[unsettled] = count
        unsettled, previous, count = unsettled[moving], total[moving], 2 * count
    counts[unsettled] = count
    return counts


def _quadrature(term: Term, points: np.ndarray, counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The term's weights (n, q) and nodes (n, q, d) under a product of Gauss-Legendre rules."""
    size, inputs = points.shape
    symbols = LinearOperator.identity(inputs).inputs
    values: dict[sympy.Symbol, np.ndarray] = {
        symbol: column.reshape(size, *(1,) * len(counts)) for symbol, column in zip(symbols, points.T, strict=True)
    }
    weights = np.ones((size, *counts))
    with np.errstate(all="ignore"):
        for depth, (integral, count) in enumerate(zip(term.integrals, counts, strict=True)):
            places, shares = (part.reshape(-1, *(1,) * (len(counts) - depth - 1)) for part in _gauss_legendre(count))
            low, high = evaluate(integral.low, values), evaluate(integral.high, values)
            values[integral.variable] = low + (high - low) * places
            weights *= (high - low) * shares
        weights *= evaluate(term.weight, values)
    if term.point == symbols:
        nodes = np.broadcast_to(points[:, None], (size, math.prod(counts), inputs))
    else:
        columns = [np.broadcast_to(evaluate(coordinate, values), weights.shape) for coordinate in term.point]
        nodes = np.stack(columns, axis=-1).reshape(size, -1, inputs)
    weights = weights.reshape(size, -1)
    finite = np.isfinite(weights).all(axis=1) & np.isfinite(nodes).all(axis=(1, 2))
    if not finite.all():
        place = describe(points[finite.argmin()])
        raise InputError(f"A coefficient, limit or moved input of an operator is not finite at x = {place}.")
    return weights, nodes


@functools.cache
def _gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    places, shares = special.roots_legendre(count)
    return (places + 1) / 2, shares / 2


@functools.lru_cache(maxsize=256)
def _derivative(formula: sympy.Expr, order: Order) -> sympy.Expr:
    return formula.diff(*zip(input_symbols(len(order)), order, strict=True)) if any(order) else formula
