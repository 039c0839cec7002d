"""Maximise a likelihood from several starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cgp import linalg
from cgp.learn.likelihood import IMPOSSIBLE, Likelihood
from cgp.learn.space import Space
from cgp.parallel import spread

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MOST_EQUATIONS_TO_AVERAGE = 20
"""The many points of a PDE make each θ too dear to average over unasked."""

_RANDOM_STARTS = 24
_STEPS = 150
_RESTARTS = 2
"""A climb that used up its steps goes on this many times, with a fresh estimate of the curvature."""
_FLAT_SLOPE, _SMALL_GAIN = 2e-3, 1e-5
"""A climb ends where the log density has this slope, or gains this little in a step."""
_RIVAL_GAP = 6.0
"""An optimum that lies this far below the best in log density has no weight to speak of."""
_MOST_OPTIMA = 2
_GAIN_OF_A_GUIDE, _ROWS_THAT_DOUBLE_IT, _FLAT_STEPS = 0.01, 100, 3
"""An optimum that only guides an average need not be exact: its climb ends once that many steps gain this little."""
_ALIKE = 0.3
"""Optima that lie within this many prior sd in every coordinate are one."""
_FEWEST_CYCLES, _MOST_CYCLES, _CYCLE_STEP = 5, 100, 0.125


class Optimum(NamedTuple):
    """Where a climb ended."""

    value: float
    coordinates: np.ndarray
    converged: bool = True
    gain: float = 0.0
    """Over where it started."""


def suits_an_average(likelihood: Likelihood) -> bool:
    """Whether that is affordable, or needed: several outputs have many parameters, and few readings for each."""
    problem = likelihood.problem
    has_measured_outputs = problem.output_axis is not None and len(problem.data) > 0
    return has_measured_outputs or len(likelihood.equations) <= _MOST_EQUATIONS_TO_AVERAGE


def maximise(likelihood: Likelihood, n_jobs: int | None = None, tolerance: float = 1e-3) -> np.ndarray:
    """The best coordinates."""
    return optima(likelihood, n_jobs, tolerance)[0].coordinates


def optima(likelihood: Likelihood, n_jobs: int | None = None, tolerance: float = 1e-3) -> list[Optimum]:
    """The different local maxima, the chosen one first. The starts are the same for every seed."""
    space = likelihood.space
    if not len(space) or not likelihood.rows:
        return [Optimum(0.0, space.centre)]
    smooth, rough, *others = _starts(likelihood)
    found = spread(ascend, [(likelihood, smooth), (likelihood, rough)], n_jobs)
    if likelihood.prior and len(distinct(found, space)) == 1 and "period" not in space.kinds:
        # Where both sides meet, a start between them would join them, unless it is higher already.
        is_length, top = space.kinds == "length", max(each.value for each in found)
        heights = likelihood.values(np.array(others))
        is_finer = [np.mean((each - rough)[is_length]) < 0 if is_length.any() else True for each in others]
        others = [each for each, finer, height in zip(others, is_finer, heights, strict=True) if finer or height > top]
    found += spread(ascend, [(likelihood, start) for start in others], n_jobs)
    # Among optima within the tolerance the first start wins, so that rounding does not choose.
    top = max(each.value for each in found)
    best = next(each for each in found if each.value > top - tolerance)
    rivals = sorted((each for each in found if each.value > top - _RIVAL_GAP), key=lambda each: -each.value)
    return distinct([best, *rivals], space)[:_MOST_OPTIMA]


def distinct(found: list[Optimum], space: Space) -> list[Optimum]:
    """Without those that repeat an earlier one."""
    kept: list[Optimum] = []
    for each in found:
        if all(np.max(np.abs(each.coordinates - other.coordinates) / space.sd) > _ALIKE for other in kept):
            kept.append(each)
    return kept


def ascend(likelihood: Likelihood, start: np.ndarray) -> Optimum:
    """The local maximum, and whether it was reached."""
    is_a_guide = likelihood.prior and suits_an_average(likelihood)
    enough = _GAIN_OF_A_GUIDE * (1 + likelihood.rows / _ROWS_THAT_DOUBLE_IT) * is_a_guide
    found = _minimised(likelihood, likelihood.space, start, _STEPS, enough)
    for _ in range(_RESTARTS):
        if not found.converged:
            found = _minimised(likelihood, likelihood.space, found.coordinates, _STEPS, enough)
    return found


def climb(
    objective: Objective, space: Space, start: np.ndarray, steps: int = _STEPS, stride: float = 1.0
) -> tuple[float, np.ndarray]:
    """The highest value that a function reaches in `steps`, and where. The first step is at most `stride` long."""
    return _minimised(objective, space, start, steps, stride=stride)[:2]


def fine_start(likelihood: Likelihood) -> np.ndarray:
    """The best of a ladder of lengthscales that reaches down to the gaps between the rows."""
    ladder = _ladder(likelihood.space)
    return ladder[likelihood.values(ladder).argmax()]


def _ladder(space: Space) -> np.ndarray:
    rungs = max(int(np.max(space.centre - space.finest)), 1)
    ladder = space.centre + np.linspace(1 / rungs, 1, rungs)[:, None] * (space.finest - space.centre)
    return np.clip(ladder - 2 * np.isin(space.kinds, ["noise", "variance"]), space.low, space.high)


def _minimised(
    objective: Objective, space: Space, start: np.ndarray, steps: int, enough: float = 0.0, stride: float = 1.0
) -> Optimum:
    start = np.clip(start, space.low, space.high)

    def guarded(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            return objective(coordinates)
        except linalg.NotPositiveDefinite:
            return IMPOSSIBLE, np.zeros(len(space))

    # L-BFGS-B's first step is the gradient itself, which unscaled would leap to a corner of the bounds.
    first = guarded(start)
    scale = max(float(np.linalg.norm(first[1])), 1.0) / stride

    def descent(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = first if np.array_equal(coordinates, start) else guarded(coordinates)
        return -value / scale, -slope / scale

    heights: list[float] = []

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        heights.append(-intermediate_result.fun * scale)
        if len(heights) > _FLAT_STEPS and heights[-1] - heights[-1 - _FLAT_STEPS] < enough:
            raise StopIteration

    limits = {"maxiter": steps, "maxfun": 2 * steps, "gtol": _FLAT_SLOPE / scale, "ftol": _SMALL_GAIN / scale**1.5}
    bounds = optimize.Bounds(space.low, space.high)
    result = optimize.minimize(
        descent,
        start,
        jac=True,
        callback=stop_when_flat,
        method="L-BFGS-B",
        bounds=bounds,
        options=limits | {"maxcor": 20},
    )
    # A line search that finds nothing better has met rounding error at the top; only running out of steps is failure.
    ran_out, value = result.status == 1, float(-result.fun * scale)
    return Optimum(value, result.x, converged=not ran_out and value > IMPOSSIBLE / 2, gain=value - first[0])


def _starts(likelihood: Likelihood) -> list[np.ndarray]:
    """A smooth and noisy guess, a rough and exact one, and the best two of a ladder and some draws from the prior."""
    space, rng = likelihood.space, np.random.default_rng(0)
    length, noise = space.kinds == "length", space.kinds == "noise"
    drawn = np.clip(space.centre + space.sd * rng.standard_normal((_RANDOM_STARTS, len(space))), space.low, space.high)
    drawn = np.vstack([drawn, _ladder(space)])
    best_drawn = drawn[np.argsort(-likelihood.values(drawn), kind="stable")[:2]]
    starts = [space.centre + 0.5 * length, space.centre - length - 5 * noise, *best_drawn]
    return [_with_best_periods(likelihood, start) for start in starts]


def _with_best_periods(likelihood: Likelihood, start: np.ndarray) -> np.ndarray:
    """The likelihood has a narrow peak at each multiple of a period, which only a scan of frequencies finds."""
    cycles = np.arange(0.5, np.clip(likelihood.rows / 2, _FEWEST_CYCLES, _MOST_CYCLES), _CYCLE_STEP)
    for index in np.flatnonzero(likelihood.space.kinds == "period"):
        trials = np.tile(start, (len(cycles), 1))
        trials[:, index] = -np.log(cycles)
        start = trials[likelihood.values(trials).argmax()]
    return start
