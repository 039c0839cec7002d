"""Arrays, rows, mappings of columns and data frames (whatever narwhals knows) as points with names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgp import names
from cgp.coding import Coding, Positions, objects
from cgp.errors import InputError, InputTypeError, RowError, suggest
from cgp.validation import as_floats, shaped_as_points


class Column(NamedTuple):
    """One input's values, as they were given."""

    what: str
    """How an error names it."""
    values: np.ndarray
    categories: tuple | None = None
    """Those of a categorical column, in their order. They are empty where that order means nothing."""


def column_names(values: Any) -> tuple[str, ...] | None:
    """The names of the columns of a frame or a mapping, or of a series, if they are all text."""
    frame = as_frame(values)
    found = tuple(values if isinstance(values, Mapping) else () if frame is None else frame.columns)
    return found if found and all(isinstance(name, str) and name for name in found) else None


def count_columns(values: Any) -> int:
    """The number of inputs in a table of data. A flat array is one column, unless it is empty."""
    if found := column_names(values):
        return len(found)
    array = as_array("X", values)
    return 0 if array.shape == (0,) else shaped_as_points("X", array, None).shape[1]


def absent_groups(values: Any, inputs: Sequence[str], group_axes: list[int], *, named: bool) -> list[int]:
    """The inputs of groups for which some points have no column. An array has all of them, or none."""
    if not group_axes or len(group_axes) == len(inputs):
        return []
    if present := column_names(values):
        found = names.match_columns(inputs, present, where="X")
        spare = [name for position, name in enumerate(present) if position not in found]
        if named or not spare:
            return [axis for axis in group_axes if found[axis] is None and not names.is_misspelt(inputs[axis], spare)]
        columns = len(present)
    else:
        array = as_array("X", values)
        # A flat array is one point if it can be, and otherwise one column.
        is_a_point = array.size in (len(inputs), len(inputs) - len(group_axes))
        columns = array.shape[-1] if array.ndim > 1 else array.size if is_a_point else 1
    return group_axes if columns == len(inputs) - len(group_axes) else []


def read_points(
    name: str,
    values: Any,
    inputs: Sequence[str] | None = None,
    *,
    named: bool = True,
    codings: Sequence[Coding] | None = None,
    copy: bool = True,
) -> np.ndarray:
    """(n, d) points. Named columns are matched to `named` inputs, and any others are ignored.

    Without `codings` every input holds numbers. Without `copy` the result may be the caller's own array.
    """
    if column_names(values) is None and holds_numbers(array := as_array(name, values)):
        points = shaped_as_points(name, as_floats(name, array, copy=copy), None if inputs is None else len(inputs))
        return _with_groups_read(name, points, values, codings or ())
    columns = read_columns(name, values, inputs, named=named)
    labels = inputs or column_names(values) or [f"x{index}" for index in range(len(columns))]
    points = np.empty((len(columns[0].values), len(columns)))
    for index, (column, coding) in enumerate(zip(columns, codings or map(Coding, labels), strict=True)):
        points[:, index] = coding.numbers(column.what, column.values)
    return points


def read_columns(name: str, values: Any, inputs: Sequence[str] | None, *, named: bool) -> list[Column]:
    """The column of each input."""
    present = column_names(values)
    if present is None:
        array = shaped_as_points(name, as_array(name, values), None if inputs is None else len(inputs))
        return [Column(f"Column {index} of {name}", column) for index, column in enumerate(array.T)]
    chosen = present if inputs is None else matched_names(name, present, inputs, named)
    source = values if isinstance(values, Mapping) else as_frame(values)
    columns = [_column(f"The column {each!r} of {name}", source[each]) for each in chosen]
    lengths = {len(column.values) for column in columns if column.values.ndim}
    if len(lengths) > 1:
        raise InputError(f"The columns of {name} differ in length: {', '.join(map(str, sorted(lengths)))}.")
    # A single value in a mapping stands for every row.
    rows = lengths.pop() if lengths else 1
    return [column._replace(values=np.broadcast_to(column.values, rows)) for column in columns]


def read_values(name: str, values: Any, rows: int) -> np.ndarray:
    """One number for each of `rows`."""
    array = as_floats(name, values)
    if array.shape not in ((rows,), (rows, 1)) and not array.size == rows == 1:
        raise InputError(f"{name} has shape {array.shape}, but needs one value for each of the {rows} rows of X.")
    return array.ravel()


