"""Everything that a user stated, checked and as plain values. A saved model holds this, and is rebuilt from it."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cgp import limits
from cgp.coding import POPULATION, Coding, Positions, is_of_the_population
from cgp.errors import InputError, InputTypeError
from cgp.kernels.base import Kernel
from cgp.language.scope import Output, Scope
from cgp.language.syntax import parse
from cgp.language.unknowns import Unknown
from cgp.specify.domain import box, by_input, checked_domain
from cgp.specify.frames import absent_groups, column_names, count_columns, read_columns, read_points, read_values
from cgp.specify.inputs import Constraint, Observation, noise_variances
from cgp.specify.kinds import recognise
from cgp.specify.outputs import Cells, checked_outputs
from cgp.validation import as_floats, as_variances


def _constraints(given: Any) -> tuple[Constraint, ...]:
    listed = [given] if isinstance(given, str | Constraint) else given
    return tuple(each if isinstance(each, Constraint) else Constraint(each) for each in listed)


def checked_symbols(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Symbols as floats, functions and unknown constants."""
    for name, value in (given or {}).items():
        if not callable(value) and not isinstance(value, numbers.Real | Unknown):
            raise InputTypeError(
                f"The symbol {name!r} must be a number, a function or a cgp.Unknown, not {value!r:.60}."
            )
        if name == "f" or value != value:
            raise InputError(
                f"The symbol {name!r} cannot be used: {'f is the unknown function' if name == 'f' else 'it is NaN'}."
            )
    return {name: float(value) if isinstance(value, numbers.Real) else value for name, value in (given or {}).items()}


def _mean(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _mean(each) for name, each in given.items()}
    if isinstance(given, str):
        parse(given, "expression")
    return given if given is None or isinstance(given, str) else float(as_floats("mean", given))


def _noises(given: Any) -> Any:
    """Those of several outputs may have gaps, and are checked against the rows."""
    return given if isinstance(given, Mapping) else noise_variances(given)


def _slacks(given: Any) -> Any:
    return None if given is None else as_variances("virtual_noise_variance", given)[()]


def _operators(given: Mapping[str, Any] | None) -> dict[str, Any]:
    return dict(given or {})


@attrs.frozen(eq=False)
class Prior:
    """The arguments of `GP`."""

    constraints: tuple[Constraint, ...] = attrs.field(converter=_constraints)
    kernel: Kernel | None
    domain: Any = attrs.field(converter=checked_domain)
    symbols: dict[str, Any] = attrs.field(converter=checked_symbols)
    mean: Any = attrs.field(converter=_mean)
    noise_variance: Any = attrs.field(converter=_noises)
    virtual_noise_variance: Any = attrs.field(converter=_slacks)
    operators: dict[str, Any] = attrs.field(converter=_operators)
    outputs: tuple[str, ...] = attrs.field(converter=checked_outputs)

    def __attrs_post_init__(self) -> None:
        for name in ("mean", "noise_variance"):
            if isinstance(getattr(self, name), Mapping) and not self.outputs:
                raise InputTypeError(f"{name} can only be a mapping where the model has outputs to name.")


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
    mean: Any
    facts: dict[str, np.ndarray] = attrs.field(factory=dict)
    """Those of "weights", "exposure" and "censored" that were given, with a value for each row of y.

    With several outputs each reading is such a row, and has its "output" and its "row" in the user's table here."""
    table_rows: int = 0
    """The number of rows in that table."""
    constants: dict[str, float] = attrs.field(factory=dict)
    """A guess at each unknown constant, by which the units of the problem are set."""

    @property
    def cells(self) -> Cells:
        """Where the readings of several outputs lay in the user's table."""
        codes, rows = (self.facts[name].astype(int) for name in ("output", "row"))
        return Cells(self.scope.output_names, self.table_rows, codes, rows)

    def on_rows(self, rows: np.ndarray) -> "Specification":
        """With only these rows of y."""
        first, *others = self.observations
        noise = first.noise_variance[rows] if np.ndim(first.noise_variance) else first.noise_variance
        sample = attrs.evolve(first, X=first.X[rows], y=first.y[rows], noise_variance=noise)
        facts = {name: values[rows] for name, values in self.facts.items()}
        return attrs.evolve(self, observations=(sample, *others), facts=facts)

    def about(self, output: str) -> "Specification":
        """With that output as f, and its readings as y."""
        own = self.on_rows(self.facts["output"] == self.scope.output_names.index(output))
        return attrs.evolve(own, scope=attrs.evolve(self.scope, response=output))

    @property
    def unknowns(self) -> dict[str, Unknown]:
        """The constants to be inferred."""
        return {name: each for name, each in self.scope.symbols.items() if isinstance(each, Unknown)}

    @property
    def guessed_scope(self) -> Scope:
        """With a number for each of them."""
        return attrs.evolve(self.scope, symbols={**self.scope.symbols, **self.constants})

    @property
    def codings(self) -> tuple[Coding, ...]:
        """For each input, the way from its groups or dates to numbers, and back."""
        scope = self.scope
        return tuple(Coding(name, scope.levels.get(i, ()), i in scope.dates) for i, name in enumerate(scope.inputs))

    def points(self, name: str, values: Any) -> np.ndarray:
        """An array, rows, a frame or a mapping of columns as (n, d) points of this model."""
        return read_points(name, values, self.scope.inputs, named=self.named, codings=self.codings)

    def as_given(self, values: Any) -> "Specification":
        """Without the inputs of groups that some points leave out, for reading those points."""
        scope = self.scope
        absent = absent_groups(values, scope.inputs, list(scope.levels), named=self.named)
        kept = [axis for axis in range(len(scope.inputs)) if axis not in absent]
        levels = {new: scope.levels[old] for new, old in enumerate(kept) if old in scope.levels}
        dates = frozenset(map(kept.index, scope.dates))
        inputs = tuple(scope.inputs[axis] for axis in kept)
        return attrs.evolve(self, scope=attrs.evolve(scope, inputs=inputs, levels=levels, dates=dates))

    def points_or_population(self, values: Any) -> np.ndarray:
        """As `points`. Where they leave out an input of groups, they hold `POPULATION` for it."""
        if isinstance(values, Positions) and values.ndim == 2 and is_of_the_population(values, self.codings):
            return np.asarray(values)
        given = self.as_given(values)
        own = given.points("X", values)
        if own.shape[1] == len(self.scope.inputs):
            return own
        points = np.full((len(own), len(self.scope.inputs)), POPULATION)
        points[:, np.isin(self.scope.inputs, given.scope.inputs)] = own
        return points


