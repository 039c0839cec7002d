"""Where to measure next. Points are chosen one at a time, each as if the earlier ones had been measured."""

import numpy as np
from scipy import special

from cgp import limits, linalg
from cgp.errors import InputError, suggest
from cgp.questions.quantity import Curves, Quantity
from cgp.questions.space import Space
from cgp.questions.starts import searched_units
from cgp.questions.tolerances import range_in_words, resolution
from cgp.solver.process import Readings

_GOALS = ("accuracy", "maximum", "minimum")
_CANDIDATES = 1024
_TARGETS = 512
"""The variance is followed at this many of the candidates: at those that matter most."""
_MEASURED_ROWS = 500
_BLURRED = 4
"""A limit is blurred as far as to this many candidates, so that one which passes between them is not lost."""
_NEGLIGIBLE = 1e-3
"""A candidate with less than this share of the largest weight does not matter."""
_ELBOW_ROOM = 0.4
"""The least distance within a batch, as a share of what even points would have in the region that matters."""
_LEAST_SHARE = 0.15
"""That region is taken to be at least this share of the domain, so that a batch never piles up on one spot."""
_LEAST_NOISE = 1e-6
"""As a share of the largest variance that matters. Below it, the draws' own errors would pass for information."""


def suggestions(
    quantity: Quantity, space: Space, count: int, goal: str | float, rng: np.random.Generator
) -> np.ndarray:
    """`count` points of the space, the most useful first. The quantity is f."""
    limits.SUGGESTIONS.check(count)
    if isinstance(goal, str) and goal not in _GOALS:
        raise InputError(f"Unknown goal {goal!r}.{suggest(goal, _GOALS)} A number is a limit to locate.")
    curves = quantity.drawn(rng)
    # Accuracy is an average over the domain, so its candidates must be even.
    units = (
        space.even_units(_CANDIDATES, rng) if goal == "accuracy" else searched_units(curves, space, _CANDIDATES, rng)
    )
    points = _on_whole_days(space, space.points(units), quantity.process.problem.series[0].points)
    values, noise = curves.at(points), _noise_variances(quantity, points)

    if goal == "accuracy":
        criterion = _Accuracy(values, noise, np.ones(len(points)))
    elif isinstance(goal, str):
        sign = 1 if goal == "maximum" else -1
        criterion = _Improvement(sign * values, noise, _best_measured(curves, space, sign))
    else:
        criterion = _Misclassification(values, noise, _doubts(values, goal, quantity.text))

    room = _ELBOW_ROOM * (_share_that_matters(criterion.weights) / count) ** (1 / max(len(space.smooth), 1))
    chosen, is_free = [], np.ones(len(points), dtype=bool)
    for _ in range(count):
        is_free |= not is_free.any()
        chosen.append(index := int(np.where(is_free, criterion.gains(is_free), -np.inf).argmax()))
        criterion.measure(index)
        is_near = np.linalg.norm(units[:, space.smooth] - units[index, space.smooth], axis=1) <= room
        is_near &= (points[:, space.grouping] == points[index, space.grouping]).all(axis=1)
        is_free &= ~is_near & (points != points[index]).any(axis=1)
    return points[chosen]


class _Accuracy:
    """The fall in the variance of f, for a normal with the covariance of the constrained draws.

    `weights` say how much each candidate's own value matters.
    """

    def __init__(self, values: np.ndarray, noise: np.ndarray, weights: np.ndarray) -> None:
        deviations = values - values.mean(axis=0)
        unit = np.abs(deviations).max() or 1.0
        self.weights = weights
        # Among equals this takes the first, and any first part of the candidates is even.
        self.targets = np.argsort(-weights, kind="stable")[:_TARGETS]
        self.covariance = (deviations / unit).T @ (deviations / unit) / len(values)
        self.first_variances = self.covariance.diagonal().copy()
        largest = self.first_variances[weights >= _NEGLIGIBLE * weights.max()].max() or 1.0
        self.noise = np.maximum(noise / unit**2, _LEAST_NOISE * np.maximum(self.first_variances, largest))

    def gains(self, is_free: np.ndarray) -> np.ndarray:
        """The worth of one more measurement at each candidate. Only those that are free can be chosen."""
        return self.weights[self.targets] @ self._falls()

    def measure(self, index: int) -> None:
        """Go on as if this candidate had been measured."""
        column = self.covariance[index]
        self.covariance -= np.outer(column, column / (column[index] + self.noise[index]))

    def _falls(self) -> np.ndarray:
        """Of the variance at each target, by a measurement at each candidate."""
        return self.covariance[self.targets] ** 2 / (np.maximum(self.covariance.diagonal(), 0) + self.noise)


