"""The greatest or least value of each draw over the domain, and where it lies."""

from typing import Any

import attrs
import numpy as np

from cgp import limits, names
from cgp.parallel import chunks
from cgp.questions.estimate import Estimate, indented
from cgp.questions.quantity import DRAWS, ROUNDING, Curves, Quantity
from cgp.questions.space import Space

_STARTS = 1024
_BLOCK = 64
"""So many draws climb together. Neighbours share a model, so a block costs a fraction of what all draws do."""
_FEW_INPUTS = 3
"""In more inputs each step is dear, and half of the draws serve."""
_ROUNDS = 3
_MORE_ROUNDS_FOR_AN_INPUT = 2
_MOST_ROUNDS = 15
_LONGEST_LEAP = 3.0
_LEAST_SHRINKING = 0.1
"""Both are in steps: a parabola is trusted no farther than the first, and the next step is no less than the second."""
_SMALLEST_STEP = 1e-6


class Location(tuple):
    """One `Estimate` for each input, by position or by name."""

    def __getitem__(self, key: Any) -> Any:
        is_name = isinstance(key, str)
        return super().__getitem__(names.find(key, [each.name for each in self], what="input") if is_name else key)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))


@attrs.frozen(eq=False, repr=False)
class Extremum:
    """A maximum or a minimum. Its estimates come from the same draws of f, in the same order."""

    value: Estimate
    """How high or low it is."""
    location: Location
    """Where it is: one `Estimate` for each input, by position or by name."""
    of: str

    def describe(self, level: float = 0.95) -> str:
        """A line for the value, and one for each input."""
        places = {f"at {each.name}": each.summary(level) for each in self.location}
        return indented(self.value.name, {"value": self.value.summary(level), **places})

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        location = {each.name: each.to_dict(level) for each in self.location}
        return {"value": self.value.to_dict(level), "location": location}

    def __repr__(self) -> str:
        return self.describe()


def extremum(quantity: Quantity, space: Space, sign: int, rng: np.random.Generator) -> Extremum:
    """The maximum for a `sign` of 1, and the minimum for -1."""
    limits.SEARCHED_INPUTS.check(len(space.smooth))
    curves = quantity.drawn(rng, DRAWS if len(space.smooth) <= _FEW_INPUTS else DRAWS // 2)
    starts = space.even_units(_STARTS, rng)
    values = sign * curves.at(space.points(starts))
    rounding = ROUNDING * np.abs(values).max()
    # On a plateau any place is as good as another, and the location must be as wide as that plateau.
    best = np.argmax(values + rounding * rng.random(values.shape), axis=1)
    units, heights = starts[best], values[np.arange(len(curves)), best]
    if space.smooth:
        step = (len(starts) / len(space.groups())) ** (-1 / len(space.smooth)) / 2
        for part in chunks(len(curves), _BLOCK):
            climb = _Climb(curves[np.arange(len(curves))[part]], space, sign, rounding)
            units[part], heights[part] = climb.upward(units[part], heights[part], min(step, 1 / 4))
            units[part] = climb.along_ridges(units[part], heights[part], rng)
    columns = zip(space.points(units).T, space.codings, strict=True)
    location = Location(Estimate(column, coding.name, coding=coding) for column, coding in columns)
    name = f"{'maximum' if sign > 0 else 'minimum'} of {quantity.text}"
    return Extremum(Estimate(sign * heights, name), location, quantity.text)


@attrs.frozen(eq=False)
class _Climb:
    """A compass search for many draws at once, with a leap to the top of the parabola along each input.

    SciPy's optimisers take one function at a time, and a thousand calls of them would take minutes.
    """

    curves: Curves
    space: Space
    sign: int
    rounding: float

    def upward(self, units: np.ndarray, heights: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The top that each draw reaches from its start, in unit coordinates, and its height."""
        axes, draws = self.space.smooth, np.arange(len(units))
        compass = np.eye(units.shape[1])[axes]
        steps = np.full((len(units), 1, 1), step)
        for _ in range(min(_ROUNDS + _MORE_ROUNDS_FOR_AN_INPUT * (len(axes) - 1), _MOST_ROUNDS)):
            here = units[:, None]
            probes = np.clip(np.hstack([here - steps * compass, here + steps * compass]), 0, 1)
            probed = self._heights(probes)
            behind, ahead = np.hsplit(probed - heights[:, None], 2)
            leap = np.clip(here + steps * (_leaps(behind, ahead, self.rounding) @ compass)[:, None], 0, 1)
            trials = np.hstack([here, probes, leap])
            outcomes = np.hstack([heights[:, None] + self.rounding, probed, self._heights(leap)])
            best = outcomes.argmax(axis=1)
            moved = np.abs(trials[draws, best] - units).max(axis=1).reshape(steps.shape)
            units, heights = trials[draws, best], np.where(best > 0, outcomes[draws, best], heights)
            steps = np.clip(moved, np.maximum(_LEAST_SHRINKING * steps, _SMALLEST_STEP), steps)
        return units, heights

    def along_ridges(self, units: np.ndarray, heights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same tops, with a random value of each input that makes no difference there."""
        for axis in self.space.smooth:
            moved = units.copy()
            moved[:, axis] = rng.random(len(units))
            is_level = np.abs(self._heights(moved[:, None]) - heights[:, None]) <= self.rounding
            units = np.where(is_level, moved, units)
        return units

    def _heights(self, units: np.ndarray) -> np.ndarray:
        """Of each draw at its own points, which are of shape (draws, points, inputs)."""
        draws, count, inputs = units.shape
        distinct, rows = np.unique(units.reshape(-1, inputs), axis=0, return_inverse=True)
        values = self.curves.at(self.space.points(distinct))
        return self.sign * np.take_along_axis(values, rows.reshape(draws, count), axis=1)


def _leaps(behind: np.ndarray, ahead: np.ndarray, rounding: float) -> np.ndarray:
    """How many steps away the top is, from the gains one step behind and ahead."""
    bend = np.maximum(-(behind + ahead), rounding + np.finfo(float).tiny)
    rise = np.clip((ahead - behind) / 2, -_LONGEST_LEAP * bend, _LONGEST_LEAP * bend)
    return rise / bend
