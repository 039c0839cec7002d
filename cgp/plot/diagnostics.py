"""Plots of how far the constraints hold."""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any

import numpy as np

from cgp.errors import InputError
from cgp.plot import layers
from cgp.plot.canvas import BLUE, Canvas, constraint_style, pyplot, shortened
from cgp.plot.maps import lay_out
from cgp.plot.section import MOST_PANELS, Section
from cgp.plot.source import Posterior
from cgp.validation import checked

_TICKS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999])


@checked
def probability(
    posterior: Posterior, *, inputs: str | Sequence[str] | None = None, at: Any = None, ax: Any = None
) -> Any:
    """p̂ over the domain: a curve for each constraint along each input, or for two inputs a map of the least.

    The arguments are those of `slices`. Where there are groups, it is that of the group in which it is least.
    """
    if not posterior.constraints:
        raise InputError("This model has no constraint whose probability could be plotted.")
    section, report = Section.of(posterior, inputs, posterior._space.read(at)), posterior.report()
    if len(section.axes) == 2 and not set(section.axes) & set(section.space.grouping):
        return _map(Canvas.of(ax), section, report.p_target)
    if inputs is None and ax is None and len(section.axes) > MOST_PANELS:
        section = section.strongest(MOST_PANELS)
    canvas, everywhere = Canvas.of(ax, len(section.axes)), _everywhere(posterior)
    for panel, axis in zip(canvas.panels, section.axes, strict=True):
        x, curves = section.shown(section.line(axis), axis), _least(section, methodcaller("line", axis))
        section.rulers[axis].lay_out(panel)
        _probability_axis(panel, report.p_target)
        if everywhere:
            panel.plot(x, _clipped(np.ones(len(x)), report.p_target), color=BLUE, linewidth=3, label=everywhere)
        for index, (status, curve) in enumerate(zip(report.constraints, curves.T, strict=True)):
            if not status.everywhere:
                style = {"color": constraint_style(index)[0], "label": f"p̂ of {shortened(status.text)}"}
                panel.plot(x, _clipped(curve, report.p_target), **style)
    return canvas.finish("probability of holding", section.caption(*([axis] for axis in section.axes)))


@checked
def history(posterior: Posterior, *, ax: Any = None) -> Any:
    """The least p̂ on the candidates against the number of virtual points, for each round of the search.

    Constraints that hold everywhere needed no search: they stand at the top, with no virtual points.
    """
    report, everywhere = posterior.report(), _everywhere(posterior)
    was_searched = bool(report.history) and not all(status.everywhere for status in report.constraints)
    if not was_searched and not everywhere:
        raise InputError("No search ran for this model, so it has no history.")
    canvas = Canvas.of(ax)
    (panel,) = canvas.panels
    _probability_axis(panel, report.p_target)
    if everywhere:
        panel.plot([0], _clipped(np.ones(1), report.p_target), "*", color=BLUE, markersize=14, label=everywhere)
    if was_searched:
        counts, least = np.transpose(report.history)
        panel.plot(counts, _clipped(least, report.p_target), ".-", color=BLUE, label=f"search {report.search!r}")
    panel.xaxis.set_major_locator(pyplot().MaxNLocator(integer=True, min_n_ticks=1))
    panel.set_xlabel("virtual points")
    return canvas.finish("least probability of holding", ["No search was needed"] * (not was_searched))


def _everywhere(posterior: Posterior) -> str:
    """The legend's entry for the constraints that hold everywhere, if any do."""
    texts = [status.text for status in posterior.report().constraints if status.everywhere]
    return f"holds everywhere: {shortened('; '.join(texts))}" if texts else ""


def _least(section: Section, points_of: Callable[[Section], np.ndarray]) -> np.ndarray:
    """p̂ of each constraint at each point, in the group where it is least."""
    if all(status.everywhere for status in section.posterior.report().constraints):
        return np.ones((len(points_of(section)), len(section.posterior.constraints)))
    groups = section.by_group().values()
    return np.min([section.posterior.constraint_probability(points_of(group)) for group in groups], axis=0)


def _map(canvas: Canvas, section: Section, target: float) -> Any:
    (panel,), (first, second, _) = canvas.panels, section.plane()
    least = _least(section, lambda group: group.plane()[2]).min(axis=1).reshape(first.shape)
    lay_out(panel, section)
    short = [each for each in (0.5, 0.9, 0.99) if each < target]
    levels = [0, *short, target, 1 - (1 - target) / 10, 1]
    colours = [*["#8e0152", "#e59ac4", "#f6cfe6", "#fdeaf4"][: len(short) + 1], "#d1e5f0", "#92c5de"]
    filled = panel.contourf(first, second, np.clip(least, 1e-12, 1 - 1e-12), levels, colors=colours)
    name = f"least probability of holding (target {target:g})"
    panel.figure.colorbar(filled, ax=panel, ticks=levels, format="%g", label=name)
    if not section.held(section.axes):
        layers.virtual_points(panel, section)
    everywhere = _everywhere(section.posterior)
    return canvas.finish(caption=[f"{everywhere}."] * bool(everywhere) + section.caption(section.axes))


def _clipped(probabilities: np.ndarray, target: float) -> np.ndarray:
    """0 and 1 have no place on a logit scale."""
    return np.clip(probabilities, _TICKS[0], 1 - (1 - target) / 100)


def _probability_axis(ax: Any, target: float) -> None:
    """A logit scale, on which 0.9, 0.99 and 0.999 lie evenly apart, and a line at the target."""
    plt = pyplot()
    ax.set_yscale("logit")
    ax.yaxis.set_major_locator(plt.FixedLocator(_TICKS))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(plt.NullLocator())
    ax.grid(axis="y", color="0.9")
    ax.plot([0, 1], [target] * 2, "--", color="0.3", linewidth=1, transform=ax.get_yaxis_transform(), label="target")
