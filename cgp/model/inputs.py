"""What a user can state beside X and y."""

from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.language.syntax import parse
from cgp.model.frames import column_names
from cgp.validation import as_floats, as_variances, check_type


def _kept(name: str, points: Any) -> Any:
    """A frame stays a frame, so that its columns can be matched by name later."""
    return points if points is None or column_names(points) else as_floats(name, points)


@attrs.frozen(eq=False)
class Constraint:
    """A constraint with options. A plain text is `Constraint(text)`."""

    text: str = attrs.field()
    """Such as `"0 <= D[x0] f"`."""
    at: Any = attrs.field(default=None, converter=lambda points: _kept("at", points), repr=False)
    """An (n, d) array: impose the constraint at exactly these points, and search for none."""
    virtual_noise_variance: float | None = attrs.field(
        default=None, converter=attrs.converters.optional(lambda value: _one_variance(value))
    )
    """This constraint's σ_v², in the units of its operator, squared. A large one makes it soft."""

    @text.validator
    def _parses(self, attribute: Any, text: Any) -> None:
        check_type("A constraint's text", text, str)
        parse(text, "constraint")


@attrs.frozen(eq=False)
class Observation:
    """Measurements of an operator of f, such as a gradient or the average over a bin."""

    text: str = attrs.field()
    """Such as `"D[x0] f"`."""
    X: Any = attrs.field(converter=lambda points: _kept("An observation's X", points), repr=False)
    """The (n, d) points that the operator was measured at."""
    y: Any = attrs.field(converter=lambda values: np.atleast_1d(as_floats("An observation's y", values)), repr=False)
    """The n measurements."""
    noise_variance: Any = attrs.field(
        default=None, converter=attrs.converters.optional(lambda value: as_variances("noise_variance", value))
    )
    """One number, or one for each row. If left out, one number is estimated for this observation."""

    @text.validator
    def _parses(self, attribute: Any, text: Any) -> None:
        check_type("An observation's text", text, str)
        parse(text, "expression")


def _one_variance(value: Any) -> float:
    variance = as_variances("virtual_noise_variance", value)
    if variance.ndim:
        raise InputError("A constraint's virtual_noise_variance must be one number.")
    return float(variance)
