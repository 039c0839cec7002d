"""Lines and planes through the domain, along which a function of many inputs can be drawn."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp.coding import POPULATION
from cgp.errors import InputError
from cgp.plot.canvas import shortened
from cgp.plot.rulers import Ruler
from cgp.plot.source import Posterior, readings
from cgp.questions.space import Space

_ON_A_LINE = 300
_ON_A_SIDE = 50
_ON_A_TRIAL_LINE = 12
MOST_PANELS = 24
_MOST_GROUPS = 10
_MOST_HELD_BY_NAME = 8
_DOT_SIZES = 0.25, 3
MOST_DOTS = 3000
"""More only hide each other, and make a slow and heavy file."""


@attrs.frozen(eq=False)
class Rows:
    """The data that a plot shows."""

    X: np.ndarray
    y: np.ndarray
    is_outlier: np.ndarray
    censored: np.ndarray
    sizes: np.ndarray
    """Of each row's dot, as a multiple of the usual area. They grow with its weight and its exposure."""
    name: str

    @classmethod
    def of(cls, posterior: Posterior) -> "Rows":
        """All rows, or a random part of very many, together with the outliers."""
        specification, report, y = posterior._specification, posterior.report(), readings(posterior)
        facts, kept = specification.facts, np.flatnonzero(~np.isnan(y))
        # A saved model may hold only a sample, to which the numbers of the rows do not apply.
        is_whole = sum(len(each.y) for each in specification.observations) >= report.rows
        is_outlier = np.isin(np.arange(len(y)), report.outliers if is_whole else ())
        name = "counts over their exposure" if "exposure" in facts else "data"
        if len(kept) > MOST_DOTS:
            kept = np.union1d(np.random.default_rng(0).choice(kept, MOST_DOTS, replace=False), is_outlier.nonzero())
            name += f" ({MOST_DOTS:,} of {report.rows:,} rows)"
        worth = np.sqrt(facts.get("weights", np.ones(len(y))) * facts.get("exposure", 1))[kept]
        sizes = np.clip(worth / np.median(worth), *_DOT_SIZES) if len(kept) else worth
        censored = facts.get("censored", np.zeros(len(y)))
        return cls(specification.observations[0].X[kept], y[kept], is_outlier[kept], censored[kept], sizes, name)


