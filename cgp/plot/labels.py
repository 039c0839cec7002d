"""Texts beside marks, each where it hides least. This module imports matplotlib."""

import itertools
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Text

_REACHES = (7, 16, 28, 42, 58, 78, 102, 130)
"""From a mark to the edge of its text, in points."""
_SIDES = ((1, -1), (-1, 1), (1, 1), (-1, -1), (0, -1), (0, 1), (1, 0), (-1, 0))
_POINTS_PER_HIDDEN_DOT = 2.0
"""A text moves this much farther away to uncover one reading, or one point's length of a line."""
_FORBIDDEN = 1e6
_MARGIN = 3.0


def beside(ax: Any, x: float, y: float, text: str, coordinates: Any, **style: Any) -> None:
    """Write a text by a mark, with a thin line between them."""
    line = {"arrowstyle": "-", "color": style["color"], "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    _add(ax, (x, y), text, xycoords=coordinates, arrowprops=line, bbox=box, **style)


def on_upright_line(ax: Any, x: float, text: str, **style: Any) -> None:
    """Write a short text in a ring, as near the top of a line as there is room."""
    ring = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": style["color"], "linewidth": 0.7}
    _add(ax, (x, 1), text, xycoords=ax.get_xaxis_transform(), bbox=ring, **style)


def _add(ax: Any, mark: tuple[float, float], text: str, **options: Any) -> None:
    """Its place is chosen whenever the figure is drawn, since only then are sizes known."""
    placer = next((each for each in ax.artists if isinstance(each, _Placer)), None) or ax.add_artist(_Placer())
    options |= {"ha": "center", "va": "center", "fontsize": "small", "zorder": 11, "in_layout": False}
    placer.labels.append(ax.annotate(text, mark, (0, 0), textcoords="offset points", annotation_clip=False, **options))


class _Placer(Artist):
    """It draws nothing, and comes first so as to move the texts before they are drawn."""

    zorder = -1

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[Any] = []
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        frame, ink = ax.bbox.get_points() / point, _ink(ax, point)
        marks = [
            (ax.transData if each.xycoords == "data" else each.xycoords).transform(each.xy) / point
            for each in self.labels
        ]
        taken = [(mark, np.full(2, _MARGIN)) for mark in marks]
        reaches, sides = (np.array(each) for each in zip(*itertools.product(_REACHES, _SIDES), strict=True))
        for label, mark in zip(self.labels, marks, strict=True):
            half = Text.get_window_extent(label, renderer).size / point / 2 + _MARGIN / 2
            if label.arrow_patch:
                centres = mark + sides * (reaches[:, None] + half)
            else:
                half = np.full(2, half.max() + 1)
                centres = mark - np.outer(np.arange(0, frame[1, 1] - frame[0, 1], _MARGIN), [0, 1])
            centres = np.clip(centres, frame[0] + half + _MARGIN, frame[1] - half - _MARGIN)
            distances = np.hypot(*np.maximum(np.abs(centres - mark) - half, 0).T)
            hidden = np.array([np.all(np.abs(ink - centre) < half, axis=1).sum() for centre in centres])
            clashes = sum(np.all(np.abs(centres - other) < half + size, axis=1) for other, size in taken)
            best = centres[np.argmin(distances + _POINTS_PER_HIDDEN_DOT * hidden + _FORBIDDEN * clashes)]
            label.xyann = tuple(best - mark)
            taken.append((best, half))


def _ink(ax: Any, point: float) -> np.ndarray:
    """Where the readings and the bold lines are, in points, with a dot for about every two points of a line."""
    dots = [np.empty((0, 2))]
    for line in (each for each in ax.lines if each.get_linewidth() > 1):
        path = line.get_transform().transform(line.get_xydata()) / point
        path = path[np.isfinite(path).all(axis=1)]
        if len(path):
            along = np.append(0, np.cumsum(np.hypot(*np.diff(path, axis=0).T)))
            even = np.linspace(0, along[-1], int(min(along[-1] / 2, 1000)) + 1)
            dots.append(np.column_stack([np.interp(even, along, each) for each in path.T]))
    for each in (each for each in ax.collections if hasattr(each, "get_sizes") and len(each.get_sizes())):
        places = each.get_offset_transform().transform(np.asarray(each.get_offsets())) / point
        dots.append(np.repeat(places, 5 if len(places) < 100 else 1, axis=0))
    return np.vstack(dots)
