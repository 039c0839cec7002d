"""What the user said about the readings: their noise model, and each row's trials, weight, exposure and censoring."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cgp import limits, names, registry
from cgp.errors import InputError, InputTypeError, RowError
from cgp.learn.rows import Rows
from cgp.noise.base import Noise
from cgp.noise.builtin import Correlated, Normal
from cgp.solver.problem import Problem
from cgp.specify.frames import read_values
from cgp.specify.specification import Specification
from cgp.validation import as_floats

_ROWS_THAT_SHOW_A_FLOOR = 15
"""So many readings without a negative one are taken to show that there can be none."""
_SIZES = {
    "trials": ("logit", "noise='binomial'"),
    "exposure": ("log", "noise='poisson'"),
    "weights": (None, "readings that are neither shares nor counts"),
}
"""What can describe a new reading: the link of the noise models that it belongs to, and those in words."""


def noise_family(given: Any) -> Noise | None:
    """The noise model that the argument `noise` names. None is normal."""
    if isinstance(given, str) and given == "auto":
        return None
    entry = registry.resolve("noise", given)
    with registry.blame(entry):
        family = entry.implementation() if isinstance(given, str | type) else given
    if not isinstance(family, Noise):
        raise InputTypeError(f"noise must be a name or a cgp.Noise, not {family!r:.60}. A number is a noise_variance.")
    if family.link not in (None, "log", "logit"):
        raise registry.misbehaved(entry, f"has the link {family.link!r}, which is none of None, 'log' and 'logit'")
    return None if type(family) is Normal else family


def with_facts(specification: Specification, given: Mapping[str, Any]) -> Specification:
    """With the `row_facts`. Where there are several outputs, each may have its own."""
    if not specification.scope.outputs:
        return attrs.evolve(specification, facts=row_facts(given, len(specification.observations[0].y)))
    cells, facts = specification.cells, dict(specification.facts)
    for name in (name for name, values in given.items() if values is not None):
        facts[name] = cells.values(name, given[name], default=float(name != "censored"))
        for own in np.unique(cells.codes)[:, None] == cells.codes:  # As columns, so that an error names the user's row.
            row_facts({name: np.bincount(cells.rows[own], facts[name][own], cells.table_rows)}, cells.table_rows)
    return attrs.evolve(specification, facts=facts)


def row_facts(given: Mapping[str, Any], rows: int) -> dict[str, np.ndarray]:
    """Those of `weights`, `exposure` and `censored` that were given, with one checked value for each row."""
    facts = {name: _for_each_row(name, values, rows) for name, values in given.items() if values is not None}
    if "weights" in facts:
        refuse(facts["weights"] < 0, "weights", facts["weights"], "a weight cannot be negative")
    if "exposure" in facts:
        refuse(facts["exposure"] < 0, "exposure", facts["exposure"], "an exposure cannot be negative")
    if "censored" in facts:
        reason = "it must be -1 for a reading below y, 1 for one above y, or 0"
        refuse(~np.isin(facts["censored"], [-1, 0, 1]), "censored", facts["censored"], reason)
        limits.CENSORED_ROWS.check(int(np.count_nonzero(facts["censored"])))
    return facts


def checked_rows(specification: Specification, family: Noise | None, trials: Any) -> tuple[Rows, np.ndarray]:
    """The rows that say anything, once they are known to be possible under the noise model; and their positions."""
    readings, facts, link = specification.observations[0], specification.facts, family and family.link
    y, response = readings.y, specification.scope.response
    if link and specification.scope.outputs:
        raise InputError("Shares and counts have a scale of their own, on which outputs cannot be tied together.")
    if trials is not None and link != "logit":
        raise InputError("trials counts the trials behind each share, so it needs noise='binomial'.")
    if "exposure" in facts and link != "log":
        raise InputError("exposure is the time or the amount behind each count, so it needs noise='poisson'.")
    if link and readings.noise_variance is not None:
        raise InputError("Shares and counts have their own noise: leave out noise_variance.")
    defaults = {"weights": 1.0, "exposure": 1.0, "censored": 0.0}
    weights, exposure, censored = (np.broadcast_to(facts.get(name, value), len(y)) for name, value in defaults.items())
    sizes = read_trials(1 if trials is None else trials, len(y))
    refuse((exposure == 0) & (y != 0), "exposure", exposure, "a count there is not 0")
    if family is not None:
        with registry.blame(registry.resolve("noise", family)):
            impossible = family.impossible(y, sizes)
        for reason, mask in impossible.items():
            refuse(mask, response, y, reason)
    if link:
        refuse((censored < 0) & (y <= 0), response, y, "it is marked as censored, and no reading can lie below that")
        refuse(
            (censored > 0) & (y >= 1) & (link == "logit"),
            response,
            y,
            "it is marked as censored, and no share can lie above that",
        )
    is_used = (weights > 0) & (exposure > 0)
    if len(y) and not is_used.any():
        raise RowError("Every row has a weight or an exposure of zero, from row 0 on, so there are no data.", 0)
    if len(y) and censored[is_used].all():
        raise RowError("Every row is censored, from row 0 on: at least one reading must be known to place f.", 0)
    variances = _variances(readings.noise_variance, weights, is_used, are_counts=bool(link))
    refuse((variances == 0) & (censored != 0), "censored", censored, "that row's noise_variance is 0")
    rows = Rows(readings.X, y, variances, sizes, exposure, censored)
    return (rows, np.arange(len(y))) if is_used.all() else (rows[is_used], np.flatnonzero(is_used))


def axis_of_correlation(specification: Specification, family: Noise | None) -> int | None:
    """The input along which errors are shared, if they are."""
    if not isinstance(family, Correlated):
        return None
    inputs, along = specification.scope.inputs, family.along
    numeric = [axis for axis in range(len(inputs)) if axis not in specification.scope.levels]
    if along is None and len(numeric) != 1:
        raise InputError(
            f"Say along which input the errors are correlated, as in noise=cgp.Correlated(along={inputs[0]!r})."
        )
    axis = numeric[0] if along is None else along if isinstance(along, int) else names.find(along, inputs, what="input")
    if axis not in numeric:
        raise InputError(
            f"Errors can only be correlated along an input that holds numbers or dates, and {along!r} is none."
        )
    return axis


def read_trials(given: Any, rows: int) -> np.ndarray:
    """A whole number for each of `rows`."""
    trials = read_values("trials", given, rows) if np.ndim(given) else as_floats("trials", given)
    impossible = (trials < 1) | (trials != trials.round())
    if trials.ndim:
        refuse(impossible, "trials", trials, "it must be a whole number of at least 1")
    elif impossible:
        raise InputError(f"trials must be a whole number of at least 1, not {trials:g}.")
    return np.broadcast_to(trials, rows)


def new_sizes(
    specification: Specification, problem: Problem, given: Mapping[str, Any], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The trials or the exposure, and the weight, of `count` new readings. `given` has the keywords of `predict`."""
    link = problem.family and problem.family.link
    for name, (wanted, needs) in _SIZES.items():
        if given[name] is not None and link != wanted:
            raise InputError(f"To describe a new reading, {name} needs a fit with {needs}.")
    sizes = {name: _for_each_row(name, given[name], count) for name in _SIZES if given[name] is not None}
    for name, values in sizes.items():
        refuse(values <= 0, name, values, "that of a new reading must be above 0")
    trials = read_trials(np.ceil(problem.trials) if given["trials"] is None else given["trials"], count)
    fitted = specification.facts.get("weights", np.ones(1))
    typical = np.median(fitted[fitted > 0]) if specification.observations[0].noise_variance is None else 1.0
    return sizes.get("exposure", trials), np.broadcast_to(sizes.get("weights", typical) / typical, count)


