"""An operator at given points, as numbers: weighted derivatives of f at nodes, with integrals done by quadrature."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
import sympy

from cgp import limits
from cgp.errors import InputError
from cgp.operators import known
from cgp.operators.formulas import constant_value, evaluate_at, input_symbols
from cgp.operators.normal_form import LinearOperator, Order, Term
from cgp.operators.quadrature import Spacing, quadratures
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

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether it takes the derivative at one node as it is, with no weight."""
        return self.weights.shape[1] == 1 and bool((self.weights == 1).all())

    @functools.cached_property
    def index(self) -> slice | np.ndarray:
        """The rows as an index. A slice, where they allow one, is several times faster."""
        first, last = int(self.rows[0]), int(self.rows[-1])
        return slice(first, last + 1) if last - first < len(self.rows) else self.rows

    @functools.cached_property
    def flat_nodes(self) -> np.ndarray:
        """The nodes of all rows, as (n · q, d)."""
        return self.nodes.reshape(self.weights.size, -1)

    def __getitem__(self, part: slice) -> "Tap":
        return Tap(self.rows[part], self.order, self.weights[part], self.nodes[part])


@attrs.frozen(eq=False)
class Slopes(Tap):
    """First derivatives at one node each, along an input that differs from row to row. `order` is empty."""

    axes: np.ndarray

    def __getitem__(self, part: slice) -> "Slopes":
        return Slopes(self.rows[part], (), self.weights[part], self.nodes[part], self.axes[part])


@attrs.frozen(eq=False)
class SharedTap:
    """Adds Σ_q weights[i, q] · (∂^order f)(nodes[q]) to row `rows[i]`: all its rows look at the same nodes."""

    rows: np.ndarray
    order: Order
    weights: np.ndarray
    nodes: np.ndarray

    @functools.cached_property
    def at_nodes(self) -> "Stencil":
        """The derivative at each node."""
        return values_at(self.nodes, self.order)


@attrs.frozen(eq=False)
class Placed:
    """A term at the points of some rows, before any quadrature."""

    term: Term
    rows: np.ndarray
    points: np.ndarray


