"""Checks of public arguments: types by typeguard, and arrays by hand so that the message names the cause."""

import functools
import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from cgp.errors import InputError, InputTypeError, RowError

Seed = int | np.random.Generator | None
P = ParamSpec("P")
R = TypeVar("R")


def check_type(name: str, value: object, expected: Any) -> None:
    """Raise `InputTypeError` unless `value` fits the annotation `expected`."""
    if _plainly_fits(value, expected):
        return
    import typeguard

    try:
        typeguard.check_type(value, expected, collection_check_strategy=typeguard.CollectionCheckStrategy.ALL_ITEMS)
    except typeguard.TypeCheckError:
        wanted = inspect.formatannotation(expected).replace("collections.abc.", "")
        raise InputTypeError(f"{name} must be of type {wanted}, not {value!r:.80}.") from None


def _plainly_fits(value: object, expected: Any) -> bool:
    """A quick yes for ordinary arguments, which spares a first fit the tenth of a second of importing typeguard."""
    origin, parts = typing.get_origin(expected), typing.get_args(expected)
    if origin in (types.UnionType, typing.Union):
        return any(_plainly_fits(value, part) for part in parts)
    if origin is Sequence and isinstance(value, list | tuple):
        return all(_plainly_fits(each, parts[0]) for each in value)
    if origin is Mapping and isinstance(value, dict):
        return all(_plainly_fits(key, parts[0]) and _plainly_fits(each, parts[1]) for key, each in value.items())
    return expected is Any or type(value) is expected


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Check the arguments of a public function against its annotations. NumPy scalars count as Python's own."""
    signature = inspect.signature(function)
    hints = functools.cache(lambda: typing.get_type_hints(function))

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            if isinstance(value, np.generic):
                value = bound.arguments[name] = value.item()
            if name in hints():
                check_type(name, value, hints()[name])
        return function(*bound.args, **bound.kwargs)

    return wrapper


def as_floats(name: str, values: Any, *, infinite: bool = False, copy: bool = True) -> np.ndarray:
    """`values` as C-ordered floats, free of NaN and, unless allowed, of infinities: by default a private copy."""
    if hasattr(values, "toarray"):
        raise InputTypeError(f"{name} is a sparse matrix: convert it with .toarray().")
    try:
        given = np.asarray(values)
        if given.dtype.kind in "mM":
            raise ValueError("it holds dates or durations; convert them to a count, such as days since the first")
        if given.dtype.kind == "c":
            raise ValueError("it holds complex numbers")
        array = np.array(given, dtype=float, order="C", copy=copy or None)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = np.argwhere(bad)[0]
        where = "".join(f", {axis} {index}" for axis, index in zip(("row", "column"), place, strict=False))
        what = "NaN (a missing value)" if np.isnan(array[tuple(place)]) else "an infinite value (inf)"
        message = f"{name} holds {what}{where.replace(',', ' at', 1)}."
        raise RowError(message, place[0]) if array.ndim else InputError(message)
    return array


def as_points(name: str, values: object, inputs: int | None = None) -> np.ndarray:
    """An (n, d) array of points. A flat array is a column, or one point where several `inputs` are expected."""
    return shaped_as_points(name, as_floats(name, values), inputs)


def shaped_as_points(name: str, points: np.ndarray, inputs: int | None) -> np.ndarray:
    """An array of any type, in the shape that `as_points` gives."""
    if points.ndim < 2 and points.size == 0:
        return np.empty((0, inputs or 1))
    if points.ndim < 2:
        points = points.reshape(1, -1) if points.size == inputs else points.reshape(-1, 1)
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"{name} must have the shape (rows, inputs), not {points.shape}.")
    if inputs is not None and points.shape[1] != inputs:
        raise InputError(f"{name} has shape {points.shape}, but needs {inputs} column(s), one for each input.")
    return points


def as_variances(name: str, values: object) -> np.ndarray:
    """One variance or a list of them."""
    variances = as_floats(name, values)
    if variances.ndim > 1:
        raise InputError(f"{name} must be a number or a flat list of numbers, not of shape {variances.shape}.")
    if (variances < 0).any():
        raise InputError(f"{name} cannot be negative, but holds {variances.min():g}.")
    return variances


def check_fraction(name: str, value: float) -> None:
    """Require a probability strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value}.")


def check_at_least(name: str, value: int, least: int) -> None:
    """Require a count of at least `least`."""
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")


def generator(seed: Seed) -> np.random.Generator:
    """The random stream for a public `seed`."""
    if isinstance(seed, int):
        check_at_least("seed", seed, 0)
    return np.random.default_rng(seed)
