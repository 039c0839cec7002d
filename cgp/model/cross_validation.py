"""Predict each row from a fit that never saw it."""

import warnings
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from cgp.audit.report import Report
from cgp.errors import ConstraintWarning, InputError, warn
from cgp.model.gp import GP
from cgp.model.held_out import CrossValidation, HeldOut
from cgp.model.posterior import Posterior
from cgp.specify.frames import read_columns
from cgp.validation import Seed, check_at_least, check_fraction, checked, generator

_FOR_EACH_ROW = ("trials", "weights", "exposure", "censored")
"""The keywords of `GP.fit` that are split with the rows."""
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
"""At which the coverage is plotted."""
_STEPS = np.arange(0.005, 1, 0.01)
"""The quantiles among which a censored reading is drawn."""


@checked
def cross_validate(
    gp: GP,
    X: Any,
    y: Any,
    *,
    folds: int = 5,
    level: float = 0.95,
    compare: bool = True,
    seed: Seed = None,
    progress: bool = False,
    **options: Any,
) -> CrossValidation:
    """Shuffle the rows into folds, and predict each fold from a fit to the others. Print the result, or `plot` it.

    A count is scored as a rate, over its exposure. A censored row is scored by a reading that is drawn from its
    prediction, beyond its limit. Rows with a weight or an exposure of 0 take no part.

    Args:
        gp: The model. Each fit estimates its hyperparameters afresh, and has the domain and the groups of all rows.
        X: The inputs, as for `GP.fit`.
        y: The measurements.
        folds: How many parts to split the rows into.
        level: The probability in the intervals that are scored. They are for a new measurement.
        compare: Do the same without the constraints.
        seed: Fixes the folds and the fits.
        progress: Show progress bars on stderr.
        **options: The other keywords of `GP.fit`. One with a value for each row is split with the rows.
    """
    check_at_least("folds", folds, 2)
    check_fraction("level", level)
    if gp.outputs:
        raise InputError("Cross-validation scores one output, so it cannot take a model of several.")
    whole = gp.fit(X, y, seed=seed, progress=progress, **options)
    rows = _Rows.of(whole, X, options | {"seed": seed, "names": [*whole.inputs, whole.response]})
    used = np.flatnonzero(rows.given("weights", 1) * rows.given("exposure", 1) > 0)
    if len(used) < 2:
        raise InputError("Cross-validation needs at least 2 complete rows.")
    rows, rng = rows[used], generator(seed)
    parts = np.array_split(rng.permutation(len(used)), min(folds, len(used)))
    # A held-out row at the edge would otherwise lie where no constraint is imposed.
    domain = {name: whole.levels.get(name, ends) for name, ends in zip(whole.inputs, whole.domain, strict=True)}
    models = {"constrained": _changed(gp, domain=domain)} if gp.constraints else {}
    if compare or not models:
        models["unconstrained"] = _changed(gp, domain=domain, constraints=(), virtual_noise_variance=None)
    levels = np.union1d(_LEVELS, [level])
    # Both models get the same luck, so that it cancels in their difference.
    luck = rng.random(len(used))
    found = {
        name: _held_out(model, name, rows, _shown(parts, name, progress), levels, luck)
        for name, model in models.items()
    }
    return CrossValidation(whole, tuple(used[part] for part in parts), level, found)


