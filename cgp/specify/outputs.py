"""A table with a column for each output, as one long list of readings that each know their output and their row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgp import coding, limits, names
from cgp.errors import InputError, InputTypeError, RowError, suggest
from cgp.specify.frames import as_array, as_frame, column_names, read_values
from cgp.validation import as_floats


def checked_outputs(given: Sequence[str] | None) -> tuple[str, ...]:
    """The argument `outputs`."""
    if given is None or (isinstance(given, tuple) and not given):
        return ()
    if isinstance(given, str) or not all(isinstance(name, str) and name for name in given):
        raise InputTypeError(f'outputs must be a list of names, such as ["u", "v"], not {given!r:.60}.')
    if not given or len(set(given)) < len(given):
        raise InputError(f"outputs must hold one or more different names, not {given!r:.60}.")
    limits.OUTPUTS.check(len(given))
    return tuple(given)


def by_output(what: str, given: Any, outputs: Sequence[str]) -> list[Any]:
    """For each output, its entry in a mapping or a frame, or None. Anything else stands for them all."""
    present = list(map(str, given)) if isinstance(given, Mapping) else column_names(given)
    if present is None:
        return [given] * len(outputs)
    found = names.match_columns(outputs, present, where=what)
    for name in (name for position, name in enumerate(present) if position not in found):
        raise InputError(f"{what} names {name!r}, which is none of the outputs.{suggest(name, outputs)}")
    frame = as_frame(given)
    columns = list(given.values()) if frame is None else [column.to_numpy() for column in frame.iter_columns()]
    return [None if position is None else columns[position] for position in found]


class Cells(NamedTuple):
    """The cells of y that hold a reading, output after output."""

    outputs: Sequence[str]
    table_rows: int
    codes: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, y: Any, outputs: Sequence[str], rows: int) -> tuple["Cells", np.ndarray]:
        """Those cells, and their readings."""
        table = np.full((len(outputs), rows), np.nan)
        for code, column in enumerate(() if y is None else _columns(y, outputs)):
            if column is not None:
                table[code] = _with_gaps(f"The column {outputs[code]!r} of y", column, rows)
        codes, own_rows = np.nonzero(~np.isnan(table))
        return cls(outputs, rows, codes, own_rows), table[codes, own_rows]

    def values(self, what: str, given: Any, default: float | None = None) -> Any:
        """For each reading, a number that was given once, or for each row, and perhaps for each output apart."""
        if given is None:
            return None
        result, columns = np.empty(len(self.rows)), by_output(what, given, self.outputs)
        for code in np.unique(self.codes):
            column, own, name = columns[code], self.codes == code, self.outputs[code]
            if column is None and default is None:
                raise InputError(f"{what} leaves out {name!r}. Give it for every output that is measured, or for none.")
            if not np.ndim(column):
                result[own] = as_floats(what, default if column is None else column)
                continue
            result[own] = _with_gaps(f"{what} of {name!r}", column, self.table_rows)[self.rows[own]]
        for row in self.rows[np.isnan(result)][:1]:
            raise RowError(f"{what} holds NaN (a missing value) at row {row}, which has a reading.", row)
        return result


def _columns(y: Any, outputs: Sequence[str]) -> list[Any]:
    if isinstance(y, Mapping) or column_names(y):
        return by_output("y", y, outputs)
    array = as_array("y", np.ma.filled(y, np.nan) if np.ma.is_masked(y) else y)
    if array.shape[1:] != (len(outputs),) and not array.ndim == len(outputs) == 1:
        raise InputError(
            f"y has shape {array.shape}, but the model has the outputs {', '.join(outputs)}. "
            f"Give a frame or a mapping, such as {{{outputs[0]!r}: values}}, or an array with a column for each."
        )
    return list(array.reshape(len(array), len(outputs)).T)


def _with_gaps(what: str, column: Any, rows: int) -> np.ndarray:
    """One number for each row, and NaN where it is missing."""
    is_masked, array = np.ma.getmaskarray(column), as_array(what, np.ma.getdata(column))
    is_missing = is_masked | np.reshape([coding.is_missing(cell) for cell in array.ravel().tolist()], array.shape)
    return np.where(is_missing.ravel(), np.nan, read_values(what, np.where(is_missing, 0, array), rows))
