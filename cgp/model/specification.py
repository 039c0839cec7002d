"""Everything that a user stated, checked and as plain values. A saved model holds this, and is rebuilt from it."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cgp import limits
from cgp.errors import InputError, InputTypeError, suggest
from cgp.kernels.base import Kernel
from cgp.language.scope import Scope, match
from cgp.language.syntax import parse
from cgp.model.frames import column_names, read_points, read_values
from cgp.model.inputs import Constraint, Observation, noise_variances
from cgp.validation import as_floats, as_variances


def _constraints(given: Any) -> tuple[Constraint, ...]:
    listed = [given] if isinstance(given, str | Constraint) else given
    return tuple(each if isinstance(each, Constraint) else Constraint(each) for each in listed)


def _domain(given: Any) -> dict[str, np.ndarray] | np.ndarray | None:
    if given is None:
        return None
    box = np.atleast_2d(as_floats("domain", list(given.values()) if isinstance(given, Mapping) else given))
    if box.ndim != 2 or box.shape[1] != 2:
        raise InputError(f"domain must hold one pair (low, high) for each input, not an array of shape {box.shape}.")
    for low, high in box[box[:, 0] > box[:, 1]]:
        raise InputError(f"The domain is empty: its low end, {low:g}, lies above its high end, {high:g}.")
    return dict(zip(map(str, given), box, strict=True)) if isinstance(given, Mapping) else box


def checked_symbols(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Symbols as floats and functions."""
    for name, value in (given or {}).items():
        if not callable(value) and not isinstance(value, numbers.Real):
            raise InputTypeError(f"The symbol {name!r} must be a number or a function, not {value!r:.60}.")
        if name == "f" or value != value:
            raise InputError(
                f"The symbol {name!r} cannot be used: {'f is the unknown function' if name == 'f' else 'it is NaN'}."
            )
    return {name: value if callable(value) else float(value) for name, value in (given or {}).items()}


def _mean(given: Any) -> float | str | None:
    if isinstance(given, str):
        parse(given, "expression")
    return given if given is None or isinstance(given, str) else float(as_floats("mean", given))


def _slacks(given: Any) -> Any:
    return None if given is None else as_variances("virtual_noise_variance", given)[()]


def _operators(given: Mapping[str, Any] | None) -> dict[str, Any]:
    return dict(given or {})


@attrs.frozen(eq=False)
class Prior:
    """The arguments of `GP`."""

    constraints: tuple[Constraint, ...] = attrs.field(converter=_constraints)
    kernel: Kernel | None
    domain: Any = attrs.field(converter=_domain)
    symbols: dict[str, Any] = attrs.field(converter=checked_symbols)
    mean: float | str | None = attrs.field(converter=_mean)
    noise_variance: Any = attrs.field(converter=noise_variances)
    virtual_noise_variance: Any = attrs.field(converter=_slacks)
    operators: dict[str, Any] = attrs.field(converter=_operators)


@attrs.frozen(eq=False)
class Specification:
    """A prior together with data. The first observation holds the values of f."""

    scope: Scope
    named: bool
    """Whether the user named the inputs."""
    domain: np.ndarray
    constraints: tuple[Constraint, ...]
    observations: tuple[Observation, ...]
    kernel: Kernel | None
    mean: float | str | None

    def points(self, name: str, values: Any) -> np.ndarray:
        """An array or a frame as (n, d) points of this model."""
        return read_points(name, values, self.scope.inputs, named=self.named)


def specify(prior: Prior, X: Any, y: Any, observations: Any, names: Sequence[str] | None) -> Specification:
    """Bring a prior and data together, and check that their shapes and names agree."""
    others = [observations] if isinstance(observations, Observation) else list(observations or ())
    if (X is None) != (y is None):
        raise InputError("Give both X and y, or neither.")
    inputs, response, named = _names(prior, [X, *(each.X for each in others)], y, names)
    limits.INPUTS.check(len(inputs))

    def placed(text: str, points: Any, values: Any, noise: Any, name: str = "") -> Observation:
        points = read_points(f"X{name}", points, inputs, named=named)
        if np.ndim(noise):
            noise = read_values(f"noise_variance{name}", noise, len(points))
        return Observation(text, points, read_values(f"y{name}", values, len(points)), noise)

    series = [placed("f", [] if X is None else X, [] if y is None else y, prior.noise_variance)]
    series += [placed(each.text, each.X, each.y, each.noise_variance, f" of {each.text!r}") for each in others]
    points = np.vstack([each.X for each in series])
    limits.ROWS.check(len(points))
    slacks = prior.virtual_noise_variance
    if np.ndim(slacks) and len(slacks) != len(prior.constraints):
        raise InputError(f"virtual_noise_variance has {len(slacks)} values for {len(prior.constraints)} constraint(s).")
    constraints = tuple(
        Constraint(
            each.text,
            None if each.at is None else read_points(f"at of {each.text!r}", each.at, inputs, named=named),
            slack if each.virtual_noise_variance is None else each.virtual_noise_variance,
        )
        for each, slack in zip(prior.constraints, np.broadcast_to(slacks, len(prior.constraints)), strict=True)
    )
    scope = Scope(inputs, response, prior.symbols, prior.operators)
    return Specification(
        scope, named, _box(prior.domain, scope, points), constraints, tuple(series), prior.kernel, prior.mean
    )


def _names(prior: Prior, tables: list, y: Any, names: Sequence[str] | None) -> tuple[tuple[str, ...], str, bool]:
    """The inputs' names, the response's, and whether the user gave the former."""
    tables = [table for table in tables if table is not None and np.shape(table) != (0,)]
    inputs, response = column_names(tables[0]) if tables else None, (column_names(y) or ("f",))[0]
    if not tables and prior.domain is None:
        raise InputError("There are no rows of data: give X and y, or a domain for a fit without them.")
    count = len(inputs) if inputs else read_points("X", tables[0]).shape[1] if tables else len(prior.domain)
    if names is not None:
        if len(names) not in (count, count + 1) or len(set(names)) < len(names):
            raise InputError(f"names must hold {count} different names for the inputs, and may add one for y.")
        inputs, response = tuple(names[:count]), names[count] if len(names) > count else response
    positional = tuple(f"x{i}" for i in range(count))
    if not inputs and isinstance(prior.domain, dict) and not set(prior.domain) <= set(positional):
        if len(prior.domain) != count:
            raise InputError(f"domain names {len(prior.domain)} input(s), but X has {count} unnamed column(s).")
        inputs = tuple(prior.domain)
    return inputs or positional, response, bool(inputs)


def _box(domain: Any, scope: Scope, points: np.ndarray) -> np.ndarray:
    """The (d, 2) domain, from the data's bounding box where the user gave none."""
    if isinstance(domain, np.ndarray):
        if len(domain) != len(scope.inputs):
            raise InputError(f"domain has {len(domain)} pair(s), but there are {len(scope.inputs)} input(s).")
        return domain
    box = np.column_stack([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    known = scope.input_names()
    for name, ends in (domain or {}).items():
        if (found := match(name, known)) is None:
            raise InputError(f"domain names the unknown input {name!r}.{suggest(name, scope.inputs)}")
        box[scope.f.inputs.index(known[found])] = ends
    if not np.isfinite(box).all():
        raise InputError("There are no rows of data: give X and y, or a domain for a fit without them.")
    return box
