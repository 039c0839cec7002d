"""How one input, or the response, is laid out along the side of a panel."""

from typing import Any

import attrs
import numpy as np

from cgp.coding import Coding
from cgp.plot.canvas import LITERAL, pyplot, shortened
from cgp.plot.source import Posterior

_LEAST_RATIO = 10
"""Of the largest value to the smallest positive one. Below it, a linear axis shows them all well."""
_ZERO_GAP = 0.5
"""On a log axis a zero stands this many decades before the smallest positive value."""
_LEVELS_SIDE_BY_SIDE = 5


@attrs.frozen
class Ruler:
    """The axis of one input."""

    coding: Coding
    ends: tuple[float, float]
    least_positive: float | None = None
    """On a log axis, where the log begins. Below it, down to a zero, the axis is linear."""

    @classmethod
    def of(cls, posterior: Posterior, axis: int) -> "Ruler":
        """A log axis if the fit has a log scale, and either the user gave it or it spreads the data more evenly."""
        coding, (low, high) = posterior._specification.codings[axis], posterior.domain[axis].tolist()
        scales, plain = posterior.report().scales, cls(coding, (low, high))
        if not scales or scales[axis].kind != "log" or coding.is_date or not 0 <= low < high:
            return plain
        column = posterior._specification.observations[0].X[:, axis]
        values = np.unique(column if len(column) else [low, high])
        positive = values[values > 0]
        if values[0] < 0 or not len(positive):
            return plain
        # The log that a user asks for is measured from 0, or from half of the smallest value below a zero.
        origin = 0 if values[0] else -positive[0] / 2
        was_given = abs((scales[axis].parameter or 0) - origin) < 1e-6 * positive[0]
        is_wide = positive[-1] >= _LEAST_RATIO * positive[0]
        is_better = is_wide and _unevenness(np.log(positive)) < _unevenness(positive)
        return cls(coding, (low, high), low or min(float(positive[0]), high)) if was_given or is_better else plain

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
        axis, set_scale = getattr(ax, f"{side}axis"), getattr(ax, f"set_{side}scale")
        axis.set_label_text(self.coding.name, **LITERAL)
        if levels := self.coding.levels:
            turn = 90 if side == "x" and len(levels) > _LEVELS_SIDE_BY_SIDE else 0
            axis.set_ticks(range(len(levels)), list(map(shortened, levels)), rotation=turn, **LITERAL)
            getattr(ax, f"set_{side}lim")(-0.5, len(levels) - 0.5)
        elif self.coding.is_date:
            from matplotlib import dates

            axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self.least_positive is not None and self.ends[0]:
            set_scale("log")
        elif self.least_positive is not None:
            set_scale("symlog", linthresh=self.least_positive, linscale=_ZERO_GAP)
            axis.set_major_locator(pyplot().FixedLocator([0, *self._round_values(self.least_positive)]))
            axis.set_minor_locator(pyplot().NullLocator())
            axis.set_major_formatter("{x:g}")

    def _round_values(self, start: float) -> np.ndarray:
        """Ticks for the log part of an axis that starts at zero: matplotlib's own would crowd that zero."""
        decades = 10.0 ** np.arange(np.floor(np.log10(start)), np.log10(self.ends[1]) + 1)
        values = np.outer(decades, [1, 2, 5] if self.ends[1] < 300 * start else [1]).ravel()
        values = values[(values >= start * (1 - 1e-9)) & (values <= self.ends[1])]
        return values[:: 1 + len(values) // 9]


def has_log_response(posterior: Posterior) -> bool:
    """Whether y was modelled on a log scale, and has no zero that a log axis would lose."""
    report, y = posterior.report(), posterior._specification.observations[0].y
    return bool(report.scales and report.scales[-1].kind == "log" and report.noise != "poisson" and np.all(y > 0))


def _unevenness(ordered: np.ndarray) -> float:
    return float(np.abs((ordered - ordered[0]) / np.ptp(ordered) - np.linspace(0, 1, len(ordered))).mean())
