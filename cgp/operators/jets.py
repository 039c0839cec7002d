"""The chain rule and the product rule for functions that are known by their derivatives at some nodes."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from sympy.utilities.iterables import multiset_partitions

from cgp.operators.normal_form import Order

Jet = Callable[[Order], Any]
"""Gives any derivative of a function at the nodes."""


def composed(outer: Callable[[Any, int], Any], inner: Jet) -> Jet:
    """That of outer(inner), by Faà di Bruno's formula. `outer(value, count)` is a derivative of the outer function."""

    @functools.cache
    def jet(order: Order) -> Any:
        value = inner((0,) * len(order))
        return sum(outer(value, len(parts)) * math.prod(map(inner, parts)) for parts in _partitions(order))

    return jet


def leibniz(order: Order) -> Iterator[tuple[int, Order, Order]]:
    """Each way to share a derivative between two factors, after its binomial weight."""
    for share in itertools.product(*(range(count + 1) for count in order)):
        rest = tuple(count - taken for count, taken in zip(order, share, strict=True))
        yield math.prod(map(math.comb, order, share)), share, rest


@functools.cache
def _partitions(order: Order) -> list[list[Order]]:
    """Each way to split the single derivatives of `order` into parts."""
    axes = [axis for axis, count in enumerate(order) for _ in range(count)]
    return [
        [tuple(sum(axes[index] == axis for index in part) for axis in range(len(order))) for part in partition]
        for partition in (multiset_partitions(len(axes)) if axes else [[]])
    ]
