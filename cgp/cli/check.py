"""`cgp check`."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from tqdm import tqdm

from cgp import ConstraintWarning, Report, metrics
from cgp.cli import console
from cgp.cli.task import Task, read_task
from cgp.errors import InputError

_HEADINGS = {
    "rmse": "RMS error",
    "q2": "Q2",
    "coverage": "coverage",
    "interval_width": "interval width",
    "interval_score": "interval score",
}
_FINDINGS = ("conflicts", "conflict_details", "outliers", "outlier_file_rows")


def run(arguments: Namespace) -> None:
    """Fit all rows to find conflicts, then predict each fold from the others, with and without the constraints."""
    task, level = read_task(arguments), arguments.level
    count = len(task.data.y)
    if count < 2:
        raise InputError("Cross-validation needs at least 2 complete rows.")
    folds = np.array_split(np.random.default_rng(arguments.seed).permutation(count), min(arguments.folds, count))
    whole = task.fit()
    # A held-out row at the edge would otherwise lie where no constraint is imposed.
    domain = {each.name: each.levels or ends for each, ends in zip(task.data.codings, whole.domain, strict=True)}
    models: dict[str, dict[str, Any]] = {"constrained": {"domain": domain}} if whole.constraints else {}
    models["unconstrained"] = {"domain": domain, "constraints": (), "virtual_noise_variance": None}
    scores = {name: _scores(task.data.y, _held_out(task, folds, level, name, models[name]), level) for name in models}

    report = whole.report()
    if arguments.json:
        record = task.record(report)
        findings = {name: record[name] for name in _FINDINGS if name in record}
        print(console.as_json({"rows": count, "folds": len(folds), "level": level, **scores, **findings}))
    else:
        print(f"{count} rows in {len(folds)} folds; {100 * level:g}% intervals for a new measurement\n")
        rows = [[name, *("-" if v is None else f"{v:.4g}" for v in each.values())] for name, each in scores.items()]
        print(console.aligned([["model", *_HEADINGS.values()], *rows]))
        print(f"\nconflicts: {'; '.join(report.conflicts) or 'none'}", *task.rows_at_odds(report), sep="\n")


def _held_out(task: Task, folds: list[np.ndarray], level: float, name: str, changes: dict[str, Any]) -> np.ndarray:
    """The mean, lower end and upper end for each row, from a fit to the other folds."""
    data, reports = task.data, []
    predicted = np.empty((3, len(data.y)))
    progress = tqdm(folds, desc=name, unit="fold", leave=False, disable=not console.is_watched())
    with progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConstraintWarning)
        for fold in progress:
            posterior = task.fit(np.delete(np.arange(len(data.y)), fold), **changes)
            prediction = task.predict(posterior, fold)
            predicted[:, fold] = prediction.mean, *prediction.interval(level)
            reports.append(posterior.report())
    _warn_once(reports, name)
    return predicted


def _warn_once(reports: list[Report], name: str) -> None:
    troubled = [report for report in reports if report.warnings]
    if troubled:
        last = troubled[-1]
        # A conflict's own sentence counts the rows of a fold, which would mislead.
        cause = f"a conflict in {', '.join(map(repr, last.conflicts))}." if last.conflicts else last.warnings[0]
        console.warning(f"{len(troubled)} of {len(reports)} {name} folds gave warnings. The last of them: {cause}")


def _scores(y: np.ndarray, predicted: np.ndarray, level: float) -> dict[str, Any]:
    mean, lower, upper = predicted
    return {
        "rmse": float(np.sqrt(np.mean((mean - y) ** 2))),
        "q2": metrics.q2(y, mean) if np.ptp(y) else None,
        "coverage": metrics.coverage(y, lower, upper),
        "interval_width": metrics.interval_width(lower, upper),
        "interval_score": metrics.interval_score(y, lower, upper, level),
    }
