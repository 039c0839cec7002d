"""Two searches that choose among the candidates, and so keep to each constraint's region."""

import numbers
from typing import Any

import attrs
import numpy as np

import cgp

_POINTS_PER_INPUT = 16


def _count(given: Any) -> int:
    if not isinstance(given, numbers.Integral) or int(given) < 1:
        raise cgp.InputError(f"points must be a whole number, 1 or more, not {given!r}.")
    return int(given)


@attrs.frozen
class SpaceFilling:
    """One fixed design for each constraint, whatever p̂ is: each point lies as far as it can from those before it."""

    points: int | None = attrs.field(default=None, converter=attrs.converters.optional(_count))
    """For each constraint. The default is 16 for each input, and one more, which with one input is an even grid."""

    def __call__(self, state: cgp.SearchState) -> dict[int, np.ndarray]:
        if state.round:
            return {}
        design = {}
        for constraint in state.constraints:
            candidates = state.candidates(constraint)
            count = self.points or _POINTS_PER_INPUT * candidates.shape[1] + 1
            # Sorted, so that the design starts from the lowest corner.
            candidates = np.unique(candidates, axis=0)
            design[constraint] = _far_apart(candidates, np.ones(len(candidates)), min(count, state.remaining))
        return design


@attrs.frozen
class Spread:
    """In each round the worst candidate of each constraint, and others that fall short and lie far from it."""

    points: int = attrs.field(default=5, converter=_count)
    """The most for each constraint in one round."""

    def __call__(self, state: cgp.SearchState) -> dict[int, np.ndarray]:
        if state.least_probability >= state.p_target:
            return {}
        batches = {}
        for constraint in state.constraints:
            shortfall = state.p_target - state.probability(constraint)
            if shortfall.max() > 0:
                batches[constraint] = _far_apart(state.candidates(constraint), shortfall, self.points)
        # The target is also judged between the candidates.
        return batches or state.worst_in_turn(self.points)


def _far_apart(candidates: np.ndarray, merit: np.ndarray, most: int) -> np.ndarray:
    """In turn, the candidate with the greatest merit times distance to those chosen, while that is positive."""
    widths = np.ptp(candidates, axis=0)
    unit = (candidates - candidates.min(axis=0)) / np.where(widths > 0, widths, 1)
    chosen = [int(merit.argmax())]
    distance = np.linalg.norm(unit - unit[chosen[0]], axis=1)
    while len(chosen) < most and (score := merit * distance).max() > 0:
        chosen.append(int(score.argmax()))
        distance = np.minimum(distance, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
    return candidates[chosen]