def specify(prior: Prior, X: Any, y: Any, observations: Any, names: Sequence[str] | None) -> Specification:
    """Bring a prior and data together, and check that their shapes and names agree."""
    others = [observations] if isinstance(observations, Observation) else list(observations or ())
    if (X is None) != (y is None):
        raise InputError("Give both X and y, or neither.")
    inputs, response, named = _names(prior, [X, *(each.X for each in others)], y, names)
    limits.INPUTS.check(len(inputs))
    scope = Scope(inputs, response, prior.symbols, prior.operators)
    scope = _with_outputs(scope, prior.outputs) if prior.outputs else scope
    stated = by_input(prior.domain, scope)
    codings = _codings([("X", X), *((f"X of {each.text!r}", each.X) for each in others)], inputs, named, stated)
    levels = {i: coding.levels for i, coding in enumerate(codings) if coding.levels}
    scope = attrs.evolve(scope, levels=levels, dates=frozenset(i for i, each in enumerate(codings) if each.is_date))

    def read(name: str, points: Any) -> Any:
        # An observation or a constraint takes its own copy.
        return None if points is None else read_points(name, points, inputs, named=named, codings=codings, copy=False)

    def placed(text: str, points: Any, values: Any, noise: Any, symbols: Any = None, name: str = "") -> Observation:
        rows = len(values if points is None else points)
        if np.ndim(noise):
            noise = read_values(f"noise_variance{name}", noise, rows)
        return Observation(text, points, read_values(f"y{name}", values, rows), noise, symbols)

    table, y, noise, facts = read("X", [] if X is None else X), [] if y is None else y, prior.noise_variance, {}
    if prior.outputs:
        cells, y = Cells.of(None if X is None else y, prior.outputs, len(table))
        noise, facts = cells.values("noise_variance", noise), {"output": cells.codes, "row": cells.rows}
    series = [placed("f", table[cells.rows] if prior.outputs else table, y, noise)]
    series += [
        placed(
            each.text,
            read(f"X of {each.text!r}", each.X),
            each.y,
            each.noise_variance,
            each.row_symbols,
            f" of {each.text!r}",
        )
        for each in others
    ]
    limits.ROWS.check(sum(len(each.y) for each in series))
    slacks = prior.virtual_noise_variance
    if np.ndim(slacks) and len(slacks) != len(prior.constraints):
        raise InputError(f"virtual_noise_variance has {len(slacks)} values for {len(prior.constraints)} constraint(s).")
    constraints = tuple(
        Constraint(
            each.text,
            read(f"at of {each.text!r}", each.at),
            slack if each.virtual_noise_variance is None else each.virtual_noise_variance,
        )
        for each, slack in zip(prior.constraints, np.broadcast_to(slacks, len(prior.constraints)), strict=True)
    )
    domain = box(stated, codings, [table, *(each.X for each in series[1:] if each.X is not None)])
    return Specification(scope, named, domain, constraints, tuple(series), prior.kernel, prior.mean, facts, len(table))


def _with_outputs(scope: Scope, outputs: Sequence[str]) -> Scope:
    for name in (name for name in outputs if name in scope.inputs or name in scope.symbols):
        raise InputError(f"{name!r} is the name of an output, and also of an input or a symbol. Rename one.")
    return attrs.evolve(scope, response=", ".join(outputs), outputs=tuple(map(Output, outputs)))


def _codings(tables: list[tuple[str, Any]], inputs: Sequence[str], named: bool, stated: dict[int, Any]) -> list[Coding]:
    """What each input holds, by its columns in all the tables and by what the domain states of it."""
    columns = [read_columns(name, table, inputs, named=named) for name, table in tables if table is not None]
    return [recognise(name, [each[i] for each in columns], stated.get(i)) for i, name in enumerate(inputs)]


def _names(prior: Prior, tables: list, y: Any, names: Sequence[str] | None) -> tuple[tuple[str, ...], str, bool]:
    """The inputs' names, the response's, and whether the user gave the former."""
    tables = [table for table in tables if table is not None and count_columns(table)]
    inputs, response = column_names(tables[0]) if tables else None, (column_names(y) or ("f",))[0]
    if not tables and prior.domain is None:
        raise InputError("There are no rows of data: give X and y, or a domain for a fit without them.")
    count = count_columns(tables[0]) if tables else len(prior.domain)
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
