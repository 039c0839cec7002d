"""How one input, or the response, is laid out along the side of a panel."""

from typing import Any

import attrs
import numpy as np

from cgp.coding import Coding
from cgp.plot.canvas import LITERAL, shortened
from cgp.plot.source import Posterior, readings

_LEAST_RATIO = 20
"""Of the largest value to the smallest positive one. Below it, a linear axis shows them all well."""
_CROWDED = 0.2
"""A linear axis crowds values of which half lie in this share of its length."""
_ZERO_GAP = 0.5
"""On a log axis a zero stands this many decades before the smallest positive value."""
_LETTERS_SIDE_BY_SIDE, _MOST_NAMED_LEVELS, _LONGEST_LEVEL = 26, 14, 20
"""What the narrowest panel has room for."""


@attrs.frozen
class Ruler:
    """The axis of one input."""

    coding: Coding
    ends: tuple[float, float]
    least_positive: float | None = None
    """On a log axis, where the log begins. Below it, down to a zero, the axis is linear."""

    @classmethod
    def of(cls, posterior: Posterior, axis: int) -> "Ruler":
        """A log axis where the fit has a log scale, and the data need one."""
        coding, (low, high) = posterior._specification.codings[axis], posterior.domain[axis].tolist()
        scales, plain = posterior.report().scales, cls(coding, (low, high))
        if not scales or scales[axis].kind != "log" or coding.is_date or not 0 <= low < high:
            return plain
        column = posterior._specification.observations[0].X[:, axis]
        values = np.unique(column if len(column) else [low, high])
        positive = values[values > 0]
        if values[0] < 0 or not len(positive) or positive[-1] < _LEAST_RATIO * positive[0]:
            return plain
        # The log that a user asks for is measured from 0, or from half of the smallest value below a zero.
        origin = 0 if values[0] else -positive[0] / 2
        was_given = abs((scales[axis].parameter or 0) - origin) < 1e-6 * positive[0]
        is_log = was_given or _is_crowded(positive)
        return cls(coding, (low, high), low or min(float(positive[0]), high)) if is_log else plain

    def steps(self, count: int) -> np.ndarray:
        """Values from end to end that are evenly spaced on the page; or the groups."""
        low, high = self.ends
        if self.coding.levels:
            return np.arange(len(self.coding.levels), dtype=float)
        if self.least_positive is None:
            margin = 0.0 if low < high else abs(low) / 2 or 1.0
            return np.linspace(low - margin, high + margin, count)
        if low:
            return np.geomspace(low, high, count)
        gap = max(round(count * _ZERO_GAP / (_ZERO_GAP + np.log10(high / self.least_positive))), 1)
        start = np.linspace(0, self.least_positive, gap, endpoint=False)
        return np.append(start, np.geomspace(self.least_positive, high, count - gap))

    def shown(self, values: Any) -> np.ndarray:
        """Values as matplotlib takes them. It counts days from an epoch that a user can change."""
        if not self.coding.is_date:
            return np.asarray(values)
        from matplotlib import dates

        return np.asarray(values) + dates.date2num(np.datetime64("1970-01-01"))

    def lay_out(self, ax: Any, side: str = "x") -> None:
        """Give a side of a panel its scale, its ticks and its name."""
        axis = getattr(ax, f"{side}axis")
        axis.set_label_text(self.coding.name, **LITERAL)
        if levels := self.coding.levels:
            named = range(0, len(levels), 1 + (len(levels) - 1) // _MOST_NAMED_LEVELS)
            names = [shortened(levels[each], _LONGEST_LEVEL) for each in named]
            is_long = len(names) * (max(map(len, names)) + 1) > _LETTERS_SIDE_BY_SIDE
            axis.set_ticks(named, names, rotation=90 if side == "x" and is_long else 0, **LITERAL)
            getattr(ax, f"set_{side}lim")(-0.5, len(levels) - 0.5)
        elif self.coding.is_date:
            from matplotlib import dates

            axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self.least_positive is not None:
            set_log(ax, side, 0.0 if self.ends[0] else self.least_positive)
        elif side == "x":
            from cgp.plot.ticks import LinearTicks

            axis.set_major_locator(LinearTicks())


def set_log(ax: Any, side: str, start: float = 0.0) -> None:
    """Make a side of a panel a log axis in plain numbers. Below any `start` it is linear, and so can show a zero."""
    from cgp.plot.ticks import in_plain_numbers

    options = {"value": "symlog", "linthresh": start, "linscale": _ZERO_GAP} if start else {"value": "log"}
    getattr(ax, f"set_{side}scale")(**options)
    in_plain_numbers(getattr(ax, f"{side}axis"), start)


def has_log_response(posterior: Posterior) -> bool:
    """Whether y was modelled on a log scale or near one, needs a log axis, and has no zero that it would lose."""
    scales, y = posterior.report().scales, readings(posterior)
    y = y[~np.isnan(y)]
    if not scales or scales[-1].kind not in ("log", "power") or not len(y) or y.min() <= 0:
        return False
    return bool(y.max() >= _LEAST_RATIO * y.min() and (_is_crowded(y) or y.max() >= _LEAST_RATIO**2 * y.min()))


def _is_crowded(positive: np.ndarray) -> bool:
    return bool(np.median(positive) - positive.min() < _CROWDED * np.ptp(positive))
