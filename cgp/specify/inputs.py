"""What a user can state beside X and y."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError, InputTypeError
from cgp.language.syntax import names_in, parse
from cgp.specify.frames import as_array, column_names, holds_numbers
from cgp.validation import as_floats, as_variances, check_type


def _points(points: Any) -> Any:
    """A frame stays a frame, and groups and dates stay as they are, until the model's inputs are known."""
    if points is None or column_names(points):
        return points
    array = as_array("The array of points", points)
    return as_floats("The array of points", array) if holds_numbers(array) else array.copy()


def _values(values: Any) -> np.ndarray:
    return np.atleast_1d(as_floats("y", values))


def noise_variances(values: Any) -> Any:
    """None, one variance, or one for each row."""
    return None if values is None else as_variances("noise_variance", values)[()]


def _slack(value: Any) -> float | None:
    if np.ndim(value):
        raise InputError("A constraint's virtual_noise_variance must be one number.")
    return None if value is None else float(as_variances("virtual_noise_variance", value))


def _row_symbols(given: Any) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if not (names := column_names(given)):
            raise InputTypeError(f"symbols must be a frame, or a mapping from names to values, not {given!r:.60}.")
        given = {name: given[name] for name in names}
    return {str(name): as_floats(f"The symbol {name!r}", values) for name, values in given.items()}


def _parses_as(start: str) -> Callable[[Any, Any, Any], None]:
    def check(instance: Any, field: Any, text: Any) -> None:
        check_type("text", text, str)
        parse(text, start)

    return check


@attrs.frozen(eq=False)
class Constraint:
    """A constraint with options. A plain text is `Constraint(text)`."""

    text: str = attrs.field(validator=_parses_as("constraint"))
    """Such as `"0 <= D[x0] f"`."""
    at: Any = attrs.field(default=None, converter=_points, repr=False)
    """An (n, d) array: impose the constraint at exactly these points, and search for none."""
    virtual_noise_variance: float | None = attrs.field(default=None, converter=_slack)
    """This constraint's σ_v², in the units of its operator, squared. A large one makes it soft."""


@attrs.frozen(eq=False)
class Observation:
    """Measurements of an operator of f, such as a gradient or the average over a bin."""

    text: str = attrs.field(validator=_parses_as("expression"))
    """Such as `"D[x0] f"`."""
    X: Any = attrs.field(converter=_points, repr=False)
    """The (n, d) points that the operator was measured at, or None if the text does not depend on the point."""
    y: np.ndarray = attrs.field(converter=_values, repr=False)
    """The n measurements."""
    noise_variance: Any = attrs.field(default=None, converter=noise_variances)
    """One number, or one for each row. If left out, one number is estimated for this observation."""
    symbols: dict[str, np.ndarray] = attrs.field(default=None, converter=_row_symbols, repr=False)
    """Names in the text that have one value for each row, such as the ends of a ray: a mapping, or a frame."""

    @symbols.validator
    def _fit_the_rows(self, field: Any, symbols: dict[str, np.ndarray]) -> None:
        for name, values in symbols.items():
            if values.shape not in ((), (len(self.y),)):
                raise InputError(
                    f"The symbol {name!r} must have one value for each of the {len(self.y)} row(s) of y, "
                    f"not the shape {values.shape}."
                )

    @property
    def row_symbols(self) -> dict[str, np.ndarray]:
        """Those of `symbols` that the text uses, each as a column."""
        used = names_in(self.text, "expression") if self.symbols else ()
        return {name: np.broadcast_to(values, len(self.y)) for name, values in self.symbols.items() if name in used}
