"""The prior covariance of any two stencils, L K Lᵀ in the paper: written once for every kernel and operator."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from cgp import registry
from cgp.kernels.base import Kernel
from cgp.operators.stencil import Stencil, Tap
from cgp.parallel import chunks

_TILE = 2**14
"""Kernel values computed at once: few enough that their temporaries stay in the processor's cache."""


def block(kernel: Kernel, left: Stencil, right: Stencil) -> np.ndarray:
    """The covariance of each row of `left` with each row of `right`."""
    result = np.zeros((left.size, right.size))
    with registry.blame(registry.resolve("kernel", kernel)):
        for a, b in _tiles(left, right):
            values = kernel.derivative(*_nodes(a, b), a.order, b.order)
            if values.size > len(a.rows) * len(b.rows):
                values = np.einsum(
                    "iqjp,iq,jp->ij", values.reshape(a.weights.shape + b.weights.shape), a.weights, b.weights
                )
            else:
                values = values * (a.weights * b.weights.T)
            result[_cells(a, b)] += values
    return _finite(kernel, result)


def variances(kernel: Kernel, stencil: Stencil) -> np.ndarray:
    """The diagonal of `block(kernel, stencil, stencil)`."""
    result = np.zeros(stencil.size)
    with registry.blame(registry.resolve("kernel", kernel)):
        for a, b in itertools.combinations_with_replacement(stencil.taps, 2):
            if a.rows[0] > b.rows[-1] or b.rows[0] > a.rows[-1]:
                continue
            rows, in_a, in_b = np.intersect1d(a.rows, b.rows, assume_unique=True, return_indices=True)
            for part in chunks(len(rows), _TILE // (a.weights.shape[1] * b.weights.shape[1])):
                i, j = in_a[part], in_b[part]
                values = kernel.derivative(a.nodes[i, :, None], b.nodes[j, None], a.order, b.order)
                result[rows[part]] += (1 if a is b else 2) * np.einsum(
                    "iqp,iq,ip->i", values, a.weights[i], b.weights[j]
                )
    return _finite(kernel, result)


def block_gradient(kernel: Kernel, stencil: Stencil, weights: np.ndarray) -> np.ndarray:
    """The gradient of Σ weights · `block(kernel, stencil, stencil)` over the kernel's slots."""
    parts = []
    with registry.blame(registry.resolve("kernel", kernel)):
        for a, b in _tiles(stencil, stencil):
            spread = weights[_cells(a, b)][:, None, :, None] * a.weights[:, :, None, None] * b.weights
            parts.append(kernel.gradient(*_nodes(a, b), a.order, b.order, spread.reshape(a.weights.size, -1)))
    return np.sum(parts, axis=0)


def _tiles(left: Stencil, right: Stencil) -> Iterator[tuple[Tap, Tap]]:
    for a, b in itertools.product(left.taps, right.taps):
        pairs = _TILE // (a.weights.shape[1] * b.weights.shape[1])
        if len(a.rows) * len(b.rows) <= pairs:
            yield a, b
            continue
        height = max(1, min(len(a.rows), int(pairs**0.5)))
        width = min(len(b.rows), max(1, pairs // height))
        yield from itertools.product(_split(a, pairs // width), _split(b, width))


def _split(tap: Tap, size: int) -> list[Tap]:
    return [Tap(tap.rows[part], tap.order, tap.weights[part], tap.nodes[part]) for part in chunks(len(tap.rows), size)]


def _nodes(a: Tap, b: Tap) -> tuple[np.ndarray, np.ndarray]:
    return a.nodes.reshape(a.weights.size, 1, -1), b.nodes.reshape(1, b.weights.size, -1)


def _cells(a: Tap, b: Tap) -> Any:
    """The index of a tile in the whole matrix. Slices, where the rows allow them, are several times faster."""
    rows, columns = (
        slice(tap.rows[0], tap.rows[-1] + 1) if tap.rows[-1] - tap.rows[0] < len(tap.rows) else tap.rows
        for tap in (a, b)
    )
    return (rows, columns) if isinstance(rows, slice) or isinstance(columns, slice) else np.ix_(a.rows, b.rows)


def _finite(kernel: Kernel, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise registry.misbehaved(registry.resolve("kernel", kernel), f"gave a covariance that is not finite: {kernel}")
    return values
