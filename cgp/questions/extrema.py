"""The greatest or least value of each draw over the domain, and where it lies."""

from typing import Any

import attrs
import numpy as np

from cgp import limits, names
from cgp.errors import warn
from cgp.parallel import chunks
from cgp.questions.climbing import Climb
from cgp.questions.estimate import Estimate, indented
from cgp.questions.quantity import DRAWS, Curves, Quantity
from cgp.questions.space import Space
from cgp.questions.starts import searched_units
from cgp.questions.tolerances import resolution

_STARTS = 1024
_BLOCK = 64
"""So many draws climb together. Neighbours share a model, so a block costs a fraction of what all draws do."""
_FEW_INPUTS = 3
"""In more inputs each step is dear, and half of the draws serve."""
_NEIGHBOURS = 256
"""Points about the best starts, at which the draws must have all of their variance."""
_ADVICE = "Hold some inputs with at=, or fit with a narrower domain"
_FEW_UNSETTLED = 0.025
"""A larger share of the draws could move an end of a 95% interval."""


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
    at_the_edge: tuple[str, ...] = ()
    """The inputs for which most draws have it at an end of the domain. Past that end, f may go on to better values."""

    def describe(self, level: float = 0.95) -> str:
        """A line for the value, and one for each input."""
        places = {f"at {each.name}": each.summary(level) for each in self.location}
        for name in self.at_the_edge:
            places[f"at {name}"] += ", where the domain ends"
        return indented(self.value.name, {"value": self.value.summary(level), **places})

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        location = {each.name: each.to_dict(level) for each in self.location}
        return {"value": self.value.to_dict(level), "location": location, "at_the_edge": list(self.at_the_edge)}

    def __repr__(self) -> str:
        return self.describe()


def extremum(quantity: Quantity, space: Space, sign: int, rng: np.random.Generator) -> Extremum:
    """The maximum for a `sign` of 1, and the minimum for -1."""
    limits.SEARCHED_INPUTS.check(len(space.smooth))
    curves = quantity.drawn(rng, DRAWS if len(space.smooth) <= _FEW_INPUTS else DRAWS // 2)
    starts = searched_units(curves, space, _STARTS, rng)
    units, heights, rounding = _best_starts(curves, space, starts, sign, rng)
    nearby = _neighbours(quantity, space, units, rng)
    if (whole := curves.focused(nearby, rng)) is not curves:
        curves, starts = whole, np.vstack([starts, space.units(nearby)])
        units, heights, rounding = _best_starts(curves, space, starts, sign, rng)
    name, unsettled = f"{'maximum' if sign > 0 else 'minimum'} of {quantity.text}", 0
    if space.smooth:
        step = (_STARTS / len(space.groups())) ** (-1 / len(space.smooth)) / 2
        for part in chunks(len(curves), _BLOCK):
            climb = Climb(curves[np.arange(len(curves))[part]], space, sign, rounding[part])
            tops, heights[part], left = climb.upward(units[part], heights[part], min(step, 1 / 4))
            units[part], unsettled = climb.along_ridges(tops, heights[part], rng), unsettled + left
    points, shortfall = space.points(units), f"the {name} may be {'higher' if sign > 0 else 'lower'}"
    if unsettled > _FEW_UNSETTLED * len(curves):
        warn(f"The search had not settled in {unsettled} of {len(curves):,} draws, so {shortfall}. {_ADVICE}.")
    curves.warn_if_too_narrow(points, f"{shortfall}. {_ADVICE}")
    columns = zip(points.T, space.codings, strict=True)
    location = Location(Estimate(column, coding.name, coding=coding) for column, coding in columns)
    at_the_edge = tuple(location[axis].name for axis in space.smooth if location[axis].median in space.box[axis])
    return Extremum(Estimate(sign * heights, name), location, quantity.text, at_the_edge)


def _best_starts(
    curves: Curves, space: Space, starts: np.ndarray, sign: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw: its best start, the height there, and the least difference that counts there."""
    values = sign * curves.at(space.points(starts))
    rounding = resolution(values)[values.argmax(axis=1)]
    # On a plateau any place is as good as another, and the location must be as wide as that plateau.
    best = np.argmax(values + rounding[:, None] * rng.random(values.shape), axis=1)
    return starts[best], values[np.arange(len(curves)), best], rounding


def _neighbours(quantity: Quantity, space: Space, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The points of some draws' starts, and random ones as near to those as a top may be."""
    centres = space.points(units[rng.integers(len(units), size=_NEIGHBOURS)])
    reach = np.zeros(len(space.box))
    reach[space.smooth] = np.minimum(quantity.spacing(), np.ptp(space.box, axis=1))[space.smooth]
    moves = reach * rng.random((_NEIGHBOURS, 1)) * rng.standard_normal(centres.shape)
    return np.unique(np.vstack([centres, np.clip(centres + moves, *space.box.T)]), axis=0)
