"""What goes on one panel: a band, draws, bounds, data and virtual points."""

from typing import Any

import numpy as np

from cgp.plot.canvas import BLUE, RED, constraint_style, shortened
from cgp.plot.section import Section

_RUG_ROW = 0.03
"""The height of one constraint's row of virtual points, as a share of the panel."""
_MEAN = 4
"""The layer on which a mean is drawn."""
_FEW_ROWS = 60
_MOST_RUGS = 6
_DEEPEST = 30
"""A log axis goes no further below the means and the data than by this factor."""


def band(ax: Any, x: np.ndarray, mean: np.ndarray, ends: Any, level: float, colour: str = BLUE, name: str = "") -> None:
    """The mean and its interval. The curve of a group has that group's name."""
    ax.plot(x, mean, color=colour, linewidth=1.8, zorder=_MEAN, label=shortened(name) or "mean")
    ax.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0, label=f"{100 * level:g}% interval")


def bars(ax: Any, x: np.ndarray, mean: np.ndarray, ends: Any, level: float, colour: str = BLUE, name: str = "") -> None:
    """The same for groups, between which there is nothing to draw."""
    ax.plot(x, mean, "_", color=colour, markersize=18, markeredgewidth=2, zorder=_MEAN, label=shortened(name) or "mean")
    ax.vlines(x, *ends, color=colour, alpha=0.25, linewidth=10, label=f"{100 * level:g}% interval")


def whole_band(ax: Any, x: np.ndarray, ends: Any, level: float, colour: str) -> None:
    """The band that holds the whole curve at once."""
    lines = ax.plot(x, np.transpose(ends), color=colour, linewidth=1, linestyle="--")
    lines[0].set_label(f"{100 * level:g}% band for the whole curve")


def outline(ax: Any, x: np.ndarray, mean: np.ndarray, ends: Any) -> None:
    """The unconstrained mean and interval, as lines that leave the band beneath them visible."""
    ax.plot(x, mean, color="0.35", linewidth=1.2, linestyle="-.", label="unconstrained mean")
    ax.plot(x, np.transpose(ends), color="0.35", linewidth=1, linestyle=":")[0].set_label("unconstrained interval")


def paths(ax: Any, x: np.ndarray, draws: np.ndarray, colour: str) -> None:
    """Joint draws."""
    if len(draws):
        ax.plot(x, draws.T, color=colour, linewidth=0.6, alpha=0.55)[0].set_label("draws")


def bounds(ax: Any, x: np.ndarray, sides: tuple[np.ndarray, np.ndarray]) -> None:
    """The bounds that come near what is already drawn. A distant one would flatten the rest."""
    low, high = ax.dataLim.intervaly
    for side in sides:
        near = (side >= low - (high - low) / 2) & (side <= high + (high - low) / 2)
        near &= (side > 0) | (ax.get_yscale() != "log")
        if near.any():
            ax.plot(x, np.where(near, side, np.nan), color=RED, linewidth=1.2, linestyle="--", label="bound")


def trim_log_axis(panels: list[Any]) -> None:
    """Cut off a band that nears 0, which would take up most of a log axis."""
    if panels[0].get_yscale() != "log":
        return
    means = [line.get_ydata() for ax in panels for line in ax.lines if line.get_zorder() == _MEAN]
    dots = [np.asarray(each.get_offsets())[:, 1] for ax in panels for each in ax.collections]
    values = np.concatenate([*means, *dots])
    floor = values[values > 0].min(initial=np.inf) / _DEEPEST
    top = max(ax.dataLim.y1 for ax in panels)
    for ax in panels:
        if ax.get_ylim()[0] < floor < ax.get_ylim()[1]:
            ax.set_ylim(floor, top * (top / floor) ** 0.05)


def measurements(ax: Any, section: Section, axis: int, colour: str) -> None:
    """The data of the section's group against one input, fainter the farther they lie from the slice."""
    from matplotlib.colors import to_rgba_array

    rows = section.rows
    own = section.is_in_its_group(rows.X, [axis])
    if not own.any():
        return
    x, y, is_few = section.shown(rows.X[own], axis), rows.y[own], len(rows.y) <= _FEW_ROWS
    size, nearness = 22 if is_few else 9 if len(rows.y) < 1000 else 3, section.nearness(rows.X[own], [axis])
    censored, sizes, colours = rows.censored[own], size * rows.sizes[own], to_rgba_array(colour, nearness)
    exact, layer = censored == 0, 5 if is_few else 0.9
    if nearness.min() < 1:
        ax.scatter(x[exact], y[exact], sizes[exact], "0.85", linewidths=0, zorder=0.5, label="data far from the slice")
    ax.scatter(x[exact], y[exact], sizes[exact], colours[exact], linewidths=0, zorder=layer)
    limits(ax, x, y, censored, 1.5 * size, colours)
    ax.scatter([], [], size, "black", linewidths=0, label=rows.name)
    outliers(ax, x[rows.is_outlier[own]], y[rows.is_outlier[own]])


def limits(ax: Any, x: np.ndarray, y: np.ndarray, censored: np.ndarray, size: float, colours: np.ndarray) -> None:
    """Censored rows, as open triangles that point to where their readings lay."""
    for side, marker, where in ((-1, "v", "below"), (1, "^", "above")):
        if (rows := censored == side).any():
            ax.scatter(
                x[rows], y[rows], size, "none", marker=marker, edgecolors=colours[rows], linewidths=0.9, zorder=7.5
            )
            ax.scatter([], [], size, "none", marker=marker, edgecolors="black", label=f"reading {where} this limit")


def outliers(ax: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Rings around rows that do not fit the rest."""
    if len(x):
        ax.scatter(x, y, 110, "none", edgecolors=RED, linewidths=1.3, zorder=8, label="outliers")


def rug(ax: Any, section: Section, axis: int) -> None:
    """The virtual points along the foot of the panel, in one row for each constraint."""
    rows = _placed(section)[:_MOST_RUGS]
    for row, (points, style) in enumerate(rows):
        heights = np.full(len(points), _RUG_ROW * (row + 0.8))
        ax.plot(section.shown(points, axis), heights, transform=ax.get_xaxis_transform(), clip_on=False, **style)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    ax.set_ylim(scale.inverted().transform([low - (high - low) * _RUG_ROW * len(rows), high]))


def virtual_points(ax: Any, section: Section) -> None:
    """The virtual points on a map."""
    for points, style in _placed(section):
        coordinates = (section.shown(points, axis) for axis in section.axes)
        ax.plot(*coordinates, markeredgecolor="0.15", markeredgewidth=0.4, clip_on=False, **style)


def _placed(section: Section) -> list[tuple[np.ndarray, dict[str, Any]]]:
    """The points and the style of each inequality that has any. Those of an equation would only hide the fit."""
    posterior, rows = section.posterior, []
    for index, (status, points) in enumerate(
        zip(posterior.report().constraints, posterior.virtual_points, strict=True)
    ):
        colour, marker = constraint_style(index)
        style = {"color": colour, "marker": marker, "markersize": 5, "linestyle": "none", "zorder": 6}
        if len(points) and status.residual is None:
            rows.append((points, style | {"label": f"virtual points of {shortened(status.text)}"}))
    return rows