@attrs.frozen(eq=False)
class Section:
    """The inputs to draw along, and the point at which the others are held."""

    posterior: Posterior
    axes: list[int]
    anchor: np.ndarray
    grouping: list[int]
    """The inputs whose groups each get a curve."""
    is_partial: bool = False
    """Whether `axes` are only the strongest of many."""

    @classmethod
    def of(cls, posterior: Posterior, inputs: str | Sequence[str] | None, held: dict[int, float]) -> "Section":
        """By default, along every number that varies, and through the medians of the data and its largest group.

        Groups that are too many for a curve each are shown by the mean of their population.
        """
        space = posterior._space
        if inputs is None:
            axes = space.smooth or space.free[:1] or [0]
        else:
            axes = [space.axis(name) for name in ([inputs] if isinstance(inputs, str) else inputs)]
        if not axes or len(set(axes)) < len(axes):
            raise InputError(f"inputs must name one or more different inputs, not {inputs!r}.")
        anchor = _middle(posterior)
        anchor[list(held)] = list(held.values())
        grouping = [axis for axis in space.grouping if axis not in (*held, *axes)]
        crowded = [axis for axis in grouping if len(space.codings[axis].levels) > _MOST_GROUPS and space.smooth]
        anchor[crowded] = POPULATION
        return cls(posterior, axes, anchor, [axis for axis in grouping if axis not in crowded])

    @functools.cached_property
    def space(self) -> Space:
        """The domain."""
        return self.posterior._space

    @functools.cached_property
    def rows(self) -> Rows:
        """The data to show."""
        return Rows.of(self.posterior)

    @functools.cached_property
    def rulers(self) -> dict[int, Ruler]:
        """For each of `axes`."""
        return {axis: Ruler.of(self.posterior, axis) for axis in self.axes}

    def strongest(self, count: int) -> "Section":
        """Along the `count` inputs over which the most probable function varies most, in that order."""
        lines = np.vstack([self._through(axis, self.space.steps(axis, _ON_A_TRIAL_LINE)) for axis in self.axes])
        strengths = self.posterior.mode(self.posterior._marked(lines)).reshape(len(self.axes), -1).std(axis=1)
        axes = [self.axes[index] for index in np.argsort(-strengths, kind="stable")[:count]]
        return attrs.evolve(self, axes=axes, is_partial=len(axes) < len(self.axes))

    def by_group(self) -> dict[str, "Section"]:
        """The section through each of the first groups, by its name. Without groups, this one has no name."""
        levels = (range(len(self.space.codings[axis].levels)) for axis in self.grouping)
        sections = {}
        for codes in itertools.islice(itertools.product(*levels), _MOST_GROUPS):
            anchor = self.anchor.copy()
            anchor[self.grouping] = codes
            sections[self.space.place(anchor, self.grouping)] = attrs.evolve(self, anchor=anchor)
        return sections if self.grouping else {"": self}

    def line(self, axis: int, count: int = _ON_A_LINE) -> np.ndarray:
        """Points across the domain along one input: even on the page, and closer where the fit's own scale is."""
        steps = self.rulers[axis].steps(count)
        if axis in self.space.warps and axis in self.space.free:
            steps = np.union1d(steps, self.space.steps(axis, count // 2))
        return self._through(axis, steps)

    def even_line(self, axis: int, count: int) -> np.ndarray:
        """Points across the domain along one input, even on the page."""
        return self._through(axis, self.rulers[axis].steps(count))

    def plane(self, count: int = _ON_A_SIDE) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two coordinates on the page of a square grid across the domain, and its points."""
        grids = np.meshgrid(*(self.rulers[axis].steps(count) for axis in self.axes))
        points = np.tile(self.anchor, (grids[0].size, 1))
        points[:, self.axes] = np.column_stack([grid.ravel() for grid in grids])
        first, second = (self.rulers[axis].shown(grid) for axis, grid in zip(self.axes, grids, strict=True))
        return first, second, self.posterior._marked(points)

    def shown(self, points: np.ndarray, axis: int) -> np.ndarray:
        """One coordinate of some points on the page."""
        return self.rulers[axis].shown(points[..., axis])

    def held(self, free: Sequence[int]) -> list[int]:
        """The inputs that could vary, but are held while those in `free` do."""
        return [axis for axis in self.space.free if axis not in free and axis not in self.grouping]

    def is_in_its_group(self, points: np.ndarray, free: Sequence[int]) -> np.ndarray:
        """Which points are in the same groups as the anchor, other than along `free`."""
        axes = [axis for axis in self.space.grouping if axis not in free and self.anchor[axis] != POPULATION]
        return (points[:, axes] == self.anchor[axes]).all(axis=1)

    def nearness(self, points: np.ndarray, free: Sequence[int]) -> np.ndarray:
        """1 for a point on the line or plane along `free`, falling to 0 for one far from it or in another group."""
        held, squares = [axis for axis in self.space.smooth if axis not in free], np.zeros(len(points))
        for axis in held:
            scale: Any = self.space.warps.get(axis, np.asarray)
            squares += (
                (scale(points[:, axis]) - scale(self.anchor[[axis]])) / np.ptp(scale(self.space.box[axis]))
            ) ** 2
        return np.exp(-squares / (0.03 * max(len(held), 1))) * self.is_in_its_group(points, free)

    def caption(self, *panels: Sequence[int]) -> list[str]:
        """Sentences on where the other inputs are held and on what is left out, given the free inputs of each panel."""
        held, sentences = sorted({axis for free in panels for axis in self.held(free)}), []
        if self.is_partial:
            sentences.append(f"The {len(self.axes)} strongest of {len(self.space.free)} inputs.")
        if (groups := math.prod(len(self.space.codings[axis].levels) for axis in self.grouping)) > _MOST_GROUPS:
            sentences.append(f"The first {_MOST_GROUPS} of {groups} groups.")
        places = [shortened(self.space.place(self.anchor, [axis])).replace(" ", "\xa0") for axis in held]
        more = f" and {len(held) - _MOST_HELD_BY_NAME} more" * (len(held) > _MOST_HELD_BY_NAME)
        return sentences + [f"Other inputs are held at {', '.join(places[:_MOST_HELD_BY_NAME])}{more}"] * bool(held)

    def _through(self, axis: int, steps: np.ndarray) -> np.ndarray:
        points = np.tile(self.anchor, (len(steps), 1))
        points[:, axis] = steps
        return self.posterior._marked(points)


def _middle(posterior: Posterior) -> np.ndarray:
    (low, high), X = posterior.domain.T, posterior._specification.observations[0].X
    middle = np.clip(np.median(X, axis=0), low, high) if len(X) else (low + high) / 2
    for axis in posterior._space.grouping:
        middle[axis] = np.bincount(X[:, axis].astype(int), minlength=1).argmax()
    return middle
