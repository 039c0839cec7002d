"""Where each draw first reaches a value along a line: a grid that is made finer until that place stands still."""

import attrs
import numpy as np

from cgp.questions.quantity import Curves
from cgp.questions.space import Space
from cgp.questions.tolerances import resolution

_MOST_PLACES = 8192
"""In one halving of the grid. This only bounds the work, and the caller is told if it was too few."""
_FEW_MOVED = 0.01
"""The grid is fine enough once halving it finds an earlier crossing in no more than this share of the draws."""
_CROWDED = 1 / 64
"""A cell with more than this share of the crossings is wide beside their spread, so it is split."""
_PLACES_IN_A_SPLIT = 256
_NARROWEST, _NARROWEST_AT_ZERO = 1e-13, 1e-30
"""A cell is not split below the first share of its own position, or the second of the line's length."""


@attrs.define(eq=False)
class Brackets:
    """The places that were looked at, and for each draw the first at which it had reached the value."""

    curves: Curves
    line: Space
    axis: int
    value: float
    grid: np.ndarray = attrs.field(init=False, factory=lambda: np.empty(0))
    firsts: np.ndarray = attrs.field(init=False)
    starts: np.ndarray = attrs.field(init=False)
    """The sign of each draw's gap to the value at the low end."""
    extremes: list[float] = attrs.field(init=False, factory=list)
    """Among them are the least and the greatest value that was seen."""

    def __attrs_post_init__(self) -> None:
        self.firsts = np.full(len(self.curves), np.inf)
        self.starts = np.sign(self._gaps_at(self.line.box[self.axis, :1])[:, 0])

    def look_at(self, places: np.ndarray) -> None:
        """Add some places, which are in rising order."""
        self.grid = np.union1d(self.grid, places)
        for part, values in self.curves.in_chunks(self.line.line(self.axis, places)):
            has_reached = np.sign(self._gaps(values)) * self.starts[:, None] <= 0
            found = np.where(has_reached.any(axis=1), places[part][has_reached.argmax(axis=1)], np.inf)
            self.firsts = np.minimum(self.firsts, found)
            self.extremes += [float(values.min()), float(values.max())]

    def halve_until_settled(self) -> bool:
        """Find the draws that pass the value and return within a cell. False if the work ran out first."""
        while len(ends := self.grid[self.grid <= self.firsts.max()]) <= _MOST_PLACES:
            lefts = np.where(np.isfinite(self.firsts), self._lefts(), np.inf)
            self.look_at((ends[:-1] + ends[1:]) / 2)
            if np.mean(self.firsts < lefts) <= _FEW_MOVED:
                return True
        return False

    def split_crowded_cells(self) -> None:
        """The narrower the posterior, the fewer cells hold a crossing, and the finer each is split."""
        while True:
            rights, draws, counts = np.unique(self.firsts, return_index=True, return_counts=True)
            lefts = self._lefts()[draws]
            narrowest = _NARROWEST * np.abs(lefts) + _NARROWEST_AT_ZERO * np.ptp(self.grid)
            chosen = np.isfinite(rights) & (counts > max(_CROWDED * len(self.firsts), 1)) & (rights - lefts > narrowest)
            if not chosen.any():
                return
            self.look_at(np.unique(np.linspace(lefts[chosen], rights[chosen], _PLACES_IN_A_SPLIT // chosen.sum() + 1)))

    def places(self) -> np.ndarray:
        """Each draw's crossing. One that has none gets the infinity on the side where it would lie."""
        exists = np.isfinite(self.firsts)
        lefts, rights = self._lefts(), np.where(exists, self.firsts, self.grid[-1])
        distinct, columns = np.unique([lefts, rights], return_inverse=True)
        before, after = self._gaps_at(distinct)[np.arange(len(exists)), columns.reshape(2, -1)]
        crosses = exists & (lefts < rights)
        shares = np.divide(before, before - after, out=np.ones(len(exists)), where=crosses & (before != after))
        # A draw that stays on the side where the others start is yet to get there. Any other was past it at the start.
        starts_below = np.mean(self.starts[crosses] < 0) >= 1 / 2 if crosses.any() else self._rises()
        beyond = np.where((self.starts < 0) == starts_below, np.inf, -np.inf)
        return np.where(exists, lefts + np.clip(shares, 0, 1) * (rights - lefts), beyond)

    def _rises(self) -> bool:
        return bool(np.median(np.diff(self._gaps_at(self.grid[[0, -1]]))) >= 0)

    def _lefts(self) -> np.ndarray:
        return self.grid[np.maximum(np.searchsorted(self.grid, self.firsts) - 1, 0)]

    def _gaps_at(self, places: np.ndarray) -> np.ndarray:
        return self._gaps(self.curves.at(self.line.line(self.axis, places)))

    def _gaps(self, values: np.ndarray) -> np.ndarray:
        gaps = values - self.value
        return np.where(np.abs(gaps) <= resolution(values), 0, gaps)
