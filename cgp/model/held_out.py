"""What cross-validation found: its predictions, their scores, and how sure those are."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from cgp.model.posterior import Posterior
from cgp.questions.display import aligned, html_table

_HEADINGS = {
    "rmse": "RMS error",
    "q2": "Q2",
    "coverage": "coverage",
    "interval_width": "interval width",
    "interval_score": "interval score",
}
_CLEAR = 2
"""A difference of fewer standard errors may be chance."""
_Scores = dict[str, dict[str, float | None]]


@attrs.frozen(eq=False)
class HeldOut:
    """Each reading, and what a fit without it predicted."""

    y: np.ndarray
    censored: np.ndarray
    """Where it is not 0, `y` is a random reading beyond the limit."""
    mean: np.ndarray
    std: np.ndarray
    levels: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    """The ends of the intervals have the shape (levels, rows)."""

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """At one of the `levels`."""
        index = self.levels.tolist().index(level)
        return self.lower[index], self.upper[index]

    @property
    def residuals(self) -> np.ndarray:
        """The readings less their predictions."""
        return self.y - self.mean

    def misses(self, level: float) -> np.ndarray:
        """How far each reading lies outside its interval."""
        return np.abs(self.y - np.clip(self.y, *self.interval(level)))

    def terms(self, level: float) -> np.ndarray:
        """Five numbers for each row, whose averages `_scores` takes."""
        (lower, upper), misses = self.interval(level), self.misses(level)
        spread = (self.y - self.y.mean()) ** 2 * bool(np.ptp(self.y))
        return np.array(
            [self.residuals**2, spread, misses == 0, upper - lower, upper - lower + 2 / (1 - level) * misses]
        )


@attrs.frozen(eq=False, repr=False)
class CrossValidation:
    """How well a model predicts rows that it has not seen. `cross_validate` makes one."""

    posterior: Posterior
    """The fit to all rows."""
    folds: tuple[np.ndarray, ...]
    """The rows of each fold."""
    level: float
    _held_out: dict[str, HeldOut]

    @property
    def mean(self) -> np.ndarray:
        """The prediction for each row from the other folds, under the constraints. It is NaN for one in no fold."""
        return self._for_all_rows(self._own.mean)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of its interval for a new measurement."""
        lower, upper = map(self._for_all_rows, self._own.interval(self.level))
        return lower, upper

    @property
    def scores(self) -> _Scores:
        """For "constrained", "unconstrained" and their "difference": `rmse`, and scores named as in `cgp.metrics`."""
        return _named({name: _scores(terms.mean(axis=1)) for name, terms in self._terms.items()}, float)

    @property
    def standard_errors(self) -> _Scores:
        """Of each of the `scores`. They are the jackknife's, over the rows or over the folds, whichever is larger.

        The rows of a fold share the luck of one fit, and a few folds alone can agree by chance.
        """
        sizes = np.array(list(map(len, self.folds)))
        without_a_row, without_a_fold = {}, {}
        for name, terms in self._terms.items():
            total, count = terms.sum(axis=1, keepdims=True), terms.shape[1]
            of_folds = np.column_stack([terms[:, np.searchsorted(self._rows, fold)].sum(axis=1) for fold in self.folds])
            without_a_row[name] = _scores((total - terms) / (count - 1))
            without_a_fold[name] = _scores((total - of_folds) / (count - sizes))
        by_rows, by_folds = (_named(each, _jackknife) for each in (without_a_row, without_a_fold))
        return {
            name: {key: None if error is None else max(error, by_folds[name][key] or 0.0) for key, error in own.items()}
            for name, own in by_rows.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        sizes = {"rows": len(self._rows), "folds": len(self.folds), "level": self.level}
        return {**sizes, **self.scores, "standard_errors": self.standard_errors}

    def plot(self, *, ax: Any = None) -> Any:
        """A figure of the predictions against the readings, of the coverage at each level, and of the residuals.

        Args:
            ax: Axes to draw on: one for each of those three, and any more for the residuals against an input each.
        """
        from cgp.plot.held_out import judged

        return judged(self.posterior, self._rows, self._held_out, self.level, self._verdict, ax)

    def __repr__(self) -> str:
        scores = _cells(self.scores, ".4g")
        errors = [[f"± {name}", *cells] for name, *cells in _cells(self.standard_errors, ".2g")]
        table = aligned([["model", *_HEADINGS.values()], *scores, [""] * 6, ["standard error", *[""] * 5], *errors])
        return f"{self._title}\n\n{table}\n\n{self._verdict}"

    def _repr_html_(self) -> str:
        rows = [
            [name, *(f"{value} ± {error}" for value, error in zip(values, errors, strict=True))]
            for (name, *values), (_, *errors) in zip(
                _cells(self.scores, ".4g"), _cells(self.standard_errors, ".2g"), strict=True
            )
        ]
        return html_table(self._title, ["model", *_HEADINGS.values()], rows, self._verdict)

    @property
    def _own(self) -> HeldOut:
        """Under the user's own model."""
        return next(iter(self._held_out.values()))

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        """Those that were predicted, in order."""
        return np.sort(np.concatenate(self.folds))

    def _for_all_rows(self, values: np.ndarray) -> np.ndarray:
        result = np.full(len(self.posterior.data[1]), np.nan)
        result[self._rows] = values
        return result

    @functools.cached_property
    def _terms(self) -> dict[str, np.ndarray]:
        return {name: each.terms(self.level) for name, each in self._held_out.items()}

    @property
    def _title(self) -> str:
        rows, censored = len(self._rows), np.count_nonzero(self._own.censored)
        title = f"{rows} rows in {len(self.folds)} folds; {100 * self.level:g}% intervals for a new measurement"
        return title + f"; {censored} censored rows are drawn beyond their limits" * bool(censored)

    @property
    def _verdict(self) -> str:
        name, *_ = scores = self.scores
        errors = self.standard_errors
        sentence = f"The RMS error is {scores[name]['rmse']:.3g} ± {errors[name]['rmse']:.2g}."
        if "difference" not in scores:
            return sentence
        change, error = scores["difference"]["rmse"] or 0.0, errors["difference"]["rmse"] or 0.0
        judged = "" if abs(change) > _CLEAR * error else ", which may be chance"
        verb = "raise" if change > 0 else "lower"
        return f"{sentence} The constraints {verb} it by {abs(change):.2g} ± {error:.2g}{judged}."


def _scores(averages: np.ndarray) -> np.ndarray:
    """In the order of `_HEADINGS`. Q2 is NaN where all readings are the same."""
    squares, spread, *others = np.maximum(averages, 0)
    return np.array([np.sqrt(squares), 1 - squares / np.where(spread > 0, spread, np.nan), *others])


def _jackknife(values: np.ndarray) -> float:
    """The standard error of a statistic, from its values with each part of the rows left out."""
    return math.sqrt((len(values) - 1) * np.var(values))


def _named(scores: dict[str, np.ndarray], summarise: Any) -> _Scores:
    """Each score by its name, and the difference that the constraints make to it."""
    if len(scores) == 2:
        scores = scores | {"difference": scores["constrained"] - scores["unconstrained"]}
    return {
        name: {key: None if np.isnan(each).any() else summarise(each) for key, each in zip(_HEADINGS, own, strict=True)}
        for name, own in scores.items()
    }


def _cells(scores: _Scores, form: str) -> list[list[str]]:
    return [
        [name, *("-" if each is None else format(each, form) for each in own.values())] for name, own in scores.items()
    ]
