"""Figures, axes, labels and legends. matplotlib is imported only when a figure is needed."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cgp.errors import CGPError, InputError, InputTypeError

LITERAL = {"parse_math": False, "usetex": False}
"""Text properties under which a name such as "cost ($) in $k" is drawn as written."""
BLUE, RED = "#0072b2", "#b2182b"
_COLOURS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a")
_GROUP_COLOURS = (BLUE, *_COLOURS, "#8c564b", "#7f7f7f", "#999933")
_MARKERS = "^vDsP<>"


def pyplot() -> Any:
    """`matplotlib.pyplot`, or an error that says how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise CGPError("Plots need matplotlib, the extra 'plot' of constrained-gp: pip install matplotlib") from error
    return matplotlib.pyplot


def constraint_style(index: int) -> tuple[str, str]:
    """The colour and the marker that a constraint has in every plot."""
    return _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]


def group_colour(index: int) -> str:
    """The colour that a group has in every plot."""
    return _GROUP_COLOURS[index % len(_GROUP_COLOURS)]


def shortened(text: str, most: int = 60) -> str:
    """A text on one line, short enough for a legend."""
    line = " ".join(text.split())
    return line if len(line) <= most else f"{line[: most - 3]}..."


def title(ax: Any, text: str) -> None:
    """Name a panel, if there is a name."""
    if text:
        ax.set_title(text, fontsize="medium", **LITERAL)


def write_beside(ax: Any, x: float, y: float, text: str, colour: str, coordinates: Any = "data") -> None:
    """A text by a mark, clear of the other texts and, where it can be, of the curves and the data."""
    from cgp.plot.labels import beside

    beside(ax, x, y, text, coordinates, color=colour, **LITERAL)


def write_on_line(ax: Any, x: float, text: str, colour: str) -> None:
    """A short text on an upright line, clear of the other texts."""
    from cgp.plot.labels import on_upright_line

    on_upright_line(ax, x, text, color=colour, **LITERAL)


@attrs.frozen
class Canvas:
    """The panels of one plot."""

    panels: list[Any]
    own: bool
    """Whether the figure was made here. On a user's figure, nothing is drawn outside the given axes."""

    @classmethod
    def of(cls, ax: Any, count: int = 1, columns: int | None = None, share_y: bool = True) -> "Canvas":
        """The user's axes, or else a new figure of `count` panels."""
        plt = pyplot()
        if ax is not None:
            panels = list(np.ravel(ax))
            if not all(isinstance(panel, plt.Axes) for panel in panels):
                raise InputTypeError(f"ax must be a matplotlib Axes, or a list of them, not {ax!r:.60}.")
            if len(panels) != count:
                raise InputError(f"This plot has {count} panel(s), but ax holds {len(panels)}.")
            return cls(panels, own=False)
        columns = columns or math.ceil(count / math.ceil(count / (4 if count <= 12 else 6)))
        rows = math.ceil(count / columns)
        width, height = {1: (7.0, 4.0), 2: (5.2, 3.8)}.get(columns, (3.3, 2.8) if columns <= 4 else (2.4, 2.0))
        figure = plt.figure(figsize=(width * columns, height * rows + 0.8), layout="constrained")
        panels = list(figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel())
        for spare in panels[count:]:
            spare.remove()
        return cls(panels[:count], own=True)

    def finish(self, y: str = "", caption: Sequence[str] = ()) -> Any:
        """Add the y label that the panels share, a caption and one legend, and return the figure."""
        first = self.panels[0]
        figure = first.figure.figure  # The outermost one, should the axes lie in a subfigure.
        for panel in self.panels if y else ():
            if not self.own or panel.get_subplotspec().is_first_col():
                panel.set_ylabel(y, **LITERAL)
        if caption and self.own:
            figure.suptitle(
                textwrap.fill(" ".join(caption), int(12 * figure.get_figwidth())), fontsize="medium", **LITERAL
            )
        entries: dict[str, Any] = {}
        for panel in self.panels:
            handles, names = panel.get_legend_handles_labels()
            for name, handle in zip(names, handles, strict=True):
                entries[name] = entries.pop(name, handle)  # What all groups share comes after their names.
        if entries:
            options: dict[str, Any] = {"handles": list(entries.values()), "fontsize": "small"}
            if self.own:
                columns = _legend_columns(list(entries), figure.get_figwidth())
                legend = figure.legend(**options, loc="outside lower center", ncols=columns, frameon=False)
            else:
                legend = first.legend(**options)
            for text in legend.get_texts():
                text.set(**LITERAL)
        return figure


def _legend_columns(names: list[str], inches: float) -> int:
    """The most columns in which a legend fits across the figure."""
    widths = np.array([len(name) + 10 for name in names])
    for columns in range(len(names), 1, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) <= 15 * inches:
            return columns
    return 1
