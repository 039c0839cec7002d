"""Arrays and data frames (pandas, polars, and whatever else narwhals knows) as points with names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgp.errors import InputError, suggest
from cgp.language.scope import match
from cgp.validation import as_floats, as_points


def _frame(values: Any) -> Any:
    """A narwhals frame, or None for anything that is not a frame or a series."""
    if values is None or isinstance(values, np.ndarray | list | tuple | float | int):
        return None
    import narwhals

    try:
        wrapped = narwhals.from_native(values, pass_through=True, allow_series=True)
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"The frame has two columns of one name: {error}") from None
    if isinstance(wrapped, narwhals.LazyFrame):
        return wrapped.collect()
    if isinstance(wrapped, narwhals.Series):
        return wrapped.to_frame()
    return wrapped if isinstance(wrapped, narwhals.DataFrame) else None


def column_names(values: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns, or of a series, if they are all text."""
    frame = _frame(values)
    if frame is None or not all(isinstance(name, str) and name for name in frame.columns):
        return None
    return tuple(frame.columns)


def read_points(name: str, values: Any, inputs: Sequence[str] | None = None, *, named: bool = True) -> np.ndarray:
    """(n, d) points. A frame's columns are matched to `named` inputs by name, and any others are ignored."""
    frame, columns = _frame(values), column_names(values)
    count = None if inputs is None else len(inputs)
    if frame is None or columns is None:
        return as_points(name, values, count)
    found = [match(wanted, columns) for wanted in inputs or columns]
    if inputs and named and None in found:
        missing = inputs[found.index(None)]
        raise InputError(f"{name} has no column {missing!r}, which is an input.{suggest(missing, columns)}")
    arrays = [_column(name, frame[column]) for column in (columns if None in found else found)]
    return as_points(name, np.column_stack(arrays), count)


def read_values(name: str, values: Any, rows: int) -> np.ndarray:
    """One number for each of `rows`."""
    array = as_floats(name, values)
    if array.shape not in ((rows,), (rows, 1)) and not array.size == rows == 1:
        raise InputError(f"{name} has shape {array.shape}, but needs one value for each of the {rows} rows of X.")
    return array.ravel()


def _column(name: str, series: Any) -> np.ndarray:
    what = f"The column {series.name!r} of {name}"
    if series.dtype.is_temporal():
        raise InputError(f"{what} holds dates or durations: convert them to a count, such as days since the first.")
    if series.null_count():
        raise InputError(f"{what} holds NaN (a missing value) at row {series.is_null().to_numpy().argmax()}.")
    return as_floats(what, series.to_numpy())
