"""The main effect of each input, which is all there is to an additive model."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp.kernels.additive import Additive
from cgp.parallel import single_threaded
from cgp.plot import layers
from cgp.plot.canvas import Canvas
from cgp.plot.section import MOST_PANELS, Section
from cgp.plot.source import Posterior
from cgp.plot.subject import Subject
from cgp.validation import Seed, checked, generator

_ON_A_LINE = 100
_LINES, _ON_EACH_OF_MANY_LINES = 16, 40
"""Where inputs interact, an effect is the average of so many lines, each through a row of the data."""
_TICKS_OF_DATA = 200
_Effect = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Places on the page, the mean effect there, and the ends of its interval."""


@checked
def effects(
    posterior: Posterior,
    of: str = "f",
    *,
    inputs: str | Sequence[str] | None = None,
    at: Any = None,
    compare: bool = False,
    level: float = 0.95,
    seed: Seed = 0,
    ax: Any = None,
) -> Any:
    """Each input's effect with its interval: f along that input, less its average along that line.

    Where inputs interact, it is averaged over the values that the others have in the data, unless `at` holds them.
    The arguments are those of `slices`.

    Args:
        inputs: The names of the inputs. The default is the strongest 24, or one for each `ax`, the strongest first.
    """
    subject, rng = Subject.checked(posterior, of, level), generator(seed)
    posterior, section = subject.posterior, attrs.evolve(subject.section(inputs, at), grouping=[])
    if inputs is None:
        section = attrs.evolve(section, axes=section.space.free or section.axes)
        section = section.strongest(MOST_PANELS if ax is None else int(np.size(ax)))
    held = list(posterior._space.read(at))
    fitted = _effects(section, held, of, level, rng)
    free = _effects(attrs.evolve(section, posterior=posterior.unconstrained()), held, of, level, rng) if compare else {}
    if inputs is None:
        section = attrs.evolve(section, axes=sorted(section.axes, key=lambda axis: -fitted[axis][1].std()))
    canvas = Canvas.of(ax, len(section.axes))
    for panel, axis in zip(canvas.panels, section.axes, strict=True):
        ruler = section.rulers[axis]
        ruler.lay_out(panel)
        panel.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        layer = layers.bars if ruler.coding.levels else layers.band
        layer(panel, *fitted[axis], level)
        if compare:
            layers.outline(panel, *free[axis])
        x = section.shown(section.rows.X[:: 1 + len(section.rows.X) // _TICKS_OF_DATA], axis)
        panel.plot(x, np.zeros(len(x)), "|", color="0.3", alpha=0.4, transform=panel.get_xaxis_transform())
    averaged = {axis: _partners(section, axis, held) for axis in section.axes}
    caption = section.caption(*([axis, *_apart_from(posterior, axis), *averaged[axis]] for axis in section.axes))
    caption += ["Each effect is averaged over the other inputs."] * any(averaged.values())
    return canvas.finish(f"effect on {subject.name}", caption)


def _effects(section: Section, held: list[int], of: str, level: float, rng: np.random.Generator) -> dict[int, _Effect]:
    found, rows = {}, np.clip(section.rows.X, *section.space.box.T)
    rows = rows[rng.permutation(len(rows))[:_LINES]]
    with single_threaded():
        curves = section.posterior._asked(of).drawn(rng)
        for axis in section.axes:
            partners = _partners(section, axis, held)
            line = section.even_line(axis, _ON_EACH_OF_MANY_LINES if partners else _ON_A_LINE)
            lines = np.tile(np.asarray(line), (len(rows) if partners else 1, 1, 1))
            if partners:
                lines[..., partners] = rows[:, None, partners]
            values = curves.at(np.vstack(list(lines))).reshape(-1, len(lines), len(line)).mean(axis=1)
            values -= values.mean(axis=1, keepdims=True)
            ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            found[axis] = section.shown(line, axis), values.mean(axis=0), ends
    return found


def _partners(section: Section, axis: int, held: list[int]) -> list[int]:
    """The inputs over which this one's effect is averaged."""
    fixed = {axis, *held, *_apart_from(section.posterior, axis)}
    return [other for other in section.space.free if other not in fixed] if len(section.rows.X) else []


def _apart_from(posterior: Posterior, axis: int) -> list[int]:
    """The numbers that share no term of the kernel with this input, and so do not bear on its effect."""
    kernel, numbers = posterior.kernel, [i for i, name in enumerate(posterior.inputs) if name not in posterior.levels]
    if not isinstance(kernel, Additive) or kernel.order > 1 or axis not in numbers:
        return []
    partners = {numbers[i] for group in kernel.groups or () if numbers.index(axis) in group for i in group}
    return [other for other in numbers if other not in partners]
