"""The answers to questions, drawn over a curve or a map."""

import functools
import itertools
import math
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.plot.canvas import RED, group_colour, shortened, write_beside, write_on_line
from cgp.plot.section import Section
from cgp.plot.source import Posterior, Prediction
from cgp.questions.crossings import Crossing, Crossings
from cgp.questions.display import rounded
from cgp.questions.estimate import Estimate
from cgp.questions.extrema import Extremum
from cgp.questions.failure import Failure

_ORANGE, _BROWN = "#e69f00", "#8a5a00"
_BAR = {"linewidth": 2.2, "zorder": 9, "solid_capstyle": "butt"}
_DOT = {"marker": "D", "markersize": 6, "markeredgecolor": "white", "linestyle": "none", "zorder": 10}
_SMALL_DOT = _DOT | {"markersize": 2.5, "markeredgewidth": 0}
_HISTOGRAM_BINS, _HISTOGRAM_HEIGHT = 40, 0.18
_NUMBERED_POINTS = 20
_WRITTEN_PREDICTIONS, _MOST_PREDICTIONS = 6, 150
_LONGEST_NAME = 16


@attrs.frozen(eq=False)
class Mark:
    """No answer, and the base of those that there are."""

    @classmethod
    def of(cls, posterior: Posterior, answer: Any) -> "Mark":
        """The mark for what a question returned."""
        if answer is None:
            return cls()
        if isinstance(answer, Crossing | Crossings):
            return _Crossings([answer] if isinstance(answer, Crossing) else list(answer.values()))
        if isinstance(answer, Extremum):
            return _Extremum(answer)
        if isinstance(answer, Failure):
            return _Failure(answer)
        if isinstance(answer, Prediction):
            # A stride that divides the size of a grid could skip whole groups.
            count = len(answer.mean) or 1
            stride = next(
                each for each in itertools.count(1 + count // _MOST_PREDICTIONS) if math.gcd(each, count) == 1
            )
            return _Predictions(answer._part(slice(None, None, stride)), posterior, answer._inputs.located)
        if isinstance(answer, Estimate):
            raise InputError("mark takes the whole result of solve, maximum, minimum, failure_probability or suggest.")
        return _Points(posterior._specification.points("mark", answer))

    @property
    def about(self) -> str:
        """The operator that the question was about."""
        return "f"

    @property
    def axes(self) -> list[int] | None:
        """The inputs along which alone it can be shown."""
        return None

    @property
    def anchor(self) -> dict[int, float]:
        """Where other inputs must be held for it to lie on the curve."""
        return {}

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        """Draw it against one input."""

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        """Draw it over the `mean` on the section's plane."""

    def caption(self, level: float) -> list[str]:
        """The answer in words."""
        return []


@attrs.frozen(eq=False)
class _Crossings(Mark):
    crossings: list[Crossing]

    @property
    def about(self) -> str:
        return self.crossings[0].of

    @property
    def axes(self) -> list[int]:
        return [self.crossings[0].axis]

    @property
    def anchor(self) -> dict[int, float]:
        points = np.array([each.point for each in self.crossings])
        return {axis: column[0] for axis, column in enumerate(points.T) if axis not in self.axes and not np.ptp(column)}

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        if axis in self.axes:
            ax.axhline(self.crossings[0].value, color="0.4", linewidth=0.8, linestyle=":")
            for index, group in enumerate(section.by_group().values()):
                for each in (each for each in self.crossings if group.is_in_its_group(each.point[None], [axis])[0]):
                    colour = group_colour(index) if section.grouping else RED
                    x = _interval(ax, section, axis, each, each.value, level, colour)
                    write_beside(ax, x, each.value, each._brief(level), colour)

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        _contours(ax, section, mean, [self.crossings[0].value])
        for each in self.crossings:
            if each.axis in section.axes and section.is_in_its_group(each.point[None], section.axes)[0]:
                points = np.tile(each.point, (2, 1))
                points[:, each.axis] = np.clip(each.interval(level), *section.space.box[each.axis])
                ax.plot(*(section.shown(points, axis) for axis in section.axes), color=RED, **_BAR)
                points[:, each.axis] = np.clip(each.median, *section.space.box[each.axis])
                x, y = (float(section.shown(points[0], axis)) for axis in section.axes)
                write_beside(ax, x, y, each._brief(level), RED)

    def caption(self, level: float) -> list[str]:
        first, *others = self.crossings
        return [f"{first.name}, with {100 * level:g}% intervals." if others else f"{first.describe(level)}."]


@attrs.frozen(eq=False)
class _Extremum(Mark):
    extremum: Extremum

    @property
    def about(self) -> str:
        return self.extremum.of

    @property
    def anchor(self) -> dict[int, float]:
        return dict(enumerate(each.median for each in self.extremum.location))

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        value, place = self.extremum.value, self.extremum.location[axis]
        x = _interval(ax, section, axis, place, value.median, level, RED)
        ax.plot([x, x], value.interval(level), color=RED, clip_on=False, **_BAR)
        # Panels side by side share the value, which the caption gives.
        lines = [value._brief(level)] * (len(section.axes) == 1) + [f"at {place._brief(level)}"]
        write_beside(ax, x, value.median, "\n".join(lines), RED)

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        places = np.column_stack([each.draws for each in self.extremum.location])
        coordinates = [section.shown(places, axis) for axis in section.axes]
        ax.scatter(*coordinates, 4, RED, alpha=0.4, linewidths=0, zorder=8, label=f"draws of the {self._name}")
        x, y = np.median(coordinates, axis=1)
        ax.plot(x, y, color=RED, clip_on=False, **_DOT)
        own = (self.extremum.location[axis] for axis in section.axes)
        lines = [f"at {shortened(each.name, _LONGEST_NAME)} = {each._brief(level)}" for each in own]
        write_beside(ax, x, y, "\n".join([self.extremum.value._brief(level), *lines]), RED)

    def caption(self, level: float) -> list[str]:
        return [f"{self._name}: {self.extremum.value.summary(level)}."]

    @property
    def _name(self) -> str:
        return self.extremum.value.name


@attrs.frozen(eq=False)
class _Failure(Mark):
    failure: Failure

    @property
    def about(self) -> str:
        return self.failure.of

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        for limit in self.failure.limits:
            ax.axhline(limit, color=_ORANGE, linewidth=1.4, label="limit")
        if self.failure.limits and axis == section.axes[0]:
            text = f"probability of failure\n{self.failure._brief(level)}"
            write_beside(ax, 0.25, self.failure.limits[-1], text, _BROWN, ax.get_yaxis_transform())
        ruler = section.rulers[axis]
        edges = np.arange(len(ruler.coding.levels) + 1) - 0.5 if ruler.coding.levels else ruler.steps(_HISTOGRAM_BINS)
        counts, _ = np.histogram(self.failure.scenarios[:, axis], edges)
        heights = _HISTOGRAM_HEIGHT * np.append(counts, 0) / max(counts.max(), 1)
        style = {"color": _ORANGE, "alpha": 0.35, "linewidth": 0, "label": "scenarios"}
        ax.fill_between(ruler.shown(edges), heights, step="post", transform=ax.get_xaxis_transform(), **style)

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        coordinates = (section.shown(self.failure.scenarios, axis) for axis in section.axes)
        ax.scatter(*coordinates, 3, _ORANGE, alpha=0.6, linewidths=0, zorder=4, label="scenarios")
        _contours(ax, section, mean, self.failure.limits)

    def caption(self, level: float) -> list[str]:
        return [f"{self.failure.describe(level)}."]


@attrs.frozen(eq=False)
class _Points(Mark):
    points: np.ndarray

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        x, groups = section.shown(self.points, axis), section.by_group().values()
        for index, group in enumerate(groups):
            own = group.is_in_its_group(self.points, [axis])
            style = {"color": group_colour(index) if section.grouping else RED, "linewidth": 1, "linestyle": ":"}
            ax.vlines(x[own], 0, 1, transform=ax.get_xaxis_transform(), label="measure next", **style)
        for number, place in enumerate(x[:_NUMBERED_POINTS], start=1):
            write_on_line(ax, place, str(number), "black")

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        x, y = (section.shown(self.points, axis) for axis in section.axes)
        ax.scatter(x, y, 130, RED, marker="*", edgecolors="white", zorder=9, clip_on=False, label="measure next")
        for number, (across, up) in enumerate(zip(x[:_NUMBERED_POINTS], y, strict=False), start=1):
            write_beside(ax, across, up, str(number), "black")


@attrs.frozen(eq=False)
class _Predictions(Mark):
    shown: Prediction
    """All of them, or an even part of very many."""
    posterior: Posterior
    all_points: np.ndarray

    @property
    def about(self) -> str:
        return self.shown._quantity.text

    @property
    def axes(self) -> list[int]:
        return [axis for axis in self.posterior._space.smooth if axis not in self.anchor]

    @functools.cached_property
    def anchor(self) -> dict[int, float]:
        columns = enumerate(self.all_points.T) if len(self.all_points) else ()
        return {axis: column[0] for axis, column in columns if not np.ptp(column)}

    def on_curve(self, ax: Any, section: Section, axis: int, level: float) -> None:
        points, mean, (lower, upper) = self.shown._inputs.located, self.shown.mean, self.shown.interval(level)
        x, is_few = section.shown(points, axis), len(points) <= _WRITTEN_PREDICTIONS
        label = f"{'new measurement' if self.shown._is_noisy else 'prediction'}, {100 * level:g}% interval"
        for index, group in enumerate(section.by_group().values()):
            own, colour = group.is_in_its_group(points, [axis]), group_colour(index) if section.grouping else RED
            ax.vlines(x[own], lower[own], upper[own], colour, linewidth=1.8 if is_few else 0.7, zorder=9)
            ax.plot(x[own], mean[own], color=colour, label=label, **_DOT if is_few else _SMALL_DOT)
            for row in np.flatnonzero(own).tolist() if is_few and axis == section.axes[0] else ():
                write_beside(ax, x[row], mean[row], self._text(row, level), colour)

    def on_map(self, ax: Any, section: Section, mean: np.ndarray, level: float) -> None:
        x, y = (section.shown(self.shown._inputs.located, axis) for axis in section.axes)
        if len(x) == len(self.all_points):  # A part of a fine grid would only hide the map, which shows the same.
            ax.plot(
                x, y, color=RED, clip_on=False, label="prediction", **_DOT if len(x) <= _NUMBERED_POINTS else _SMALL_DOT
            )
        for row in range(len(x)) if len(x) <= _WRITTEN_PREDICTIONS else ():
            write_beside(ax, x[row], y[row], self._text(row, level), RED)

    def _text(self, row: int, level: float) -> str:
        (lower,), (upper,) = self.shown._part(slice(row, row + 1)).interval(level)
        return "{} ({} to {})".format(*(rounded(each, upper - lower) for each in (self.shown.mean[row], lower, upper)))


def _interval(ax: Any, section: Section, axis: int, place: Estimate, height: float, level: float, colour: str) -> float:
    """Draw a level bar along an input, with an arrowhead at an open end, and return where its median is shown."""
    ruler, ends = section.rulers[axis], np.array(place.interval(level))
    inside = ruler.shown(np.clip(ends, *ruler.ends))
    ax.plot(inside, [height] * 2, color=colour, **_BAR)
    for end, x in zip(ends, inside, strict=True):
        marker = "|" if np.isfinite(end) else ">" if end > 0 else "<"
        ax.plot(x, height, marker=marker, color=colour, markersize=9, zorder=9)
    if np.isfinite(place.median):
        ax.plot(ruler.shown(place.median), height, color=colour, **_DOT)
    return float(ruler.shown(np.clip(place.median, *ruler.ends)))


def _contours(ax: Any, section: Section, mean: np.ndarray, limits: Any) -> None:
    if crossed := sorted({limit for limit in limits if mean.min() < limit < mean.max()}):
        ax.contour(*section.plane()[:2], mean, crossed, colors=RED, linewidths=1.5, linestyles="solid")
        ax.plot([], [], color=RED, label=f"mean at {' and '.join(f'{limit:g}' for limit in crossed)}")
