"""Maps of f, or of any operator of it, over two inputs."""

from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.plot import layers, overlays
from cgp.plot.canvas import LITERAL, Canvas, pyplot, title
from cgp.plot.rulers import has_log_response
from cgp.plot.section import Section
from cgp.plot.source import Posterior
from cgp.plot.subject import Subject
from cgp.validation import checked

_COLOUR_MAPS = {"mean": "viridis", "std": "Purples"}
_SHADES = 14
_LEVEL_OF_A_MARK = 0.95


@checked
def surface(
    posterior: Posterior,
    of: str = "f",
    *,
    inputs: Sequence[str] | None = None,
    at: Any = None,
    show: Literal["mean", "std", "both"] | None = None,
    compare: bool = False,
    mark: Any = None,
    ax: Any = None,
) -> Any:
    """Maps over two inputs. The other arguments are those of `slices`, but a map shows one group.

    Args:
        inputs: The names of the two inputs. The default is the first two numbers that vary.
        show: The mean, the standard deviation, or both. The default is both, or the mean alone on a given `ax`.
    """
    subject = Subject.checked(posterior, of, _LEVEL_OF_A_MARK, mark)
    posterior, whole = subject.posterior, subject.section(inputs, at)
    axes = whole.space.smooth[:2] if inputs is None and len(whole.axes) != 2 else whole.axes
    if len(axes) != 2 or set(axes) & set(whole.space.grouping):
        numbers = len(set(axes) - set(whole.space.grouping))
        raise InputError(f"A surface needs two inputs that hold numbers, not {numbers}. Use cgp.plot.slices.")
    section, shown = attrs.evolve(whole, axes=axes, grouping=[]), show or ("both" if ax is None else "mean")
    statistics, models = ["mean", "std"] if shown == "both" else [shown], subject.models(compare)
    first, second, points = section.plane()
    predictions = [model.predict(points, subject.of) for _, model in models]
    count = len(statistics) * len(models)
    canvas = Canvas.of(ax, count, min(count, 2), share_y=False)
    for statistic, panels in zip(statistics, np.reshape(canvas.panels, (len(statistics), -1)), strict=True):
        maps = np.array([getattr(prediction, statistic).reshape(first.shape) for prediction in predictions])
        shading = _shading(maps, is_log=subject.is_f and has_log_response(posterior))
        for panel, values, (name, _) in zip(panels, maps, models, strict=True):
            lay_out(panel, section)
            filled = panel.contourf(first, second, values, **shading, cmap=_COLOUR_MAPS[statistic])
            _sites(panel, section, filled if statistic == "mean" and subject.is_f else None)
            overlays.on_map(panel, section)
            title(panel, name)
        subject.mark.on_map(panels[-1], section, predictions[-1].mean.reshape(first.shape), subject.level)
        if statistic == statistics[-1] and not section.held(section.axes):
            layers.virtual_points(panels[-1], section)
        bar = panels[0].figure.colorbar(filled, ax=list(panels))
        if "norm" in shading:
            from cgp.plot.ticks import in_plain_numbers

            in_plain_numbers(bar.ax.yaxis)
        bar.set_label(f"{'mean' if statistic == 'mean' else 'standard deviation'} of {subject.name}", **LITERAL)
    return canvas.finish(caption=subject.mark.caption(subject.level) + section.caption(section.axes))


def lay_out(ax: Any, section: Section) -> None:
    """Give a map its two inputs."""
    for side, axis in zip("xy", section.axes, strict=True):
        section.rulers[axis].lay_out(ax, side)


def _shading(maps: np.ndarray, is_log: bool) -> dict[str, Any]:
    low, high = maps.min(), maps.max()
    if is_log and 0 < low < high:
        return {"levels": np.geomspace(low * 0.999, high * 1.001, _SHADES + 1), "norm": "log"}
    return {"levels": pyplot().MaxNLocator(_SHADES).tick_values(low, high)}


def _sites(ax: Any, section: Section, scale: Any) -> None:
    """Where the data lie on a map. Given its colour `scale`, they show their values too."""
    rows = section.rows
    near = section.nearness(rows.X, section.axes) > 0.3
    if near.any():
        x, y = (section.shown(rows.X[near], axis) for axis in section.axes)
        colours = {"c": "white"} if scale is None else {"c": rows.y[near], "cmap": scale.cmap, "norm": scale.norm}
        size, edge = (34, 0.7) if len(x) < 150 else (12, 0.7) if len(x) < 1000 else (4, 0.2)
        style = {"s": size, "edgecolors": "black", "linewidths": edge}
        ax.scatter(x, y, **colours, **style, clip_on=False, zorder=7)
        ax.scatter([], [], c="white", **style, label=rows.name + " near the plane" * bool(section.held(section.axes)))
        layers.limits(ax, x, y, rows.censored[near], 4 * size, np.zeros((len(x), 3)))
        layers.outliers(ax, x[rows.is_outlier[near]], y[rows.is_outlier[near]])