def least_reading(specification: Specification, problem: Problem) -> float:
    """0 where the readings, or the rules together with them, show that none can be negative."""
    y = specification.observations[0].y
    is_stated = any(
        rule.factor_of_f > 0 and rule.relation.lower == 0 and not rule.relation.region.pairs for rule in problem.rules
    )
    is_shown = len(y) and y.min() >= 0 and (is_stated or y.min() == 0 or len(y) >= _ROWS_THAT_SHOW_A_FLOOR)
    return 0.0 if is_shown else -np.inf


def refuse(rows: np.ndarray, name: str, values: np.ndarray, reason: str) -> None:
    """Name the first of the masked rows, if there is one."""
    if np.any(rows):
        row = int(np.argmax(rows))
        raise RowError(f"{name} holds {values[row]:g} at row {row}, but {reason}.", row)


def _for_each_row(name: str, given: Any, rows: int) -> np.ndarray:
    return read_values(name, given, rows) if np.ndim(given) else np.full(rows, as_floats(name, given))


def _variances(given: Any, weights: np.ndarray, is_used: np.ndarray, *, are_counts: bool) -> np.ndarray:
    """Relative to the mean of any given variances. Where the noise is estimated, a typical row has the weight 1."""
    if not np.ndim(given) and np.all(weights == 1):
        return weights
    if given is None and not are_counts:
        weights = weights / np.median(weights[is_used])
    return (given / given.mean() if np.ndim(given) and given.any() else 1.0) / np.where(is_used, weights, 1)
