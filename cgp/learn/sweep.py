"""The covariance of a likelihood's rows under many θ at once, and what pulls on its ingredients."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.warped import Warp, chain
from cgp.operators.normal_form import Order
from cgp.operators.stencil import Stencil
from cgp.parallel import chunks

_NODES_IN_A_LAYER = 160
"""Few enough that the kernel values of two layers stay in the processor's cache."""


@attrs.frozen(eq=False)
class Layer:
    """Adds one derivative at some nodes, times their weights, to some rows."""

    rows: np.ndarray
    order: Order
    nodes: np.ndarray
    weights: np.ndarray
    owners: np.ndarray
    """For each node, its position in `rows`. They rise."""
    holds_readings: bool
    mixing: np.ndarray | None = None
    """Where all the rows share the nodes, and none owns one: the weight of each node in each row."""

    def summed(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """From values for the nodes, those for the rows."""
        if self.mixing is not None:
            return values @ self.mixing.T if axis == -1 else self.mixing @ values
        if len(self.rows) == len(self.nodes):
            return values
        return np.add.reduceat(values, np.searchsorted(self.owners, np.arange(len(self.rows))), axis=axis)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `summed`, along the first axis."""
        if self.mixing is not None:
            return self.mixing.T @ values
        return values if len(self.rows) == len(self.nodes) else values[self.owners]


class Placed(NamedTuple):
    """A layer as the kernel sees it under each θ, which lie along the first axis."""

    layer: Layer
    nodes: np.ndarray
    factors: dict[Order, Any]
    """For each derivative along the warped inputs, an array over θ and nodes; or None for a plain value."""


def layers_of(stencil: Stencil, readings: slice) -> list[Layer]:
    """The stencil's taps, gathered by their order. The rows `readings` stay apart from the others."""
    gathered = collections.defaultdict(list)
    for tap in stencil.rest.taps:
        rows = np.repeat(tap.rows, tap.weights.shape[1])
        gathered[bool(readings.start <= rows[0] < readings.stop), tap.order].append(
            (rows, tap.flat_nodes, tap.weights.ravel())
        )
    layers = [
        Layer(tap.rows, tap.order, tap.nodes, np.ones(len(tap.nodes)), tap.rows[:0], False, mixing=tap.weights)
        for tap in stencil.shared
    ]
    for (holds_readings, order), taps in gathered.items():
        rows, nodes, weights = map(np.concatenate, zip(*taps, strict=True))
        by_row, pieces = np.argsort(rows, kind="stable"), -(-len(rows) // _NODES_IN_A_LAYER)
        for part in chunks(len(rows), -(-len(rows) // pieces)):
            own = by_row[part]
            distinct, owners = np.unique(rows[own], return_inverse=True)
            layers.append(Layer(distinct, order, nodes[own], weights[own], owners, holds_readings))
    return layers


def placed(layer: Layer, factors: dict[Order, Any], warps: Sequence[Warp], count: int) -> Placed:
    """The layer under `count` sets of warps. `factors` are those of each derivative along the user's inputs."""
    nodes = layer.nodes[None].repeat(count, axis=0)
    for warp in warps:
        nodes[..., warp.axis] = warp(layer.nodes[:, warp.axis])
    if layer.holds_readings:
        return Placed(layer, nodes, {layer.order: None})
    moved: dict[Order, Any] = collections.defaultdict(lambda: np.zeros(nodes.shape[:2]))
    for order, factor in factors.items():
        for inner, steepness in chain(warps, layer.nodes, order):
            moved[inner] += layer.weights * factor * steepness
    return Placed(layer, nodes, dict(moved))


def covariances(kernel: Kernel, values: np.ndarray, layers: list[Placed], size: int, part: slice) -> np.ndarray:
    """For that `part` of the θ, each with its row of `values` for the kernel's slots."""
    if len(layers) == 1 and layers[0].layer.holds_readings and len(layers[0].layer.rows) == size:
        nodes, order = layers[0].nodes[part], layers[0].layer.order
        return kernel.sweep(values[part], nodes, nodes, order, order)
    result = np.zeros((len(values[part]), size, size))
    for a, b in itertools.combinations_with_replacement(layers, 2):
        block: Any = 0
        for left, first, right, second in _pairs(a, b):
            own = kernel.sweep(values[part], a.nodes[part], b.nodes[part], left, right)
            own = own if first is None else own * first[part, :, None]
            block = block + (own if second is None else own * second[part, None])
        block = a.layer.summed(b.layer.summed(block), axis=-2)
        result[:, *_cells(a.layer, b.layer)] += block
        if a is not b:
            result[:, *_cells(b.layer, a.layer)] += block.mT
    return result


def changes(
    kernel: Kernel, layers: list[Placed], weights: np.ndarray, axes: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of Σ weights · covariance over the slots of the first θ's kernel; and how that sum changes, to
    first order, as the layers take the places and factors that they have under each other θ. Only `axes` move."""
    slots, moves = np.zeros(1), np.zeros(len(layers[0].nodes) - 1)
    for a, b in itertools.product(layers, repeat=2):
        own = a.layer.spread(b.layer.spread(weights[_cells(a.layer, b.layer)].T).T)
        xa, xb = a.nodes[0, :, None], b.nodes[0, None]
        for left, first, right, second in _pairs(a, b):
            spread = own if second is None else own * second[0]
            if first is not None and np.any(first != first[0]):
                moves += 2 * (first[1:] - first[0]) @ np.sum(spread * kernel.derivative(xa, xb, left, right), axis=1)
            slope, forces = kernel.pulls(
                xa, xb, left, right, spread if first is None else spread * first[0, :, None], axes
            )
            slots = slots + slope
            if axes:
                moves += 2 * (a.nodes[1:] - a.nodes[0])[..., axes].reshape(len(moves), -1) @ forces.ravel()
    return slots, moves


def _pairs(a: Placed, b: Placed) -> Iterator[tuple[Order, Any, Order, Any]]:
    return ((*left, *right) for left, right in itertools.product(a.factors.items(), b.factors.items()))


def _cells(a: Layer, b: Layer) -> Any:
    if all(each.rows[-1] - each.rows[0] < len(each.rows) for each in (a, b)):
        return tuple(slice(each.rows[0], each.rows[-1] + 1) for each in (a, b))
    return np.ix_(a.rows, b.rows)
