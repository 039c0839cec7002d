"""Plots of f, or of any operator of it."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from cgp.errors import InputError
from cgp.model.posterior import Posterior
from cgp.plot import layers
from cgp.plot.canvas import LITERAL, Canvas, label, pyplot, shortened
from cgp.plot.section import Section
from cgp.validation import Seed, check_at_least, check_fraction, checked, generator

_COLOUR_MAPS = {"mean": "viridis", "std": "Purples"}


@checked
def fit(
    posterior: Posterior,
    of: str = "f",
    *,
    compare: bool = False,
    draws: int = 5,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """The fit: a curve for one input, a map for two, and slices beyond. Inputs that never vary do not count.

    Args:
        posterior: A fitted model.
        of: An operator, such as `"D[x0] f"`.
        compare: Also show the fit without its constraints: beside it, or over it on slices and on a single `ax`.
        draws: How many joint draws to show on curves.
        level: The probability that the band holds.
        seed: Fixes the draws.
        ax: The axes to draw on, or a list with one for each panel. The default is a new figure.
    """
    section = Section.of(posterior)
    if len(section.axes) == 2:
        return surface(posterior, of, compare=compare, ax=ax)
    if len(section.axes) > 2 or not compare or (np.size(ax) == 1 and ax is not None):
        return slices(posterior, of, compare=compare, draws=draws, level=level, seed=seed, ax=ax)
    _check(posterior, of, draws, level)
    canvas, rng, (axis,) = Canvas.of(ax, 2), generator(seed), section.axes
    for panel, (title, model) in zip(canvas.panels, _models(posterior, compare), strict=True):
        _curve(panel, Section.of(model), axis, of, draws, level, rng)
        label(panel, section.name(axis), title=title)
    _bounds_and_points(canvas.panels, section, [axis, axis], of)
    return canvas.finish(_name(posterior, of))


@checked
def slices(
    posterior: Posterior,
    of: str = "f",
    *,
    inputs: str | Sequence[str] | None = None,
    at: Any = None,
    compare: bool = False,
    draws: int = 5,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """One curve along each input, with the others held fixed. The other arguments are those of `fit`.

    Args:
        inputs: The names of the inputs to draw along. The default is all that vary.
        at: Where the others are held: a point, or `{"name": value}`. The default is the median of the data.
    """
    _check(posterior, of, draws, level)
    section, rng = Section.of(posterior, inputs, at), generator(seed)
    canvas, free = Canvas.of(ax, len(section.axes)), posterior.unconstrained() if compare else None
    for panel, axis in zip(canvas.panels, section.axes, strict=True):
        _curve(panel, section, axis, of, draws, level, rng)
        if free is not None:
            points = section.line(axis)
            layers.outline(panel, points[:, axis], free.predict(points, of), level)
        label(panel, section.name(axis))
    _bounds_and_points(canvas.panels, section, section.axes, of)
    return canvas.finish(_name(posterior, of), section.caption(*([axis] for axis in section.axes)))


@checked
def surface(
    posterior: Posterior,
    of: str = "f",
    *,
    inputs: Sequence[str] | None = None,
    at: Any = None,
    show: Literal["mean", "std", "both"] | None = None,
    compare: bool = False,
    ax: Any = None,
) -> Any:
    """Maps over two inputs. The other arguments are those of `slices`.

    Args:
        inputs: The names of the two inputs. The default is the first two that vary.
        show: The mean, the standard deviation, or both. The default is both, or the mean alone on a given `ax`.
    """
    whole = Section.of(posterior, inputs, at)
    section = Section(posterior, whole.axes[:2], whole.anchor) if inputs is None else whole
    if len(section.axes) != 2:
        raise InputError(f"A surface needs two inputs, not {len(section.axes)}. Use cgp.plot.slices.")
    shown = show or ("both" if ax is None else "mean")
    statistics, models = ["mean", "std"] if shown == "both" else [shown], _models(posterior, compare)
    first, second, points = section.plane()
    predictions = [model.predict(points, of) for _, model in models]
    count = len(statistics) * len(models)
    canvas = Canvas.of(ax, count, min(count, 2), share_y=False)
    for statistic, panels in zip(statistics, np.reshape(canvas.panels, (len(statistics), -1)), strict=True):
        maps = [getattr(prediction, statistic).reshape(first.shape) for prediction in predictions]
        levels = pyplot().MaxNLocator(14).tick_values(np.min(maps), np.max(maps))
        for panel, values, (title, model) in zip(panels, maps, models, strict=True):
            filled = panel.contourf(first, second, values, levels, cmap=_COLOUR_MAPS[statistic])
            _sites(panel, section, filled if statistic == "mean" and _is_f(posterior, of) else None)
            if model is posterior and statistic == statistics[-1] and not section.held(section.axes):
                layers.virtual_points(panel, section)
            label(panel, section.name(section.axes[0]), section.name(section.axes[1]), title)
        bar = panels[0].figure.colorbar(filled, ax=list(panels))
        bar.set_label(f"{'mean' if statistic == 'mean' else 'standard deviation'} of {_name(posterior, of)}", **LITERAL)
    return canvas.finish(caption=section.caption(section.axes))


def _check(posterior: Posterior, of: str, draws: int, level: float) -> None:
    """Fail before a figure is opened."""
    check_at_least("draws", draws, 0)
    check_fraction("level", level)
    posterior.bounds(posterior.domain[:, :1].T, of)


def _models(posterior: Posterior, compare: bool) -> list[tuple[str, Posterior]]:
    """The title and the model of each panel."""
    return [("unconstrained", posterior.unconstrained()), ("constrained", posterior)] if compare else [("", posterior)]


def _curve(ax: Any, section: Section, axis: int, of: str, draws: int, level: float, rng: np.random.Generator) -> None:
    posterior, points = section.posterior, section.line(axis)
    layers.band(ax, points[:, axis], posterior.predict(points, of), level)
    if draws:
        layers.paths(ax, points[:, axis], posterior.sample(points, draws, of, seed=rng))
    if _is_f(posterior, of):
        layers.measurements(ax, section, axis)


def _bounds_and_points(panels: list[Any], section: Section, axes: list[int], of: str) -> None:
    """The layers that depend on the range of the curves, and so come last."""
    for panel, axis in zip(panels, axes, strict=True):
        points = section.line(axis)
        layers.bounds(panel, points[:, axis], section.posterior.bounds(points, of))
    # With several inputs, hardly a virtual point lies on the slice.
    if not section.held(axes[-1:]):
        layers.rug(panels[-1], section, axes[-1])


def _sites(ax: Any, section: Section, scale: Any) -> None:
    """Where the data lie on a map. Given its colour `scale`, they show their values too."""
    X, y = section.posterior.data
    near = section.nearness(X, section.axes) > 0.3
    if near.any():
        colours = {"c": "white"} if scale is None else {"c": y[near], "cmap": scale.cmap, "norm": scale.norm}
        style = {"s": 34 if near.sum() < 150 else 12, "edgecolors": "black", "linewidths": 0.7}
        ax.scatter(*X[near][:, section.axes].T, **colours, **style, clip_on=False, zorder=7)
        ax.scatter([], [], c="white", **style, label="data near the plane" if section.held(section.axes) else "data")


def _is_f(posterior: Posterior, of: str) -> bool:
    return of.strip(" `") in ("f", posterior.response)


def _name(posterior: Posterior, of: str) -> str:
    return posterior.response if _is_f(posterior, of) else shortened(of)
