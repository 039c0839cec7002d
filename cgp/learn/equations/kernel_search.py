"""The kernel and the lengthscales that leave the least residual.

The likelihood only sees an equation at its points. So it cannot tell a θ that solves the equation from one whose
draws slip between the points, and a few boundary values leave it nearly flat. The residual can tell them apart.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.learn.equations.attempt import Attempt

_SITES_ON_A_LINE, _SITES, _CHECKS = 200, 300, 150
_LADDER = np.arange(1.5, -4.6, -1.0)
"""In the log, about the centre of a lengthscale's prior: from twice the domain to a two-hundredth of it."""
_STEPS = (0.5, 0.25)
_GAIN = 0.05
"""In the log of the residual. A step that gains less is not taken, so the search ends."""
_AS_LIKELY = 3.0
"""In log density. A kernel under which the data are less likely than that pays for the rest."""
_RIVAL_GAP = 1.0
"""In the log of the residual. A kernel that starts further behind the best is not followed up."""
_PROMISING = 0.01
"""With a residual above this share of the solution, the best few are tried again on `_MORE` times the points."""
_MORE = 2
_GAPS_IN_A_LENGTHSCALE = (1.7, 2.5)
_WIDE_PRIOR = np.log(100)
"""Without data, a variance so far above the size of the boundary values keeps the slack from smoothing anything."""


def least_residual(start: Attempt, kernels: Sequence[Kernel]) -> Attempt:
    """Among the kernel of `start` and the others, each at its best lengthscales."""
    field, likelihood = start.field, start.likelihood
    count = field.affordable(_SITES_ON_A_LINE if field.is_a_line else _SITES)
    checks, has_data = field.fresh_sites(min(count, _CHECKS), np.random.default_rng(0)), len(field.problem.data)
    to_match = start.given.log_likelihood - _AS_LIKELY
    coordinates = np.where(start.of_kind("variance") & (not has_data), _WIDE_PRIOR, start.coordinates)
    best = attrs.evolve(start, coordinates=coordinates, sites=field.even_sites(count))
    costs: dict[tuple, float] = {}

    def cost(attempt: Attempt) -> float:
        key = id(attempt.likelihood), len(attempt.sites), attempt.coordinates.round(6).tobytes()
        if key not in costs and attempt.is_affordable:
            attempt = attrs.evolve(attempt)  # The factors of so many would fill the memory.
            costs[key] = np.log(attempt.residual(checks) + 1e-300) + max(to_match - attempt.given.log_likelihood, 0)
        return costs.setdefault(key, np.inf)

    rivals = [attrs.evolve(likelihood, parts=attrs.evolve(likelihood.parts, kernel=each)) for each in kernels]
    smoothest, *others = sorted([likelihood, *rivals], key=lambda each: -each.parts.kernel.smoothness)
    directions = _directions(start)
    best = _descended(_scanned(attrs.evolve(best, likelihood=smoothest), directions, cost), directions, cost)
    finalists, plain = [best], np.where(directions[0], likelihood.space.centre, best.coordinates)
    for other in others:
        # A rougher kernel reaches as far with longer lengthscales.
        starts = [each + step * directions[0] for each in (best.coordinates, plain) for step in range(3)]
        rival = min((attrs.evolve(best, likelihood=other, coordinates=each) for each in starts), key=cost)
        finalists.append(_descended(rival, directions, cost) if cost(rival) < cost(best) + _RIVAL_GAP else rival)
    best = min(finalists, key=cost)
    if cost(best) < np.log(_PROMISING * best.size) or field.plan.budget < _MORE * count:
        return best

    # A long lengthscale may have reached its limit, where a short one only lacks points.
    more, gap = field.even_sites(_MORE * count), (_MORE * count) ** (-1 / max(field.dimensions.values()))
    fine = [np.where(directions[0], np.log(gaps * gap), plain) for gaps in _GAPS_IN_A_LENGTHSCALE]
    finalists += [attrs.evolve(finalists[0], coordinates=each) for each in fine]
    return min((attrs.evolve(each, sites=more) for each in finalists), key=cost)


def _directions(start: Attempt) -> list[np.ndarray]:
    """All lengthscales together, and then those along each input."""
    is_length, axes = start.of_kind("length"), start.likelihood.space.axes
    along = [is_length & (axes == axis) for axis in np.unique(axes[is_length])]
    return [is_length, *along] if len(along) > 1 else along


def _scanned(best: Attempt, directions: list[np.ndarray], cost: Callable[[Attempt], float]) -> Attempt:
    """The residual is flat where a solution fails, so each direction is first tried over its whole range."""
    centre = best.likelihood.space.centre
    for columns in directions:
        rungs = [np.where(columns, centre + rung, best.coordinates) for rung in _LADDER]
        if columns is not directions[0]:
            # Only beside long ones may it show that one input needs a short lengthscale.
            rungs += [np.where(directions[0], centre + rung * columns, best.coordinates) for rung in _LADDER[3:]]
        best = min([best, *(attrs.evolve(best, coordinates=each) for each in rungs)], key=cost)
    return best


def _descended(best: Attempt, directions: list[np.ndarray], cost: Callable[[Attempt], float]) -> Attempt:
    """A pattern search. Past the top of the ladder, rounding would decide the residual."""
    is_length, space = directions[0], best.likelihood.space
    low, high = space.low[is_length], space.centre[is_length] + _LADDER[0] + _STEPS[0]
    for step in _STEPS:
        while True:
            near = [best.moved(columns, sign * step) for columns in directions for sign in (1, -1)]
            lengths = [each.coordinates[is_length] for each in near]
            inside = [each for each, own in zip(near, lengths, strict=True) if np.all((low < own) & (own < high))]
            better = next((each for each in inside if cost(each) < cost(best) - _GAIN), None)
            if better is None:
                break
            best = better
    return best