def as_array(name: str, values: Any) -> np.ndarray:
    """An array in which text, dates and numbers each keep their type."""
    if hasattr(values, "toarray"):
        raise InputTypeError(f"{name} is a sparse matrix: convert it with .toarray().")
    if np.ma.is_masked(values):
        return as_floats(name, values)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    if array.dtype.kind == "S":
        return np.char.decode(array, errors="replace")
    # NumPy turns a number beside a text into text, and one beside a duration into a duration.
    if array.dtype.kind in "Um" and isinstance(values, list | tuple) and not isinstance(values[0], np.ndarray):
        return np.array(values, dtype=object)
    return array


def holds_numbers(array: np.ndarray) -> bool:
    """Whether the array's type rules out groups and dates."""
    return array.dtype.kind in "biufc"


def _with_groups_read(name: str, points: np.ndarray, given: Any, codings: Sequence[Coding]) -> np.ndarray:
    """The `points` that were read from bare numbers, with each group as its position."""
    is_listed = isinstance(given, list | tuple) and len(given) > 0
    are_positions = isinstance(given[0] if is_listed else given, Positions)
    for index, coding in ((index, coding) for index, coding in enumerate(codings) if coding.levels):
        what, column = f"Column {index} of {name}", points[:, index]
        if are_positions:
            coding.checked(what, column)
            continue
        cells = np.array(given, dtype=object).reshape(points.shape)[:, index] if is_listed else [None]
        codes = coding.of_bare_numbers(what, column, is_written_out=all(isinstance(cell, int) for cell in cells))
        if codes is not column:
            points = np.column_stack([points[:, :index], codes, points[:, index + 1 :]])
    return points


def as_frame(values: Any) -> Any:
    """A narwhals frame, or None for anything that is not a frame or a series."""
    if values is None or isinstance(values, np.ndarray | list | tuple | float | int | Mapping):
        return None
    import narwhals.stable.v2 as narwhals

    try:
        wrapped = narwhals.from_native(values, pass_through=True, allow_series=True)
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"The frame has two columns of one name: {error}") from None
    if isinstance(wrapped, narwhals.LazyFrame):
        return wrapped.collect()
    if isinstance(wrapped, narwhals.Series):
        return wrapped.to_frame()
    return wrapped if isinstance(wrapped, narwhals.DataFrame) else None


def matched_names(name: str, present: Sequence[str], inputs: Sequence[str], named: bool) -> Sequence[str]:
    """The name of each input's column. Inputs that the user never named take the columns in order."""
    found = names.match_columns(inputs, present, where=name)
    if None not in found:
        return [present[position] for position in found if position is not None]
    if named:
        missing = inputs[found.index(None)]
        raise InputError(f"{name} has no column {missing!r}, which is an input.{suggest(missing, present)}")
    if len(present) != len(inputs):
        raise InputError(f"{name} has {len(present)} column(s), but needs {len(inputs)} column(s), one for each input.")
    return present


def _column(what: str, values: Any) -> Column:
    frame = as_frame(values)
    if frame is not None and len(frame.columns) == 1:
        return _series(what, frame.get_column(frame.columns[0]))
    array = as_array(what, values)
    if array.ndim > 1:
        raise InputError(f"{what} must be flat, not of shape {array.shape}.")
    return Column(what, array, () if hasattr(values, "categories") else None)


def _series(what: str, series: Any) -> Column:
    import narwhals.stable.v2 as narwhals

    if series.null_count():
        row = series.is_null().to_numpy().argmax()
        raise RowError(f"{what} holds NaN (a missing value) at row {row}.", row)
    if series.dtype == narwhals.Datetime and series.dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if series.dtype not in (narwhals.Categorical, narwhals.Enum):
        values = series.to_numpy()
        return Column(what, values if values.ndim == 1 else objects(series.to_list()))
    # Polars shares one list of categories among all of its categorical columns.
    is_ordered = series.dtype == narwhals.Enum or not series.implementation.is_polars()
    return Column(what, series.to_numpy(), tuple(series.cat.get_categories().to_list()) if is_ordered else ())
