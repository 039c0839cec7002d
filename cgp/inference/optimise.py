"""Maximise a likelihood from several starts."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import optimize

from cgp import linalg
from cgp.inference.likelihood import Likelihood
from cgp.inference.space import Space
from cgp.parallel import spread

_ROWS_FOR_STARTS = 300
_RANDOM_STARTS = 24
_BAD = -1e30


def maximise(likelihood: Likelihood, n_jobs: int | None = None, tolerance: float = 1e-3) -> np.ndarray:
    """The best coordinates. The starts are the same for every seed; on many rows they are compared on a subset."""
    space = likelihood.space
    if not len(space) or not likelihood.rows:
        return space.centre
    small = _subset(likelihood)
    results = spread(climb, [(small, space, start) for start in _starts(small)], n_jobs)
    # Among optima within the tolerance the first start wins, so that rounding does not choose.
    top = max(value for value, _ in results)
    best = next(coordinates for value, coordinates in results if value > top - tolerance)
    return best if small is likelihood else climb(likelihood, space, best)[1]


def climb(objective: Callable, space: Space, start: np.ndarray, steps: int = 150) -> tuple[float, np.ndarray]:
    """The local maximum of a function that returns its value and gradient, and where it lies."""

    def guarded(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            return objective(coordinates)
        except linalg.NotPositiveDefinite:
            return _BAD, np.zeros(len(space))

    # L-BFGS-B's first step is the gradient itself, which unscaled would leap to a corner of the bounds.
    scale = max(float(np.linalg.norm(guarded(start)[1])), 1.0)
    result = optimize.minimize(
        lambda coordinates: tuple(-part / scale for part in guarded(coordinates)),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(space.low, space.high),
        options={"maxiter": steps, "maxfun": 2 * steps, "gtol": 2e-3 / scale, "ftol": 1e-5 / scale**1.5, "maxcor": 20},
    )
    return float(-result.fun * scale), result.x


def value_at(likelihood: Likelihood, coordinates: np.ndarray) -> float:
    """The log density, or a very low value where the covariance cannot be factored."""
    try:
        return likelihood.evaluate(coordinates).value
    except linalg.NotPositiveDefinite:
        return _BAD


def _starts(likelihood: Likelihood) -> list[np.ndarray]:
    """A smooth and noisy guess, a rough and exact one, and the best two of some draws from the prior."""
    space, rng = likelihood.space, np.random.default_rng(0)
    length, noise = space.kinds == "length", space.kinds == "noise"
    drawn = np.clip(space.centre + space.sd * rng.standard_normal((_RANDOM_STARTS, len(space))), space.low, space.high)
    starts = [space.centre + 0.5 * length, space.centre - length - 5 * noise]
    starts += sorted(drawn, key=lambda start: -value_at(likelihood, start))[:2]
    return [_with_best_periods(likelihood, start) for start in starts]


def _with_best_periods(likelihood: Likelihood, start: np.ndarray) -> np.ndarray:
    """The likelihood has a narrow peak at each multiple of a period, which only a scan of frequencies finds."""
    cycles = np.arange(0.5, np.clip(likelihood.rows / 2, 5, 100), 0.125)
    for index in np.flatnonzero(likelihood.space.kinds == "period"):
        trials = np.tile(start, (len(cycles), 1))
        trials[:, index] = -np.log(cycles)
        start = max(trials, key=lambda trial: value_at(likelihood, trial))
    return start


def _subset(likelihood: Likelihood) -> Likelihood:
    problem, rng = likelihood.problem, np.random.default_rng(0)
    if len(problem.data) <= 1.5 * _ROWS_FOR_STARTS:
        return likelihood
    series = []
    for each in problem.series:
        rows = rng.permutation(len(each.values))[:_ROWS_FOR_STARTS]
        noise = each.noise[rows] if each.noise is not None and each.noise.ndim else each.noise
        series.append(attrs.evolve(each, points=each.points[rows], values=each.values[rows], noise=noise))
    smaller = attrs.evolve(problem, series=tuple(series))
    return Likelihood.of(smaller, likelihood.space, likelihood.equations, prior=likelihood.prior)
