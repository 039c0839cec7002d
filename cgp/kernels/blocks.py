"""The prior covariance of any two stencils, L K Lᵀ in the paper: written once for every kernel and operator."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from cgp import limits, registry
from cgp.errors import CGPError
from cgp.kernels.base import Kernel
from cgp.kernels.warped import Warped, chain, unwarped
from cgp.operators.stencil import Slopes, Stencil, Tap
from cgp.parallel import chunks

_TILE = 2**14
"""Kernel values computed at once: few enough that their temporaries stay in the processor's cache."""
_TILE_OF_POINTS = 2**16
"""For rows without integrals. Those are many, and a kernel prepares each of them afresh for each tile."""
_ORDINARY_COVARIANCE, _ORDINARY_VARIANCE = 32**2, 256**2
"""Kernel values for one entry of a result that the limits on rows already allow for. Only more count here."""


def guarded(compute: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Name the kernel in any accident, and refuse what is not finite."""

    @functools.wraps(compute)
    def checked(kernel: Kernel, *arguments: Any) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = compute(kernel, *arguments)
        except (CGPError, MemoryError):
            raise
        except Exception as error:
            raise registry.misbehaved(registry.resolve("kernel", kernel), f"failed with {error!r}") from error
        if not np.isfinite(values).all():
            fault = f"gave a covariance that is not finite: {kernel}"
            raise registry.misbehaved(registry.resolve("kernel", kernel), fault)
        return values

    return checked


@guarded
def block(kernel: Kernel, left: Stencil, right: Stencil) -> np.ndarray:
    """The covariance of each row of `left` with each row of `right`. One stencil given twice takes half the time."""
    if left.shared or right.shared:
        return _shared_block(kernel, left, right)
    _check_cost(left, right)
    if unwarped(kernel)[0].has_slopes and len(left.taps) + len(right.taps) > 2 and left.gathered and right.gathered:
        left, right = left.gathered, right.gathered
    if isinstance(kernel, Warped):
        # The nodes are warped once, and not in every tile.
        moved = _moved(kernel, left)
        left, right = moved, moved if right is left else _moved(kernel, right)
        kernel = kernel.base
    result = np.zeros((left.size, right.size))
    for a, b in _upper_tiles(left) if left is right else _tiles(left, right):
        values = _between(kernel, a, b)
        if not (a.is_plain and b.is_plain):
            values = _contracted(values, a, b)
        result[_cells(a, b)] += values
        if left is right and a is not b:
            result[_cells(b, a)] += values.T
    return result


@guarded
def variances(kernel: Kernel, stencil: Stencil) -> np.ndarray:
    """The diagonal of `block(kernel, stencil, stencil)`."""
    if stencil.shared:
        return _shared_variances(kernel, stencil)
    if stencil.size > 1 and stencil.is_one_total:
        first = Stencil(1, tuple(Tap(tap.rows[:1], tap.order, tap.weights[:1], tap.nodes[:1]) for tap in stencil.taps))
        return np.repeat(variances(kernel, first), stencil.size)
    limits.KERNEL_EVALUATIONS.check(np.maximum(stencil.node_counts**2 - _ORDINARY_VARIANCE, 0).sum())
    if unwarped(kernel)[0].has_slopes and len(stencil.taps) > 1:
        stencil = stencil.gathered or stencil
    if isinstance(kernel, Warped):
        stencil = _moved(kernel, stencil)
        kernel = kernel.base
    result = np.zeros(stencil.size)
    for a, b in itertools.combinations_with_replacement(stencil.taps, 2):
        if a is b and isinstance(a, Slopes):
            result[a.rows] = a.weights[:, 0] ** 2 * kernel.slope_variances(a.flat_nodes, a.axes)
            continue
        if a.rows[0] > b.rows[-1] or b.rows[0] > a.rows[-1]:
            continue
        rows, in_a, in_b = np.intersect1d(a.rows, b.rows, assume_unique=True, return_indices=True)
        for part in chunks(len(rows), _TILE // (a.weights.shape[1] * b.weights.shape[1])):
            i, j = in_a[part], in_b[part]
            if len(i) == 1:  # as a column and a row of points, for which kernels have a quicker way
                values = kernel.derivative(a.nodes[i[0], :, None], b.nodes[j], a.order, b.order)[None]
            else:
                values = kernel.derivative(a.nodes[i, :, None], b.nodes[j, None], a.order, b.order)
            sums = np.einsum("iq,iq->i", np.einsum("iqp,ip->iq", values, b.weights[j]), a.weights[i])
            result[rows[part]] += sums if a is b else 2 * sums
    return result


@guarded
def block_gradient(kernel: Kernel, stencil: Stencil, weights: np.ndarray) -> np.ndarray:
    """The gradient of Σ weights · `block(kernel, stencil, stencil)` over the kernel's slots."""
    if stencil.shared:
        nodes, mixing = _unmixed(stencil)
        return block_gradient(kernel, nodes, mixing.T @ weights @ mixing)
    _check_cost(stencil, stencil)
    parts = []
    for a, b in _upper_tiles(stencil):
        spread = weights[_cells(a, b)]
        if a is not b:
            spread = spread + weights[_cells(b, a)].T
        if not (a.is_plain and b.is_plain):
            spread = spread[:, None, :, None] * a.weights[:, :, None, None] * b.weights
            spread = spread.reshape(a.weights.size, -1)
        parts.append(kernel.gradient(a.flat_nodes[:, None], b.flat_nodes[None], a.order, b.order, spread))
    return parts[0] if len(parts) == 1 else np.sum(parts, axis=0)


def _shared_block(kernel: Kernel, left: Stencil, right: Stencil) -> np.ndarray:
    if not left.shared:
        return _shared_block(kernel, right, left).T
    result = block(kernel, left.rest, right) if left.unshared else np.zeros((left.size, right.size))
    for tap in left.shared:
        result[tap.rows] += tap.weights @ block(kernel, tap.at_nodes, right)
    return result


def _shared_variances(kernel: Kernel, stencil: Stencil) -> np.ndarray:
    result = variances(kernel, stencil.rest)
    for tap in stencil.shared:
        # The covariance of the shared taps with the rest counts twice.
        cross = block(kernel, stencil, tap.at_nodes) + block(kernel, stencil.rest, tap.at_nodes)
        result[tap.rows] += np.einsum("iq,iq->i", cross[tap.rows], tap.weights)
    return result


def _unmixed(stencil: Stencil) -> tuple[Stencil, np.ndarray]:
    """The rest, with a further row for each shared node; and the matrix that makes the stencil's rows of those."""
    taps, mixing, size = list(stencil.unshared), [np.eye(stencil.size)], stencil.size
    for tap in stencil.shared:
        taps += [attrs.evolve(each, rows=each.rows + size) for each in tap.at_nodes.taps]
        mixing.append(mixing[0][:, tap.rows] @ tap.weights)
        size += len(tap.nodes)
    return Stencil(size, tuple(taps)), np.hstack(mixing)


def _check_cost(left: Stencil, right: Stencil) -> None:
    if left.placed or right.placed:
        nodes = [np.maximum(stencil.node_counts, 1).sum() for stencil in (left, right)]
        evaluations = math.prod(nodes) / (2 if left is right else 1)
        limits.KERNEL_EVALUATIONS.check(evaluations - _ORDINARY_COVARIANCE * left.size * right.size)


def _between(kernel: Kernel, a: Tap, b: Tap) -> np.ndarray:
    """The covariances between the nodes of two taps."""
    if isinstance(a, Slopes):
        return kernel.slopes(a.flat_nodes, b.flat_nodes, a.axes, b.axes if isinstance(b, Slopes) else None)
    if isinstance(b, Slopes):
        return _between(kernel, b, a).T
    return kernel.derivative(a.flat_nodes[:, None], b.flat_nodes[None], a.order, b.order)


def _moved(kernel: Warped, stencil: Stencil) -> Stencil:
    """The same functionals as the base of the kernel sees them, with the chain rule in their weights."""
    taps: list[Tap] = []
    for tap in stencil.taps:
        nodes = kernel.moved(tap.nodes)
        if isinstance(tap, Slopes):
            factors = kernel.steepness(tap.flat_nodes)[np.arange(len(tap.rows)), tap.axes, None]
            taps.append(attrs.evolve(tap, weights=tap.weights * factors, nodes=nodes))
        else:
            terms = chain(kernel.warps, tap.nodes, tap.order)
            taps += [Tap(tap.rows, order, tap.weights * factors, nodes) for order, factors in terms]
    return Stencil(stencil.size, tuple(taps))


def _contracted(values: np.ndarray, a: Tap, b: Tap) -> np.ndarray:
    """Kernel values between nodes, summed with their weights into covariances between rows."""
    if values.size == len(a.rows) * len(b.rows):
        return values * (a.weights * b.weights.T)
    by_column = np.einsum("njp,jp->nj", values.reshape(-1, *b.weights.shape), b.weights)
    return np.einsum("iqj,iq->ij", by_column.reshape(*a.weights.shape, -1), a.weights)


def _upper_tiles(stencil: Stencil) -> Iterable[tuple[Tap, Tap]]:
    """The tiles on and above the diagonal of a symmetric block."""
    pieces = [piece for tap in stencil.taps for piece in _split(tap, math.isqrt(_pairs_in_a_tile(tap, tap)))]
    return itertools.combinations_with_replacement(pieces, 2)


def _tiles(left: Stencil, right: Stencil) -> Iterator[tuple[Tap, Tap]]:
    for a, b in itertools.product(left.taps, right.taps):
        pairs = _pairs_in_a_tile(a, b)
        pieces = _split(a, max(math.isqrt(pairs), pairs // len(b.rows)))
        yield from itertools.product(pieces, _split(b, pairs // len(pieces[0].rows)))


def _pairs_in_a_tile(a: Tap, b: Tap) -> int:
    """Of their rows."""
    nodes = a.weights.shape[1] * b.weights.shape[1]
    return _TILE_OF_POINTS if nodes == 1 else _TILE // nodes


def _split(tap: Tap, size: int) -> list[Tap]:
    """Into even pieces of at most that many rows."""
    count = math.ceil(len(tap.rows) / max(size, 1))
    return [tap] if count == 1 else [tap[part] for part in chunks(len(tap.rows), math.ceil(len(tap.rows) / count))]


def _cells(a: Tap, b: Tap) -> Any:
    """The index of a tile in the whole matrix."""
    return (a.index, b.index) if isinstance(a.index, slice) or isinstance(b.index, slice) else np.ix_(a.rows, b.rows)