@attrs.frozen(eq=False)
class Stencil:
    """`size` linear functionals of f, each the sum of the taps that name its row."""

    size: int
    taps: tuple[Tap, ...]
    coarse: bool = False
    """Whether an integral got fewer nodes than it needs."""
    placed: tuple[Placed, ...] = ()
    """What the taps stand for, where some of them are only a quadrature."""
    known: np.ndarray | float = 0.0
    """What each row adds to its taps, where it stands for a functional that is not linear."""
    shared: tuple[SharedTap, ...] = ()
    """For a kernel, these stand in for the many nodes of all the taps that are not in `unshared`."""
    unshared: tuple[Tap, ...] = ()

    @functools.cached_property
    def rest(self) -> "Stencil":
        """What a kernel adds to the `shared` taps."""
        return Stencil(self.size, self.unshared, placed=self.placed) if self.shared else self

    @functools.cached_property
    def gathered(self) -> "Stencil | None":
        """With one tap for all values and one for all slopes, if each row is one of those. Few taps save time."""
        is_simple = all(tap.weights.shape[1] == 1 and sum(tap.order) < 2 for tap in self.taps)
        if not is_simple or not self.taps or np.bincount(np.concatenate([tap.rows for tap in self.taps])).max() > 1:
            return None
        kinds = ([tap for tap in self.taps if sum(tap.order) == count] for count in (0, 1))
        return Stencil(self.size, tuple(_joined(taps) for taps in kinds if taps))

    @functools.cached_property
    def node_counts(self) -> np.ndarray:
        """The nodes that integrals add to each row."""
        counts = np.zeros(self.size)
        for tap in self.taps:
            counts[tap.rows] += tap.weights.shape[1] * (tap.weights.shape[1] > 1)
        return counts

    @property
    def is_one_total(self) -> bool:
        """Whether every row is the same integral, which does not vary with x."""
        return bool(self.placed) and all(
            len(each.rows) == self.size and not each.term.formulas.has(*input_symbols(each.points.shape[1]))
            for each in self.placed
        )

    def of_constant(self) -> np.ndarray:
        """Each functional applied to the function 1."""
        result = np.zeros(self.size)
        for tap in self.taps:
            if not any(tap.order):
                result[tap.rows] += tap.weights.sum(axis=1)
        return result

    def of_formula(self, formula: sympy.Expr) -> np.ndarray:
        """Each functional applied to a known function, which may be sharper than the nodes that suit the kernel."""
        if (constant := constant_value(formula)) is not None:
            return constant * self.of_constant()
        result = np.zeros(self.size)
        if self.placed:
            for each in self.placed:
                result[each.rows] += _term_of_formula(each, formula)
        else:
            for tap in self.taps:
                result[tap.rows] += _tap_of_formula(tap, formula)
        if not np.isfinite(result).all():
            raise InputError("The mean, or a derivative of it that a constraint needs, is infinite in the domain.")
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
    spacing: np.ndarray | Spacing,
    most_nodes: int = MOST_NODES,
) -> Stencil:
    """The stencil whose row i is `operators[which[i]]` at `points[i]`, which any row symbols follow.

    `spacing` is the distance between quadrature nodes along each input that the kernel asks for. A row's nodes
    depend on that row alone, so all blocks belong to one covariance matrix, which stays positive definite.
    """
    taps: list[Tap] = []
    placed: list[Placed] = []
    coarse, stored = False, 0
    spacing = spacing if isinstance(spacing, Spacing) else Spacing(spacing)
    for index in np.unique(which):
        rows = np.flatnonzero(which == index)
        placed += [Placed(term, rows, points[rows]) for term in operators[index].terms]
    for each in placed:
        for rule in quadratures(each.term, each.points, spacing, most_nodes):
            coarse |= rule.coarse
            stored += (rule.weights.size + rule.nodes.size) * bool(each.term.integrals)
            limits.QUADRATURE_VALUES.check(stored)
            for part in chunks(rule.weights.shape[1], _NODES_IN_A_TAP):
                taps.append(Tap(each.rows[rule.rows], each.term.order, rule.weights[:, part], rule.nodes[:, part]))
    return Stencil(len(points), tuple(taps), coarse, tuple(placed) if stored else ())


def expand_one(operator: LinearOperator, points: np.ndarray, spacing: np.ndarray | Spacing) -> Stencil:
    """The stencil of one operator at each of the points."""
    return expand([operator], np.zeros(len(points), dtype=int), points, spacing)


def values_at(points: np.ndarray, order: Order | None = None) -> Stencil:
    """f, or one derivative of it, at each of the points."""
    tap = Tap(np.arange(len(points)), order or (0,) * points.shape[1], np.ones((len(points), 1)), points[:, None])
    return Stencil(len(points), (tap,) * bool(len(points)))


def _joined(taps: list[Tap]) -> Tap:
    rows, weights, nodes = map(np.concatenate, zip(*[(tap.rows, tap.weights, tap.nodes) for tap in taps], strict=True))
    rising = np.argsort(rows)
    if not any(taps[0].order):
        return Tap(rows[rising], taps[0].order, weights[rising], nodes[rising])
    axes = np.repeat([tap.order.index(1) for tap in taps], [len(tap.rows) for tap in taps])
    return Slopes(rows[rising], (), weights[rising], nodes[rising], axes[rising])


def _tap_of_formula(tap: Tap, formula: sympy.Expr) -> np.ndarray:
    values = evaluate_at(known.derivative(formula, tap.order), tap.flat_nodes, "The mean")
    with np.errstate(invalid="ignore"):
        return np.sum(tap.weights * values.reshape(tap.weights.shape), axis=1)


def _term_of_formula(placed: Placed, formula: sympy.Expr) -> np.ndarray:
    integrand = known.integrand(placed.term, formula)
    if not integrand.integrals:
        return evaluate_at(integrand.weight, placed.points, "The mean")
    try:
        return known.integral(integrand, placed.points)
    except InputError as error:
        raise InputError(f"The mean cannot be integrated. {error}") from None
