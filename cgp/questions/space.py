"""The part of the domain that a question ranges over, on the scales that the fit found."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.coding import POPULATION, Coding
from cgp.errors import InputError, suggest
from cgp.kernels.warped import Warp
from cgp.language.scope import Scope

_MOST_CORNERS = 256
_SMALL_PART = 1 / 4
"""Rows that fill less than this share of a box get too few of its even points."""
_ON_THE_FACES = 0.03
"""Even points are spread this far past each face and moved back onto it, since optima often lie there."""


@attrs.frozen(eq=False)
class Space:
    """A box of inputs. Each also has a unit coordinate, from 0 to 1, in which its own scale is even."""

    scope: Scope
    codings: tuple[Coding, ...]
    box: np.ndarray
    """The (d, 2) lows and highs. They are the same for an input that is held."""
    warps: dict[int, Warp]

    @property
    def free(self) -> list[int]:
        """The inputs that vary."""
        return np.flatnonzero(self.box[:, 0] < self.box[:, 1]).tolist()

    @property
    def smooth(self) -> list[int]:
        """Those of them that hold no groups."""
        return [axis for axis in self.free if not self.codings[axis].levels]

    @property
    def grouping(self) -> list[int]:
        """Those of them that do."""
        return [axis for axis in self.free if self.codings[axis].levels]

    def axis(self, name: Any) -> int:
        """The position of the input with this name, or this position."""
        if isinstance(name, int | np.integer) and 0 <= name < len(self.box):
            return int(name)
        symbol = self.scope.input(name) if isinstance(name, str) else None
        if symbol is None:
            raise InputError(f"Unknown input {name!r}.{suggest(str(name), self.scope.inputs)}")
        return self.scope.f.inputs.index(symbol)

    def read(self, at: Any, others: Sequence[int] = ()) -> dict[int, float]:
        """The number for each input that `at` gives: by name, as a whole point, or in the order of `others`."""
        if at is None:
            return {}
        if hasattr(at, "items"):
            axes, values = [self.axis(name) for name, _ in at.items()], [value for _, value in at.items()]
        else:
            values = np.ravel(np.array(at, dtype=object)).tolist()
            axes = list(others if len(values) == len(others) else range(len(self.box)))
        if len(values) != len(axes):
            raise InputError(f"at must hold one number for each of {len(axes)} input(s), not {len(values)}.")
        if len(set(axes)) < len(axes):
            raise InputError("at gives one input more than once.")
        return {
            axis: POPULATION if value is None and self.codings[axis].levels else self.codings[axis].number(value)
            for axis, value in zip(axes, values, strict=True)
        }

    def holding(self, values: dict[int, float]) -> "Space":
        """With these inputs held at these values."""
        box = self.box.copy()
        for axis, value in values.items():
            box[axis] = value
        return attrs.evolve(self, box=box)

    def groups(self) -> list[dict[int, float]]:
        """Each combination of the groups that are not held. Without any, there is one, and it is empty."""
        levels = (map(float, range(len(self.codings[axis].levels))) for axis in self.grouping)
        return [dict(zip(self.grouping, codes, strict=True)) for codes in itertools.product(*levels)]

    def steps(self, axis: int, count: int) -> np.ndarray:
        """Values from one end of an input to the other, even on its scale."""
        return self._values(axis, np.linspace(0, 1, count))

    def line(self, axis: int, values: np.ndarray) -> np.ndarray:
        """The points with these values of one input, where all others are held."""
        points = np.tile(self.box[:, 0], (len(values), 1))
        points[:, axis] = values
        return points

    def points(self, units: np.ndarray) -> np.ndarray:
        """The points with these unit coordinates."""
        return np.column_stack([self._values(axis, column) for axis, column in enumerate(units.T)])

    def units(self, points: np.ndarray) -> np.ndarray:
        """The unit coordinates of points in the box."""
        units = np.zeros(points.shape)
        for axis in self.free:
            warp = self.warps.get(axis, np.asarray)
            (low, high), column = warp(self.box[axis]), warp(points[:, axis])
            half = 1 / 2 if self.codings[axis].levels else 0
            units[:, axis] = (column - low + half) / (high - low + 2 * half)
        return units

    def around(self, rows: np.ndarray, margin: np.ndarray) -> "Space | None":
        """The part that holds some points of the box and a margin, if that is a small part."""
        if not len(rows):
            return None
        box, ends = self.box.copy(), np.clip([rows.min(axis=0) - margin, rows.max(axis=0) + margin], *self.box.T)
        box[self.smooth] = ends.T[self.smooth]
        share = np.prod(np.ptp(self.units(box.T), axis=0)[self.smooth])
        return attrs.evolve(self, box=box) if share < _SMALL_PART else None

    def even_units(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The unit coordinates of `count` even points, some of them on the faces, and of the corners."""
        from scipy.stats import qmc

        inputs, free = len(self.box), self.free
        units = np.zeros((count, inputs))
        units[:, free] = qmc.Halton(len(free), rng=rng).random(count) if free else 0
        margin = _ON_THE_FACES if len(self.smooth) > 1 else 0
        units[:, self.smooth] = np.clip(units[:, self.smooth] * (1 + 2 * margin) - margin, 0, 1)
        if 2 ** len(free) <= _MOST_CORNERS:
            corners = np.zeros((2 ** len(free), inputs))
            corners[:, free] = list(itertools.product((0, 1), repeat=len(free)))
            units = np.vstack([units, corners])
        _, firsts = np.unique(self.points(units), axis=0, return_index=True)
        return units[np.sort(firsts)]

    def place(self, point: np.ndarray, axes: Iterable[int]) -> str:
        """Some of a point's inputs, in words."""
        return ", ".join(f"{self.codings[axis].name} = {self.codings[axis].text(point[axis])}" for axis in axes)

    def _values(self, axis: int, units: np.ndarray) -> np.ndarray:
        low, high = self.box[axis]
        if self.codings[axis].levels:
            return np.minimum(low + np.floor(units * (high - low + 1)), high)
        if warp := self.warps.get(axis):
            start, stop = warp(self.box[axis])
            values = warp.inverse(start + units * (stop - start))
        else:
            values = low + units * (high - low)
        return np.select([units <= 0, units >= 1], [low, high], np.clip(values, low, high))
