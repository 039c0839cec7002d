"""A kernel's parameters: what is given is fixed, and what is left as None is estimated."""

import math
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.validation import as_floats

Kind = Literal["variance", "length", "period", "location", "shape"]


class Slot(NamedTuple):
    """One number among a kernel's parameters."""

    kind: Kind | Literal["deviation", "offset", "effect", "pairing"]
    """The last four are those of groups, and of main effects with their pairs."""
    axis: int | None
    """The input that it belongs to, if it has one."""
    value: float | None


def parameter(kind: Kind) -> Any:
    """Declare a field of a kernel as a parameter. Its kind gives its units, so that the fit can scale it to the data.

    | kind | count | units | range |
    |---|---|---|---|
    | `"variance"` | one | those of y, squared | positive |
    | `"length"` | one for each input | the input's | positive |
    | `"period"` | one for each input | the input's | positive, and scanned for the best start |
    | `"location"` | one for each input | the input's, with its offset | any |
    | `"shape"` | one | none | positive |
    """

    def convert(value: Any, field: Any) -> float | np.ndarray | None:
        if value is None or _is_plain(value):
            return value
        if is_per_input(kind) and type(value) is list and all(map(_is_plain, value)):
            values = np.array(value)
        else:
            values = _checked(kind, field.name, value)
        values.flags.writeable = False
        return values if values.ndim else float(values)

    return attrs.field(
        default=None,
        converter=attrs.Converter(convert, takes_field=True),
        eq=_comparable,
        repr=_shown,
        metadata={"kind": kind},
    )


def is_per_input(kind: Kind) -> bool:
    """Whether a parameter of this kind has one value for each input."""
    return kind in ("length", "period", "location")


def _is_plain(value: Any) -> bool:
    """Whether it suits any parameter as it is. A fit makes thousands of kernels, so this check must be quick."""
    return type(value) is float and 0 < value < math.inf


def _checked(kind: Kind, name: str, value: Any) -> np.ndarray:
    values = as_floats(name, value)
    if values.ndim > is_per_input(kind):
        raise InputError(f"{name} must be a number{' or a flat list' * is_per_input(kind)}, not {value!r:.60}.")
    if kind != "location" and (values <= 0).any():
        raise InputError(f"{name} must be positive, not {value!r:.60}.")
    return values


def _comparable(value: Any) -> tuple | None:
    return None if value is None else tuple(np.ravel(value))


def _shown(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(_shown, value))}]"
    return "None" if value is None else f"{value:.6g}"
