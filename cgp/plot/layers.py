"""What goes on one panel: a band, draws, bounds, data and virtual points."""

from typing import Any

import numpy as np

from cgp.plot.canvas import constraint_style, shortened
from cgp.plot.section import Section

_BLUE = "#0072b2"
_RUG_ROW = 0.03
"""The height of one constraint's row of virtual points, as a share of the panel."""


def band(ax: Any, x: np.ndarray, prediction: Any, level: float) -> None:
    """The mean and its interval."""
    ax.plot(x, prediction.mean, color=_BLUE, linewidth=1.8, zorder=4, label="mean")
    name = f"{100 * level:g}% interval"
    ax.fill_between(x, *prediction.interval(level), color=_BLUE, alpha=0.2, linewidth=0, label=name)


def outline(ax: Any, x: np.ndarray, prediction: Any, level: float) -> None:
    """The unconstrained mean and interval, as lines that leave the band beneath them visible."""
    ax.plot(x, prediction.mean, color="0.35", linewidth=1.2, linestyle="-.", label="unconstrained mean")
    ends = np.transpose(prediction.interval(level))
    ax.plot(x, ends, color="0.35", linewidth=1, linestyle=":")[0].set_label("unconstrained interval")


def paths(ax: Any, x: np.ndarray, draws: np.ndarray) -> None:
    """Joint draws."""
    if len(draws):
        ax.plot(x, draws.T, color=_BLUE, linewidth=0.6, alpha=0.55)[0].set_label("draws")


def bounds(ax: Any, x: np.ndarray, sides: tuple[np.ndarray, np.ndarray]) -> None:
    """The bounds that come near what is already drawn. A distant one would flatten the rest."""
    low, high = ax.dataLim.intervaly
    for side in sides:
        near = (side >= low - (high - low) / 2) & (side <= high + (high - low) / 2)
        if near.any():
            ax.plot(x, np.where(near, side, np.nan), color="#b2182b", linewidth=1.2, linestyle="--", label="bound")


def measurements(ax: Any, section: Section, axis: int) -> None:
    """The data against one input, fainter the farther they lie from the slice."""
    X, y = section.posterior.data
    if len(y):
        size = 22 if len(y) < 60 else 9
        if section.held([axis]):
            ax.scatter(X[:, axis], y, size, "0.85", linewidths=0, zorder=0.5, label="data far from the slice")
        colours = np.column_stack([np.zeros((len(y), 3)), section.nearness(X, [axis])])
        ax.scatter(X[:, axis], y, size, colours, linewidths=0, zorder=3 if len(y) > 60 else 5)
        ax.scatter([], [], size, "black", linewidths=0, label="data")


def rug(ax: Any, section: Section, axis: int) -> None:
    """The virtual points along the foot of the panel, in one row for each constraint."""
    rows = _placed(section)
    for row, (points, style) in enumerate(rows):
        heights = np.full(len(points), _RUG_ROW * (row + 0.8))
        ax.plot(points[:, axis], heights, transform=ax.get_xaxis_transform(), clip_on=False, **style)
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) * _RUG_ROW * len(rows), high)


def virtual_points(ax: Any, section: Section) -> None:
    """The virtual points on a map."""
    for points, style in _placed(section):
        ax.plot(*points[:, section.axes].T, markeredgecolor="0.15", markeredgewidth=0.4, clip_on=False, **style)


def _placed(section: Section) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """The points and the style of each constraint that has any."""
    posterior, rows = section.posterior, []
    for index, (text, points) in enumerate(zip(posterior.constraints, posterior.virtual_points, strict=True)):
        colour, marker = constraint_style(index)
        style = {"color": colour, "marker": marker, "markersize": 5, "linestyle": "none", "zorder": 6}
        if len(points):
            rows.append((points, style | {"label": f"virtual points of {shortened(text)}"}))
    return rows
