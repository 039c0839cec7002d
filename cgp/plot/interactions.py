"""What pairs of inputs do together, beyond what each does by itself."""

import itertools
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.plot.canvas import LITERAL, Canvas
from cgp.plot.maps import lay_out
from cgp.plot.section import Section
from cgp.plot.source import Posterior
from cgp.plot.subject import Subject
from cgp.validation import checked

SHOWN_PAIRS = 3
_RANKED_INPUTS = 12
"""Only the strongest are paired, since an input without an effect seldom interacts."""
_ON_A_TRIAL_SIDE, _ON_A_SIDE = 6, 30
_SHADES = 13


@checked
def pairs(posterior: Posterior, of: str = "f", *, at: Any = None, ax: Any = None) -> Any:
    """Maps of the three strongest interactions, or of one for each `ax`. The arguments are those of `slices`.

    An interaction is the mean over two inputs, less its average along each of them. It is 0 where their effects add.
    """
    subject = Subject.checked(posterior, of, 0.95)
    whole = attrs.evolve(subject.section(None, at), grouping=[])
    if len(whole.space.smooth) < 2:
        raise InputError("An interaction needs two inputs that hold numbers.")
    axes = sorted(whole.strongest(_RANKED_INPUTS).axes)
    planes = [attrs.evolve(whole, axes=list(pair)) for pair in itertools.combinations(axes, 2)]
    planes.sort(key=lambda plane: -_interaction(plane, subject.of, _ON_A_TRIAL_SIDE)[2].std())
    planes = planes[: SHOWN_PAIRS if ax is None else int(np.size(ax))]
    canvas, maps = (
        Canvas.of(ax, len(planes), share_y=False),
        [_interaction(each, subject.of, _ON_A_SIDE) for each in planes],
    )
    reach = max(np.abs(values).max() for *_, values in maps) or 1.0
    for panel, plane, found in zip(canvas.panels, planes, maps, strict=True):
        lay_out(panel, plane)
        filled = panel.contourf(*found, levels=np.linspace(-reach, reach, _SHADES + 1), cmap="RdBu_r")
    bar = panel.figure.colorbar(filled, ax=panel, format="{x:.2g}")
    bar.set_label(f"interaction in {subject.name}", **LITERAL)
    return canvas.finish(caption=whole.caption(*(plane.axes for plane in planes)))


def _interaction(plane: Section, of: str, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second, points = plane.plane(steps)
    values = plane.posterior.predict(points, of).mean.reshape(first.shape)
    values -= values.mean(axis=0)
    return first, second, values - values.mean(axis=1, keepdims=True)