@attrs.frozen(eq=False)
class _Rows:
    """All that a fit takes for each row, and so the one place that splits it."""

    X: np.ndarray | dict[str, np.ndarray]
    y: np.ndarray
    noise_variance: np.ndarray | None
    """Where each row has its own."""
    options: dict[str, Any]

    @classmethod
    def of(cls, whole: Posterior, X: Any, options: dict[str, Any]) -> "_Rows":
        points, y = whole.data
        noise = np.asarray(whole.noise_variance) if np.ndim(whole.noise_variance) else None
        if not whole.levels and not whole.dates:
            return cls(points, y, noise, options)
        columns = read_columns("X", X, whole.inputs, named=whole._specification.named)
        own = {
            coding.name: column.values if coding.is_date else coding.in_own_type(np.asarray(numbers))
            for coding, column, numbers in zip(whole._specification.codings, columns, points.T, strict=True)
        }
        return cls(own, y, noise, options)

    def __getitem__(self, rows: np.ndarray) -> "_Rows":
        X = {name: column[rows] for name, column in self.X.items()} if isinstance(self.X, dict) else self.X[rows]
        own = {
            name: np.ravel(each)[rows] for name, each in self.options.items() if name in _FOR_EACH_ROW and np.ndim(each)
        }
        noise = None if self.noise_variance is None else self.noise_variance[rows]
        return _Rows(X, self.y[rows], noise, self.options | own)

    def given(self, name: str, default: float) -> np.ndarray:
        """One of `_FOR_EACH_ROW`, with a value for each row."""
        values = self.options.get(name)
        return np.broadcast_to(np.ravel(default if values is None else values).astype(float), len(self.y))

    def fitted(self, gp: GP) -> Posterior:
        model = gp if self.noise_variance is None else _changed(gp, noise_variance=self.noise_variance)
        return model.fit(self.X, self.y, **self.options)

    def predicted(self, posterior: Posterior) -> Any:
        """New readings like these."""
        family, weights = posterior._problem.family, self.options.get("weights")
        if family and family.link:
            trials, exposure = self.options.get("trials"), self.options.get("exposure")
            return posterior.predict(self.X, noise=True, trials=trials, exposure=exposure)
        if self.noise_variance is None:
            return posterior.predict(self.X, noise=True, weights=weights)
        return posterior.predict(self.X, noise=self.noise_variance / self.given("weights", 1))

    def readings(self, prediction: Any, luck: np.ndarray) -> np.ndarray:
        """In the units of f. A censored one is drawn beyond its limit, as for a randomised quantile residual."""
        y, censored = self.y / self.given("exposure", 1), self.given("censored", 0)
        if not censored.any():
            return y
        values = prediction.quantile(_STEPS)
        possible = np.sum((values - y) * censored > 0, axis=0)
        from_the_end = (luck * possible).astype(int)
        drawn = values[np.where(censored < 0, from_the_end, -1 - from_the_end), np.arange(len(y))]
        return np.where(possible > 0, drawn, y)


def _held_out(
    gp: GP, name: str, rows: _Rows, parts: Iterable[np.ndarray], levels: np.ndarray, luck: np.ndarray
) -> HeldOut:
    count, reports = len(rows.y), []
    (y, mean, std), ends = np.empty((3, count)), np.empty((2, len(levels), count))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConstraintWarning)
        for part in parts:
            posterior = rows[np.delete(np.arange(count), part)].fitted(gp)
            prediction = rows[part].predicted(posterior)
            y[part] = rows[part].readings(prediction, luck[part])
            mean[part], std[part] = prediction.mean, prediction.std
            ends[..., part] = prediction.quantile([(1 - levels) / 2, (1 + levels) / 2])
            reports.append(posterior.report())
    _warn_once(reports, name)
    return HeldOut(y, rows.given("censored", 0), mean, std, levels, *ends)


def _changed(gp: Any, **changes: Any) -> GP:
    return attrs.evolve(gp, **changes)


def _shown(parts: list[np.ndarray], name: str, progress: bool) -> Iterable[np.ndarray]:
    if not progress:
        return parts
    from tqdm import tqdm

    return tqdm(parts, desc=name, unit="fold", leave=False)


def _warn_once(reports: list[Report], name: str) -> None:
    if troubled := [report for report in reports if report.warnings]:
        last = troubled[-1]
        # These two sentences count the rows of a fold, which would mislead.
        if last.conflicts:
            cause = f"a conflict in {', '.join(map(repr, last.conflicts))}."
        else:
            cause = "some rows do not fit the rest." if "counted from 0" in last.warnings[0] else last.warnings[0]
        warn(f"{len(troubled)} of {len(reports)} {name} folds gave warnings. The last of them: {cause}")
