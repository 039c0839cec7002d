"""The kernels' settings: fields that choose a formula, and that no fit changes."""

import numbers
from typing import Any

import numpy as np

import cgp

_HIGHEST_DEGREE = 10
"""The least quadrature rule of cgp, six nodes, is exact up to here."""


def as_degree(given: Any) -> int:
    """The degree of a polynomial."""
    if not _is_whole(given) or not 1 <= given <= _HIGHEST_DEGREE:
        raise cgp.InputError(f"degree must be a whole number from 1 to {_HIGHEST_DEGREE}, not {given!r}.")
    return int(given)


def as_positions(given: Any) -> tuple[int, ...] | None:
    """The positions of some inputs, or None for all."""
    if given is None:
        return None
    listed = list(given) if np.iterable(given) else [given]
    if not listed or not all(_is_whole(each) and each >= 0 for each in listed):
        raise cgp.InputError(f"along must be the position of an input, from 0, or a list of them, not {given!r}.")
    return tuple(sorted(set(map(int, listed))))


def chosen(along: tuple[int, ...] | None, inputs: int) -> tuple[int, ...]:
    """The inputs that a kernel varies along."""
    if along and along[-1] >= inputs:
        raise cgp.InputError(f"along names the input {along[-1]}, but there are {inputs} input(s), counted from 0.")
    return along or tuple(range(inputs))


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
