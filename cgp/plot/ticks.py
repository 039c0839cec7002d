"""Ticks at round values, in plain numbers that do not touch. This module imports matplotlib."""

import re
from typing import Any

import numpy as np
from matplotlib import ticker

_PLAIN = (0.9e-6, 1.1e9)
"""Beyond these, a number has too many zeros to count at a glance."""
_STEPS_IN_A_DECADE = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_MOST_TICKS = 10
_CHARACTER, _GAP, _LINE = 0.64, 0.7, 1.9
"""In font sizes: a digit's width, the gap between labels side by side, and the pitch of labels above each other."""


def _labels(ticks: Any) -> list[str]:
    """Such as 0.001, 20 and 50,000; or, if any of them would be too long, all such as 2e12."""
    if all(not each or _PLAIN[0] <= abs(each) <= _PLAIN[1] for each in ticks):
        return [f"{each:,.12f}".rstrip("0").rstrip(".") if abs(each) < 1000 else f"{each:,.10g}" for each in ticks]
    return [re.sub(r"\.?0*e\+?(-?)0?", r"e\1", f"{each:.5e}") if each else "0" for each in ticks]


class _PlainNumbers(ticker.Formatter):
    def __call__(self, x: float, pos: Any = None) -> str:
        return _labels([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        return _labels(values)


class _LogTicks(ticker.Locator):
    """The closest round values that have room, on a log axis or on one that is linear from 0 to `start`."""

    def __init__(self, start: float = 0.0) -> None:
        self.start = start

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        zero, low = [0.0] * bool(self.start), max(low, self.start * (1 - 1e-9))
        if not 0 < low < high:
            return zero
        if high < 2 * low:
            return ticker.MaxNLocator(4).tick_values(low, high)
        powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1e-9)
        choices = [np.outer(10.0**powers, steps).ravel() for steps in _STEPS_IN_A_DECADE]
        choices += [10.0 ** powers[powers % stride == 0] for stride in range(2, len(powers) + 1)]
        for values in choices:
            ticks = np.array([*zero, *values[(low <= values) & (values <= high)]])
            # The first value may crowd a zero, and can give way to it.
            for kept in (ticks, np.delete(ticks, 1)) if zero and len(ticks) > 2 else (ticks,):
                if len(kept) <= _MOST_TICKS and _have_room(self.axis, kept, _labels(kept)):
                    return kept
        return ticks

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return super().nonsingular(v0, v1) if self.start else self._like_matplotlib().nonsingular(v0, v1)

    def _like_matplotlib(self) -> ticker.LogLocator:
        locator = ticker.LogLocator()
        locator.set_axis(self.axis)
        return locator


class LinearTicks(ticker.AutoLocator):
    """matplotlib's own, which assume short labels, but thinned out where long ones would touch."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks = np.asarray(super().__call__())
        labels = axis.get_major_formatter().format_ticks(ticks.tolist())
        strides = (stride for stride in range(1, 4) if _have_room(axis, ticks[::stride], labels[::stride]))
        stride = next(strides, 4)
        return ticks[int(np.abs(ticks).argmin()) % stride :: stride] if len(ticks) > 2 * stride else ticks


def in_plain_numbers(axis: Any, start: float = 0.0) -> None:
    """Give a log axis its ticks."""
    axis.set_major_locator(_LogTicks(start))
    axis.set_major_formatter(_PlainNumbers())
    axis.set_minor_formatter(ticker.NullFormatter())
    if start:
        axis.set_minor_locator(ticker.NullLocator())


def _have_room(axis: Any, ticks: np.ndarray, labels: list[str]) -> bool:
    side = int(axis.axis_name == "y")
    scaled, ends = (
        axis.get_transform().transform(np.asarray(each, float)) for each in (ticks, axis.get_view_interval())
    )
    length = axis.axes.bbox.size[side] / axis.axes.figure.dpi * 72 / axis.majorTicks[0].label1.get_size()
    widths = _CHARACTER * np.array(list(map(len, labels)))
    needed = _LINE if side else (widths[1:] + widths[:-1]) / 2 + _GAP
    return bool(np.all(np.diff(scaled) / np.ptp(ends) * length >= needed))
