"""The points of a prediction as the user gave them, and a data frame of the same kind for its results."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.coding import Coding
from cgp.errors import CGPError
from cgp.specify.frames import as_frame, column_names, matched_names, read_columns
from cgp.specify.specification import Specification


@attrs.frozen(eq=False)
class Inputs:
    """Points, with whatever their numbers have lost: a frame's index and types, or an array's dates and durations."""

    codings: tuple[Coding, ...]
    points: np.ndarray
    located: np.ndarray
    """The points with a column for every input of the model, even for groups that the user left out."""
    frame: Any = None
    """A copy of the inputs' columns in the user's frame, in the order of the inputs."""
    arrays: dict[int, np.ndarray] = attrs.Factory(dict)

    @classmethod
    def of(cls, X: Any, points: np.ndarray, specification: Specification) -> "Inputs":
        """`points` are those that were read from X."""
        given = specification.as_given(X)
        codings, inputs, named = given.codings, given.scope.inputs, given.named
        located = points
        if len(inputs) < points.shape[1]:
            points = points[:, np.isin(specification.scope.inputs, inputs)]
        if (frame := as_frame(X)) is not None and len(frame.columns) >= len(inputs):
            present = column_names(frame)
            chosen = matched_names("X", present, inputs, named) if present else frame.columns
            own = frame[:, [frame.columns.index(name) for name in chosen]]
            # pandas is the only kind whose columns can be changed in place.
            own = own.clone() if own.implementation.is_pandas_like() else own
            return cls(codings, points, located, own.to_native())
        columns = [column.values for column in read_columns("X", X, inputs, named=named)]
        kept = {axis: each.copy() for axis, each in enumerate(columns) if _is_own_type(each.dtype.kind, codings[axis])}
        return cls(codings, points, located, arrays=kept)

    def with_results(self, results: dict[str, np.ndarray]) -> Any:
        """A data frame of the inputs, and then the results."""
        names = distinct_names([coding.name for coding in self.codings], results)
        if self.frame is None:
            columns = {name: self._column(axis) for axis, name in enumerate(names)}
            return _pandas().DataFrame(columns | results)
        import narwhals.stable.v2 as narwhals

        frame = as_frame(self.frame)
        frame = frame.rename(dict(zip(frame.columns, names, strict=True)))
        changed = {
            name: self._column(axis)
            for axis, (name, dtype) in enumerate(frame.schema.items())
            if not _is_own_type(_kind_of(dtype), self.codings[axis])
        }
        new = (
            narwhals.new_series(name, each.tolist() if each.dtype == object else each, backend=frame.implementation)
            for name, each in (changed | results).items()
        )
        return frame.with_columns(*new).to_native()

    def _column(self, axis: int) -> np.ndarray:
        return self.arrays[axis] if axis in self.arrays else self.codings[axis].in_own_type(self.points[:, axis])


def distinct_names(names: Sequence[str], results: Iterable[str]) -> list[str]:
    """The names of some columns, with a prefix where one is taken by a result or by an earlier column."""
    taken, distinct = set(results), []
    for name in names:
        free = name
        while free in taken or (free != name and free in names):
            free = f"input_{free}"
        taken.add(free)
        distinct.append(free)
    return distinct


def _is_own_type(kind: str, coding: Coding) -> bool:
    """Whether a column of this NumPy kind shows an input as it is, and not as text or as a code for it."""
    return kind in ("C" if coding.levels else "M" if coding.is_date else "bium")


def _kind_of(dtype: Any) -> str:
    """NumPy's letter for a narwhals type, with C for categories, and i for any number."""
    import narwhals.stable.v2 as narwhals

    if dtype in (narwhals.Categorical, narwhals.Enum):
        return "C"
    if dtype.is_temporal():
        return "M" if dtype in (narwhals.Date, narwhals.Datetime) else "m"
    return "i" if dtype.is_numeric() or dtype == narwhals.Boolean else "O"


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise CGPError("to_frame needs pandas, unless X was another kind of frame: pip install pandas") from error
    return pandas
