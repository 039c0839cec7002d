"""A constant and a spline for each term, and how fine those splines must be."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from cgp.constrain.projection import knots
from cgp.constrain.projection.basis import Axis, Basis
from cgp.kernels.additive import AdditiveTerm, terms_of
from cgp.kernels.base import Kernel
from cgp.operators.normal_form import Order
from cgp.operators.stencil import Stencil
from cgp.solver.problem import Model

MOST_INPUTS_IN_A_TERM = 3
_SIZES = {1: (8, 11, 16, 24, 34, 48, 68, 96, 136), 2: (25, 49, 81, 132, 240), 3: (64, 125, 216, 343)}
"""Coefficients to try in turn, by the number of inputs in the term."""
_FIRST_COEFFICIENTS = 100
"""Over all terms: where those are few, even a smooth one gets room to bend at a wall."""
_LEAST_OF_A_HUB = 11
"""An input's own term takes most of each move, which must be able to stay local."""
_MOST_ADDED_COEFFICIENTS = 2000
"""Half as many where terms share inputs, since their programme costs more for each."""
_GOOD_BASIS = 0.02
"""The variance that a spline may miss, as a share of a rough figure for its term's posterior variance."""
_PROBES = 64


class Piece(NamedTuple):
    """One term's part of the basis."""

    axes: list[int]
    basis: Basis
    columns: slice
    at_nodes: np.ndarray
    """What turns the term's coefficients into its values at the nodes."""

    def own(self, order: Order) -> Order:
        """A derivative as the term sees it."""
        return tuple(order[axis] for axis in self.axes)


@attrs.frozen(eq=False)
class SumBasis:
    """The basis functions of each term in turn, and last the constant 1."""

    groups: tuple[tuple[int, ...], ...]
    bases: tuple[Basis, ...]
    inputs: int

    @functools.cached_property
    def pieces(self) -> list[Piece]:
        """One for each term."""
        ends = itertools.accumulate(basis.size for basis in self.bases)
        parts = zip(self.groups, self.bases, ends, strict=True)
        return [
            Piece(list(axes), basis, slice(end - basis.size, end), basis.at(basis.nodes).toarray())
            for axes, basis, end in parts
        ]

    @functools.cached_property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(basis.size for basis in self.bases) + 1

    @functools.cached_property
    def node_spacing(self) -> np.ndarray:
        """For quadrature."""
        spacing = np.full(self.inputs, np.inf)
        for piece in self.pieces:
            np.minimum.at(spacing, piece.axes, piece.basis.node_spacing)
        return spacing

    def surviving(self, order: Order) -> Iterator[tuple[int, Piece]]:
        """The terms of which a derivative leaves anything, with their indices."""
        along = set(np.flatnonzero(order).tolist())
        return ((index, piece) for index, piece in enumerate(self.pieces) if along.issubset(piece.axes))

    def of_stencil(self, stencil: Stencil) -> np.ndarray:
        """Each functional applied to each basis function. Past the box, each keeps its value at the edge."""
        result = np.zeros((stencil.size, self.size))
        result[:, -1] = stencil.of_constant()
        for tap in stencil.taps:
            rows = np.repeat(tap.rows, tap.weights.shape[1])
            for _, piece in self.surviving(tap.order):
                order = piece.own(tap.order)
                nodes, is_past = into_the_box(piece.basis, tap.flat_nodes[:, piece.axes])
                weights = tap.weights.ravel() * ~is_past[:, np.flatnonzero(order)].any(axis=1)
                result[:, piece.columns] += _summed(rows, weights, piece.basis.at(nodes, order), stencil.size).toarray()
        return result


def _summed(rows: np.ndarray, weights: np.ndarray, values: sparse.csr_array, size: int) -> sparse.coo_array:
    """The weighted `values` at some nodes, added up by the row that each node belongs to."""
    counts = np.diff(values.indptr)
    entries = values.data * np.repeat(weights, counts), (np.repeat(rows, counts), values.indices)
    return sparse.coo_array(entries, shape=(size, values.shape[1]))


