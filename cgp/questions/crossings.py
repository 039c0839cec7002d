"""Inverse prediction: the input at which each draw first reaches a value."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from cgp import limits, names
from cgp.coding import level_name
from cgp.errors import InputError, warn
from cgp.questions.brackets import Brackets
from cgp.questions.estimate import Estimate, indented
from cgp.questions.quantity import Curves, Quantity
from cgp.questions.space import Space
from cgp.questions.tolerances import range_in_words

_STEPS = 128
"""Of the first grid on the input's scale, again on a linear one, and again about the data. It is then halved."""
_MOST_STEPS = 2048
_STEPS_IN_A_SPACING = 2


@attrs.frozen(eq=False, repr=False)
class Crossing(Estimate):
    """An `Estimate` that knows its question, so that a plot can show it."""

    of: str = attrs.field(kw_only=True)
    value: float = attrs.field(kw_only=True)
    axis: int = attrs.field(kw_only=True)
    point: np.ndarray = attrs.field(kw_only=True)
    """Where the other inputs were held."""


@attrs.frozen(eq=False, repr=False)
class Crossings(Mapping):
    """An `Estimate` for each group by its name, or by a tuple of names where several inputs hold groups.

    All come from the same draws of f, so `cgp.Estimate(a.draws / b.draws)` is their ratio.
    """

    name: str
    _by_group: dict[Any, Crossing]

    def __getitem__(self, group: Any) -> Crossing:
        if group in self._by_group or isinstance(group, tuple):
            return self._by_group[group]
        found = names.match(level_name(group), [key for key in self if isinstance(key, str)], what="group")
        return self._by_group[group if found is None else found]

    def __iter__(self) -> Iterator:
        return iter(self._by_group)

    def __len__(self) -> int:
        return len(self._by_group)

    def describe(self, level: float = 0.95) -> str:
        """A line for each group."""
        return indented(self.name, {_label(group): each.summary(level) for group, each in self.items()})

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return {"name": self.name, "groups": {_label(group): each.to_dict(level) for group, each in self.items()}}

    def __repr__(self) -> str:
        return self.describe()


def line_through(space: Space, along: str | int | None, at: Any) -> tuple[int, Space]:
    """The input to solve for, and the space in which every other one is held or holds groups."""
    axis = None if along is None else space.axis(along)
    held = space.read(at, others=[] if axis is None else [each for each in range(len(space.box)) if each != axis])
    if axis is None:
        axis = _only_open_input(space, held)
    elif axis in held and hasattr(at, "items"):
        raise InputError(f"{space.codings[axis].name!r} is the input to solve for, so at cannot hold it.")
    if axis not in space.smooth:
        raise InputError(f"{space.codings[axis].name!r} holds groups or never varies, so it cannot be solved for.")
    line = space.holding({other: value for other, value in held.items() if other != axis})
    if missing := [other for other in line.smooth if other != axis]:
        listed = ", ".join(repr(space.codings[other].name) for other in missing)
        raise InputError(f"The answer depends on {listed}. Give a value for each by name, with at=.")
    return axis, line


def solve(quantity: Quantity, line: Space, axis: int, value: float, rng: np.random.Generator) -> Crossing | Crossings:
    """Where the quantity first reaches `value` along one input, in each group that is not held."""
    limits.SOLVED_GROUPS.check(np.prod([len(line.codings[each].levels) for each in line.grouping], dtype=float))
    coding, (low, high) = line.codings[axis], line.box[axis]
    grid = _grid(quantity, line, axis)
    lines = np.vstack([line.holding(group).line(axis, grid) for group in line.groups()])
    curves = quantity.drawn(rng).focused(lines, rng)
    name = f"{coding.name} at which {quantity.text} reaches {value:.15g}"
    found, extremes = {}, []
    for group in line.groups():
        own = line.holding(group)
        places, reach = _first_crossings(curves, own, axis, value, grid)
        key = tuple(line.codings[each].text(code) for each, code in group.items())
        question: dict[str, Any] = {"of": quantity.text, "value": value, "axis": axis, "point": own.box[:, 0]}
        found[key[0] if len(key) == 1 else key] = Crossing(places, name, coding=coding, ends=(low, high), **question)
        extremes += reach
    stretch = f"for {coding.name} from {coding.text(low)} to {coding.text(high)}"
    unreached = [group for group, each in found.items() if not each.probability]
    if len(unreached) == len(found):
        raise InputError(
            f"{quantity.text} never reaches {value:.15g}: {stretch}, its draws stay {range_in_words(extremes)}. "
            "Ask for another value, or fit with a wider domain."
        )
    if unreached:
        warn(f"No draw reaches {value:.15g} {stretch} in the group(s) {', '.join(map(repr, unreached))}.")
    return Crossings(name, found) if line.grouping else found[()]


def _only_open_input(space: Space, held: dict[int, float]) -> int:
    candidates = [axis for axis in space.smooth if axis not in held]
    if not candidates:
        raise InputError("No input is left to solve for: each is held by at, holds groups, or never varies.")
    if len(candidates) > 1:
        listed = ", ".join(repr(space.codings[axis].name) for axis in candidates)
        raise InputError(f"Say which of {listed} to solve for with along=, and hold the others with at=.")
    return candidates[0]


def _first_crossings(
    curves: Curves, line: Space, axis: int, value: float, grid: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """The place for each draw, and some values among which are the least and the greatest of any."""
    brackets = Brackets(curves, line, axis, value)
    brackets.look_at(np.union1d(grid, curves.extreme_rows(line.box)[:, axis]))
    if not brackets.halve_until_settled():
        warn(
            f"{curves.quantity.text} turns too often along {line.codings[axis].name} for the search to see every "
            "crossing, so the first may come earlier. Fit with a narrower domain."
        )
    passed = brackets.grid[brackets.grid <= np.median(brackets.firsts)]
    curves.warn_if_too_narrow(line.line(axis, passed), "it may get there earlier. Fit with a narrower domain")
    brackets.split_crowded_cells()
    return brackets.places(), brackets.extremes


def _grid(quantity: Quantity, line: Space, axis: int) -> np.ndarray:
    """Even over the domain, and again over the data where those fill a small part of it."""
    spacing, (low, high) = quantity.spacing(), line.box[axis]
    grids = [np.linspace(low, high, _STEPS + 1)]
    for part in filter(None, [line, line.around(quantity.rows(line.box), spacing)]):
        count = np.clip(_STEPS_IN_A_SPACING * np.ptp(part.box[axis]) / spacing[axis], _STEPS, _MOST_STEPS)
        grids.append(part.steps(axis, int(count) + 1))
    return np.unique(np.concatenate(grids))


def _label(group: str | tuple) -> str:
    return group if isinstance(group, str) else ", ".join(group)
