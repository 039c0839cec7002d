"""Plots of how far the constraints hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgp.errors import InputError
from cgp.model.posterior import Posterior
from cgp.plot import layers
from cgp.plot.canvas import Canvas, constraint_style, label, pyplot, shortened
from cgp.plot.section import Section
from cgp.validation import checked

_TICKS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999])


@checked
def probability(
    posterior: Posterior, *, inputs: str | Sequence[str] | None = None, at: Any = None, ax: Any = None
) -> Any:
    """p̂ over the domain: a curve for each constraint along each input, or for two inputs a map of the least.

    The arguments are those of `slices`.
    """
    if not posterior.constraints:
        raise InputError("This model has no constraint whose probability could be plotted.")
    section, target = Section.of(posterior, inputs, at), posterior.report().p_target
    if len(section.axes) == 2:
        return _map(Canvas.of(ax), section, target)
    canvas = Canvas.of(ax, len(section.axes))
    for panel, axis in zip(canvas.panels, section.axes, strict=True):
        points = section.line(axis)
        curves = _clipped(posterior.constraint_probability(points), target).T
        _probability_axis(panel, target)
        for index, (text, curve) in enumerate(zip(posterior.constraints, curves, strict=True)):
            panel.plot(points[:, axis], curve, color=constraint_style(index)[0], label=f"p̂ of {shortened(text)}")
        label(panel, section.name(axis))
    return canvas.finish("probability of holding", section.caption(*([axis] for axis in section.axes)))


@checked
def history(posterior: Posterior, *, ax: Any = None) -> Any:
    """The least p̂ on the candidates against the number of virtual points, for each round of the search."""
    report = posterior.report()
    if not report.history:
        raise InputError("No search ran for this model, so it has no history.")
    canvas, (counts, least) = Canvas.of(ax), np.transpose(report.history)
    (panel,) = canvas.panels
    _probability_axis(panel, report.p_target)
    panel.plot(counts, _clipped(least, report.p_target), ".-", color="#0072b2", label=f"search {report.search!r}")
    panel.xaxis.set_major_locator(pyplot().MaxNLocator(integer=True, min_n_ticks=1))
    label(panel, "virtual points")
    return canvas.finish("least probability of holding")


def _map(canvas: Canvas, section: Section, target: float) -> Any:
    (panel,), (first, second, points) = canvas.panels, section.plane()
    least = section.posterior.constraint_probability(points).min(axis=1).reshape(first.shape)
    short = [each for each in (0.5, 0.9, 0.99) if each < target]
    levels = [0, *short, target, 1 - (1 - target) / 10, 1]
    colours = [*["#8e0152", "#e59ac4", "#f6cfe6", "#fdeaf4"][: len(short) + 1], "#d1e5f0", "#92c5de"]
    filled = panel.contourf(first, second, np.clip(least, 1e-12, 1 - 1e-12), levels, colors=colours)
    name = f"least probability of holding (target {target:g})"
    panel.figure.colorbar(filled, ax=panel, ticks=levels, format="%g", label=name)
    if not section.held(section.axes):
        layers.virtual_points(panel, section)
    label(panel, *map(section.name, section.axes))
    return canvas.finish(caption=section.caption(section.axes))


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