def into_the_box(basis: Basis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points at which the splines are defined, and which coordinates had to move."""
    low, high = basis.box.T
    inside = np.clip(points, low, high)
    return inside, np.abs(inside - points) > 1e-12 * (high - low)


def covariance(kernel: Kernel, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between the values of a term at two sets of points."""
    values = (0,) * left.shape[1]
    return kernel.derivative(left[:, None], right[None], values, values)


def left_out(term: AdditiveTerm, basis: Basis, rows: np.ndarray) -> float:
    """The variance that the spline through a draw's values at the nodes misses, on average over some of `rows`."""
    probes = into_the_box(basis, rows[:: 1 + len(rows) // _PROBES, list(term.axes)])[0]
    if not len(probes):
        probes = (basis.nodes[1:] + basis.nodes[:-1]) / 2 if basis.size > 1 else basis.nodes
    points = np.vstack([basis.nodes, probes])
    at_nodes, at_probes = np.vsplit(basis.at(points).toarray(), [basis.size])
    misses = np.hstack([np.linalg.solve(at_nodes.T, at_probes.T).T, -np.eye(len(probes))])
    return max(float(np.sum(misses @ covariance(term.kernel, points, points) * misses)) / len(probes), 0.0)


def choose_basis(central: Model, box: np.ndarray, regions: list[np.ndarray]) -> SumBasis:
    """For each term, the smallest basis whose error is small against what the rows can tell of it."""
    problem, kernel = central.problem, central.theta.kernel
    terms, rows = terms_of(kernel, problem.inputs), problem.data.points
    measures = knots.rulers(problem, kernel, box, regions)
    precision = np.sum(1 / np.maximum(problem.noise(central.theta), 1e-200)) + problem.scales.spread**-2
    groups = tuple(term.axes for term in terms)
    hubs = hubs_of(groups)
    ladders = [_ladder([measures[axis] for axis in axes], len(terms), is_nested=bool(hubs)) for axes in groups]
    bases: dict[int, Basis] = {}
    errors = np.empty(len(terms))

    def climb(index: int) -> None:
        basis = next(ladders[index], None)
        bases[index] = basis or bases[index]
        errors[index] = left_out(terms[index], basis, rows) * precision / basis.size if basis else 0

    for index in range(len(terms)):
        climb(index)
    most = sum(basis.size for basis in bases.values()) + _MOST_ADDED_COEFFICIENTS // (2 if hubs else 1)
    while errors.max() > _GOOD_BASIS and sum(basis.size for basis in bases.values()) < most:
        climb(int(errors.argmax()))
    for axis, hub in hubs.items():
        lines = [bases[index].axes[axes.index(axis)] for index, axes in enumerate(groups) if axis in axes]
        bases[hub] = Basis((attrs.evolve(lines[0], breaks=np.unique(np.concatenate([each.breaks for each in lines]))),))
    return SumBasis(groups, tuple(bases.values()), problem.inputs)


def hubs_of(groups: tuple[tuple[int, ...], ...]) -> dict[int, int]:
    """For each input that has a term to itself and shares others, that term. It gets the knots of all of them."""
    shared = {axis for axes in groups if len(axes) > 1 for axis in axes}
    return {axes[0]: index for index, axes in enumerate(groups) if len(axes) == 1 and axes[0] in shared}


def _ladder(measures: list[knots.Ruler | Axis], terms: int, *, is_nested: bool) -> Iterator[Basis]:
    """Ever finer bases for one of that many terms."""
    sizes = _SIZES[len(measures)]
    if is_nested:
        return knots.nested_bases(
            measures, max(sizes[0] // 2, _LEAST_OF_A_HUB, _FIRST_COEFFICIENTS // terms), sizes[-1]
        )
    return (knots.basis_of(measures, size) for size in sizes if size * terms >= _FIRST_COEFFICIENTS)
