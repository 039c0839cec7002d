"""What a user can state beside X and y."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.language.syntax import parse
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
    """The (n, d) points that the operator was measured at."""
    y: np.ndarray = attrs.field(converter=_values, repr=False)
    """The n measurements."""
    noise_variance: Any = attrs.field(default=None, converter=noise_variances)
    """One number, or one for each row. If left out, one number is estimated for this observation."""
