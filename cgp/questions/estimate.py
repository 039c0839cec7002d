"""An uncertain number, and how it is printed."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.coding import Coding
from cgp.errors import InputError
from cgp.questions.display import html_table, rounded
from cgp.validation import check_fraction, checked

_DAYS_THAT_HIDE_HOURS = 3
"""An interval of dates that is wider than this is printed in whole days."""
_SECONDS_IN_A_DAY = 86_400
_LISTED_GROUPS = 5


def _frozen_draws(given: Any) -> np.ndarray:
    try:
        draws = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"An Estimate needs a flat array of numbers: {error}.") from None
    if draws.ndim != 1 or np.isnan(draws).all():
        raise InputError(f"An Estimate needs a flat array with at least one number, not {given!r:.60}.")
    draws.flags.writeable = False
    return draws


class InOwnType(NamedTuple):
    """An `Estimate` as numbers, as dates, or as names of groups."""

    median: Any
    lower: Any
    upper: Any
    draws: np.ndarray


@attrs.frozen(eq=False, repr=False)
class Estimate:
    """An uncertain number, as equally likely draws.

    A date is in days since 1970, and a group is its position. `in_own_type` gives them as dates and names.
    """

    draws: np.ndarray = attrs.field(converter=_frozen_draws)
    """One for each draw of f. It is infinite where the number lies past that end of the domain."""
    name: str = ""
    """What the number is."""
    _coding: Coding = attrs.field(default=Coding(""), kw_only=True)
    _ends: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), kw_only=True)
    """Of the range that was searched."""

    @property
    def probability(self) -> float:
        """The share of the draws in which the number exists."""
        return float(np.isfinite(self.draws).mean())

    @property
    def median(self) -> float:
        """It is infinite if half of the draws lie past one end. Groups have no order, so it is the likeliest group."""
        if self._coding.levels:
            return float(np.bincount(self.draws.astype(int)).argmax())
        return float(np.nanquantile(self.draws, 0.5, method="nearest"))

    @checked
    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The central interval with this much probability. An end is infinite if too many draws never get there."""
        check_fraction("An interval's level", level)
        # A draw that is NaN could lie past either end.
        lowest, highest = (np.where(np.isnan(self.draws), end, self.draws) for end in (-np.inf, np.inf))
        low = np.quantile(lowest, (1 - level) / 2, method="lower")
        high = np.quantile(highest, (1 + level) / 2, method="higher")
        return float(low), float(high)

    def in_own_type(self, level: float = 0.95) -> InOwnType:
        """The `median`, the `lower` and `upper` ends of the interval, and the `draws`, with dates and groups as such.

        A date is a `datetime`, or None past an end of the domain; the draws are then datetime64, with NaT.
        A group is its name, and has None for both ends.
        """
        median, *ends = self._coding.in_own_type(np.array([self.median, *self.interval(level)])).tolist()
        lower, upper = (None, None) if self._coding.levels else ends
        return InOwnType(median, lower, upper, self._coding.in_own_type(self.draws))

    def summary(self, level: float = 0.95) -> str:
        """The median and the interval in words, with dates and groups by name."""
        if self._coding.levels:
            return ", ".join(f"{name} ({share})" for name, share in self._likeliest())
        low, high = self.interval(level)
        if np.all(self.draws == self.median):
            return f"{self._text(self.median)} in every draw"
        median, low_end, high_end = map(self._text, (self.median, low, high))
        missing = f"; {percent(1 - self.probability)} of the draws never get there" * (self.probability < 1)
        return f"{median} ({100 * level:g}% interval {low_end} to {high_end}{missing})"

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """Plain values, ready for JSON. An open end is None."""
        if self._coding.levels:
            return {"name": self.name, "median": self._coding.text(self.median), "shares": self._shares()}
        numbers = zip(("median", "lower", "upper"), (self.median, *self.interval(level)), strict=True)
        values = {key: self._coding.values(np.array([x]))[0] if math.isfinite(x) else None for key, x in numbers}
        return {"name": self.name, **values, "level": level, "probability": self.probability}

    def describe(self, level: float = 0.95) -> str:
        """What the number is, and its `summary`."""
        return f"{self.name or 'Estimate'}: {self.summary(level)}"

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        title = self.name or "Estimate"
        if self._coding.levels:
            return html_table(title, ["group", "probability"], self._likeliest())
        median, low, high = map(self._text, (self.median, *self.interval()))
        missing = f"{percent(1 - self.probability)} of the draws never get there." * (self.probability < 1)
        return html_table(title, ["median", "95% interval"], [(median, f"{low} to {high}")], missing)

    def _brief(self, level: float) -> str:
        """Short enough to stand beside a mark on a plot."""
        if self._coding.levels:
            return "{} ({})".format(*self._likeliest()[0])
        median, low, high = map(self._text, (self.median, *self.interval(level)))
        return median if low == high else f"{median} ({low} to {high})"

    def _shares(self) -> dict[str, float]:
        return {name: float(np.mean(self.draws == code)) for code, name in enumerate(self._coding.levels)}

    def _likeliest(self) -> list[tuple[str, str]]:
        ordered = sorted(self._shares().items(), key=lambda item: -item[1])[:_LISTED_GROUPS]
        return [(name, percent(share)) for name, share in ordered if share]

    def _text(self, number: float) -> str:
        """With enough digits to tell the ends of the interval apart."""
        if math.isinf(number):
            end = self._ends[number > 0]
            return f"{'above' if number > 0 else 'below'} {self._coding.text(end)}" if math.isfinite(end) else str(end)
        width = float(np.ptp(np.quantile(self.draws[np.isfinite(self.draws)], [0.025, 0.975])))
        if self._coding.is_date:
            steps = 1 if width > _DAYS_THAT_HIDE_HOURS else _SECONDS_IN_A_DAY
            return self._coding.text(math.floor(number * steps) / steps)
        return rounded(number, width)


def percent(share: float) -> str:
    """A share that is never rounded to none or to all."""
    return f"{share:.0%}" if 0.01 <= share <= 0.99 or share in (0, 1) else f"{share:.2%}"


def indented(title: str, lines: dict[str, str]) -> str:
    """A title over lines that each start with a name."""
    width = max(map(len, lines))
    return "\n".join([f"{title}:", *(f"  {name:<{width}}  {line}" for name, line in lines.items())])