class _Misclassification(_Accuracy):
    """The fall in the share of the domain on the wrong side of a limit. At each point, that chance goes as the sd."""

    def gains(self, is_free: np.ndarray) -> np.ndarray:
        variances = np.maximum(self.covariance.diagonal()[self.targets, None], 0)
        narrowing = np.sqrt(variances) - np.sqrt(np.maximum(variances - self._falls(), 0))
        return self.weights[self.targets] / np.sqrt(self.first_variances[self.targets] + self.noise.min()) @ narrowing


class _Improvement(_Accuracy):
    """The expected improvement of a draw over its own best value at the points measured so far.

    Once no draw can improve, the place of the optimum is settled, and what is left to learn is its value.
    """

    def __init__(self, values: np.ndarray, noise: np.ndarray, best: np.ndarray | None) -> None:
        super().__init__(values, noise, np.bincount(values.argmax(axis=1), minlength=values.shape[1]) / len(values))
        self.values = values
        self.best = values.min(axis=1) if best is None else best
        self.rounding = resolution(values)

    def gains(self, is_free: np.ndarray) -> np.ndarray:
        improvements = np.maximum(self.values - self.best[:, None] - self.rounding, 0).mean(axis=0)
        return improvements if improvements[is_free].any() else super().gains(is_free)

    def measure(self, index: int) -> None:
        super().measure(index)
        self.best = np.maximum(self.best, self.values[:, index])


def _doubts(values: np.ndarray, limit: float, text: str) -> np.ndarray:
    """The chance that each candidate lies on the other side of the limit than it seems to."""
    if not values.min() < limit < values.max():
        raise InputError(
            f"{text} never crosses {limit:.15g}: in the domain its draws stay {range_in_words(values)}. "
            "Ask for another limit, or fit with a wider domain."
        )
    blur = np.sort(np.abs(values.mean(axis=0) - limit))[:_BLURRED][-1]
    above = special.expit((values - limit) / (np.maximum(blur, resolution(values)) + linalg.TINY)).mean(axis=0)
    return np.minimum(above, 1 - above)


def _best_measured(curves: Curves, space: Space, sign: int) -> np.ndarray | None:
    """The best value of each draw at the rows of the data that lie in the space, if any do."""
    series, (low, high) = curves.quantity.process.problem.readings_of(curves.quantity.meaning.operator), space.box.T
    ranked = series.points[np.argsort(-sign * series.values)]
    inside = ranked[((low <= ranked) & (ranked <= high)).all(axis=1)][:_MEASURED_ROWS]
    return np.max(sign * curves.at(inside), axis=1) if len(inside) else None


def _noise_variances(quantity: Quantity, points: np.ndarray) -> np.ndarray:
    """Of a new reading at each point, with the usual number of trials."""
    process, problem, count = quantity.process, quantity.process.problem, len(points)
    series = problem.readings_of(quantity.meaning.operator)
    if not len(series.values) and (series.noise is None or not series.noise.size):
        return np.zeros(count)
    noisy = Readings(np.zeros(count), np.full(count, np.ceil(problem.trials)), series=0, points=points)
    noisy = noisy.of_output(problem, quantity.meaning.operator)
    with_noise, without = (
        process.marginal(quantity.meaning.operator, points, readings).moments()[1]
        for readings in (noisy, Readings.exact(count))
    )
    return np.maximum(with_noise**2 - without**2, 0)


def _on_whole_days(space: Space, points: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Where the data have dates without times, so do the suggestions."""
    for axis in space.smooth:
        first, last = np.ceil(space.box[axis, 0]), np.floor(space.box[axis, 1])
        if space.codings[axis].is_date and first < last and not np.any(measured[:, axis] % 1):
            points[:, axis] = np.clip(points[:, axis].round(), first, last)
    return points


def _share_that_matters(weights: np.ndarray) -> float:
    """Kish's effective number of the candidates, over their number."""
    return max(float(weights.mean() ** 2 / np.mean(weights**2)), _LEAST_SHARE) if weights.any() else 1.0
