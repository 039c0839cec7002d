"""Curves of f, or of any operator of it."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.kernels.additive import Additive
from cgp.plot import layers, overlays
from cgp.plot.additive import effects
from cgp.plot.answers import Mark
from cgp.plot.canvas import BLUE, Canvas, group_colour, title
from cgp.plot.interactions import SHOWN_PAIRS, pairs
from cgp.plot.maps import surface
from cgp.plot.rulers import has_log_response, set_log
from cgp.plot.section import MOST_PANELS, Section
from cgp.plot.source import Posterior
from cgp.plot.subject import Subject
from cgp.validation import Seed, check_at_least, checked, generator


@checked
def fit(
    posterior: Posterior,
    of: str = "f",
    *,
    compare: bool = False,
    draws: int | None = None,
    level: float = 0.95,
    band: bool = False,
    mark: Any = None,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """The fit: a curve for one input, a map for two, and slices beyond. Inputs that never vary do not count.

    Each group gets a curve of its own. Under an additive kernel this is `effects`, with `pairs` at order 2. Several
    outputs get a panel each, unless `of` names one.

    Args:
        posterior: A fitted model.
        of: An operator, such as `"D[x0] f"`.
        compare: Also show the fit without its constraints: beside it, or over it on slices and on a single `ax`.
        draws: How many joint draws to show on curves. The default is 5, or none where there are groups.
        level: The probability in each interval.
        band: Also show the band that holds each whole curve at once.
        mark: What `solve`, `maximum`, `minimum`, `failure_probability`, `suggest` or `predict` returned.
        seed: Fixes the draws.
        ax: The axes to draw on, or a list with one for each panel. The default is a new figure.
    """
    if posterior._has_several_outputs and of == "f" and Mark.of(posterior, mark).about == "f":
        return _each_output(posterior, ax, compare=compare, draws=draws, level=level, band=band, mark=mark, seed=seed)
    subject = Subject.checked(posterior, of, level, mark)
    posterior, section = subject.posterior, subject.section(None, None)
    is_a_sum = isinstance(posterior.kernel, Additive) and len(section.axes) > 1
    if is_a_sum and subject.is_f and mark is None and not band:
        if ax is None and posterior.kernel.order > 1:  # type: ignore[attr-defined]
            return _effects_and_pairs(posterior, section, compare=compare, level=level, seed=seed)
        return effects(posterior, compare=compare, level=level, seed=seed, ax=ax)
    if len(section.axes) == 2 and not section.grouping and not band:
        return surface(posterior, of, compare=compare, mark=mark, ax=ax)
    if len(section.axes) > 1 or not compare or (np.size(ax) == 1 and ax is not None):
        return slices(posterior, of, compare=compare, draws=draws, level=level, band=band, mark=mark, seed=seed, ax=ax)
    curves, (axis,) = _Curves.of(subject, section, draws, band, seed), section.axes
    canvas = Canvas.of(ax, 2)
    for panel, (name, model) in zip(canvas.panels, subject.models(compare), strict=True):
        curves.draw(panel, attrs.evolve(section, posterior=model), axis)
        title(panel, name)
    subject.mark.on_curve(canvas.panels[-1], section, axis, level)
    _bounds_and_points(canvas.panels, section, [axis, axis], subject.of)
    return canvas.finish(subject.name, subject.mark.caption(level) + section.caption([axis]))


@checked
def slices(
    posterior: Posterior,
    of: str = "f",
    *,
    inputs: str | Sequence[str] | None = None,
    at: Any = None,
    compare: bool = False,
    draws: int | None = None,
    level: float = 0.95,
    band: bool = False,
    mark: Any = None,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """One curve along each input for each group, with the others held fixed. The other arguments are those of `fit`.

    Args:
        inputs: The names of the inputs to draw along. The default is all numbers that vary, or the 24 strongest.
        at: Where the others are held: a point, or `{"name": value}`. The default is the median of the data.
    """
    subject = Subject.checked(posterior, of, level, mark)
    posterior, section = subject.posterior, subject.section(inputs, at)
    if inputs is None and ax is None and len(section.axes) > MOST_PANELS:
        section = section.strongest(MOST_PANELS)
    curves = _Curves.of(subject, section, draws, band, seed)
    canvas, free = Canvas.of(ax, len(section.axes)), posterior.unconstrained() if compare else None
    for panel, axis in zip(canvas.panels, section.axes, strict=True):
        curves.draw(panel, section, axis, free)
        subject.mark.on_curve(panel, section, axis, level)
    _bounds_and_points(canvas.panels, section, section.axes, subject.of)
    caption = subject.mark.caption(level) + section.caption(*([axis] for axis in section.axes))
    return canvas.finish(subject.name, caption)


def _effects_and_pairs(posterior: Posterior, section: Section, **options: Any) -> Any:
    count, maps = min(len(section.space.free), MOST_PANELS), min(math.comb(len(section.axes), 2), SHOWN_PAIRS)
    canvas = Canvas.of(None, count + maps, share_y=False)
    first, *others = canvas.panels[:count]
    for panel in others:
        panel.sharey(first)
    effects(posterior, ax=canvas.panels[:count], **options)
    pairs(posterior, ax=canvas.panels[count:])
    first.get_legend().remove()
    return canvas.finish(caption=["Each input's effect, averaged over the others; and the strongest pairs"])


def _each_output(posterior: Posterior, ax: Any, **options: Any) -> Any:
    """A curve or a map of the mean for each."""
    axes = Section.of(posterior, None, {}).axes
    if len(axes) > 2 or (len(axes) == 2 and (options["compare"] or options["band"] or posterior.levels)):
        raise InputError(f"This plot has several panels for each output. Name one, as in of={posterior.outputs[0]!r}.")
    canvas = Canvas.of(ax, len(posterior.outputs), share_y=False)
    for panel, name in zip(canvas.panels, posterior.outputs, strict=True):
        fit(posterior, name, ax=panel, **options)
        if legend := panel.get_legend():
            legend.remove()
    return canvas.finish()


@attrs.frozen(eq=False)
class _Curves:
    """What each panel shows of each group."""

    subject: Subject
    draws: int
    band: bool
    rng: np.random.Generator

    @classmethod
    def of(cls, subject: Subject, section: Section, draws: int | None, band: bool, seed: Seed) -> "_Curves":
        draws = (0 if section.grouping else 5) if draws is None else draws
        check_at_least("draws", draws, 0)
        return cls(subject, draws, band, generator(seed))

    def draw(self, ax: Any, section: Section, axis: int, free: Posterior | None = None) -> None:
        """`free` is a model to outline over the curves."""
        posterior, of, level = section.posterior, self.subject.of, self.subject.level
        is_smooth = not section.rulers[axis].coding.levels
        section.rulers[axis].lay_out(ax)
        if self.subject.is_f and has_log_response(posterior) and ax.get_yscale() != "log":
            set_log(ax, "y")
        for index, (name, group) in enumerate(section.by_group().items()):
            colour, points = group_colour(index) if name else BLUE, group.line(axis)
            x, prediction = group.shown(points, axis), posterior.predict(points, of)
            layer = layers.band if is_smooth else layers.bars
            layer(ax, x, prediction.mean, prediction.interval(level), level, colour, name)
            if self.band:
                layers.whole_band(ax, x, posterior.band(points, level, of, seed=self.rng), level, colour)
            if self.draws and is_smooth:
                layers.paths(ax, x, posterior.sample(points, self.draws, of, seed=self.rng), colour)
            if self.subject.is_f:
                layers.measurements(ax, group, axis, colour if name else "black")
            if free is not None:
                outlined = free.predict(points, of)
                layers.outline(ax, x, outlined.mean, outlined.interval(level))
        overlays.on_curve(ax, section, axis, of)


def _bounds_and_points(panels: list[Any], section: Section, axes: list[int], of: str) -> None:
    """The layers that depend on the range of the curves, and so come last."""
    layers.trim_log_axis(panels)
    for panel, axis in zip(panels, axes, strict=True):
        for group in section.by_group().values():
            points = group.line(axis)
            layers.bounds(panel, group.shown(points, axis), section.posterior.bounds(points, of))
    # With several inputs, hardly a virtual point lies on the slice.
    if not section.held(axes[-1:]):
        layers.rug(panels[-1], section, axes[-1])
