"""A search for the top of many draws at once.

SciPy's optimisers take one function at a time, and a thousand calls of them would take minutes.
"""

import attrs
import numpy as np

from cgp.questions.quantity import Curves
from cgp.questions.space import Space

_MOST_ROUNDS = 30
"""A climb ends once it has settled. This only bounds the work, and the caller is told who had not."""
_SMALL_GAIN, _SMALL_DROP = 0.02, 1.0
"""In sds of the heights. A draw has settled once a round gains less than the first, with steps so short that they
lose less than the second: over longer ones a parabola can miss the top."""
_LONGEST_LEAP = 3.0
_LEAST_SHRINKING = 0.1
"""Both are in steps: a parabola is trusted no farther than the first, and the next step is no less than the second."""
_SMALLEST_STEP = 1e-10
"""In unit coordinates. On a kink no step is short enough to lose little."""


@attrs.frozen(eq=False)
class Climb:
    """A compass search, with a leap to the top of the parabola along each input, and a stride along any ridge."""

    curves: Curves
    space: Space
    sign: int
    rounding: np.ndarray
    """For each draw, the least gain that counts."""

    def upward(self, units: np.ndarray, heights: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, int]:
        """The top that each draw reaches, in unit coordinates; its height; and how many draws did not settle."""
        units, heights, earlier = units.copy(), heights.copy(), units.copy()
        steps, draws = np.full(len(units), step), np.arange(len(units))
        for _ in range(_MOST_ROUNDS):
            new, gains, drops = self._round(draws, units[draws], heights[draws], steps[draws], earlier[draws])
            moved = np.abs(new - units[draws]).max(axis=1)
            earlier[draws], units[draws] = units[draws], new
            heights[draws] += gains
            sd, rounding = heights.std(), self.rounding[draws]
            is_close = (drops <= _SMALL_DROP * sd + rounding) | (steps[draws] <= _SMALLEST_STEP)
            steps[draws] = np.clip(moved, _LEAST_SHRINKING * steps[draws], np.minimum(2 * steps[draws], step))
            draws = draws[~(is_close & (gains <= _SMALL_GAIN * sd + rounding))]
            if not len(draws):
                break
        return units, heights, len(draws)

    def along_ridges(self, units: np.ndarray, heights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same tops, with a random value of each input that makes no difference there."""
        for axis in self.space.smooth:
            moved = units.copy()
            moved[:, axis] = rng.random(len(units))
            is_level = np.abs(self._heights(np.arange(len(units)), moved[:, None])[:, 0] - heights) <= self.rounding
            units = np.where(is_level[:, None], moved, units)
        return units

    def _round(
        self, draws: np.ndarray, units: np.ndarray, heights: np.ndarray, steps: np.ndarray, earlier: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some of the draws: the best place tried, what it gains, and the most that any step lost."""
        compass, rounding = np.eye(units.shape[1])[self.space.smooth], self.rounding[draws, None]
        here, steps = units[:, None], steps[:, None, None]
        probes = np.clip(np.hstack([here - steps * compass, here + steps * compass]), 0, 1)
        probed = self._heights(draws, probes) - heights[:, None]
        behind, ahead = np.hsplit(probed, 2)
        leap = np.clip(here + steps * (_leaps(behind, ahead, rounding) @ compass)[:, None], 0, 1)
        # Leaps zigzag across a slanting ridge, so two in a row point along it. Half a leap suits inputs that interact.
        others = np.hstack([leap, (here + leap) / 2, np.clip(2 * leap - earlier[:, None], 0, 1)])
        trials = np.hstack([here, probes, others])
        gains = np.hstack([rounding, probed, self._heights(draws, others) - heights[:, None]])
        rows, best = np.arange(len(draws)), gains.argmax(axis=1)
        return trials[rows, best], np.where(best > 0, gains[rows, best], 0), -probed.min(axis=1)

    def _heights(self, draws: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Of some draws, each at its own points, which are of shape (draws, points, inputs)."""
        distinct, rows = np.unique(units.reshape(-1, units.shape[2]), axis=0, return_inverse=True)
        values = self.curves.at(self.space.points(distinct))
        return self.sign * values[draws[:, None], rows.reshape(units.shape[:2])]


def _leaps(behind: np.ndarray, ahead: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """How many steps away the top is, from the gains one step behind and ahead."""
    bend = np.maximum(-(behind + ahead), rounding + np.finfo(float).tiny)
    rise = np.clip((ahead - behind) / 2, -_LONGEST_LEAP * bend, _LONGEST_LEAP * bend)
    return rise / bend
