"""The share of the user's scenarios in which each draw passes a limit."""

from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError, warn
from cgp.parallel import chunks
from cgp.questions.estimate import Estimate
from cgp.questions.lattice import Lattice
from cgp.questions.quantity import Curves, Quantity
from cgp.validation import as_floats

_BATCH = 10_000
_ALWAYS_COUNTED = 20_000
"""So many scenarios are all counted. Of more, a random part may stand for the rest."""
_ERROR_OVER_THE_WIDTH = 0.025
"""That part must leave an error under 0.1 sd, which is this share of the width of a 95% interval."""
_PROBES = 300
_SCOUTS = 32
_PILOT = 1000
_SAFETY = 1.5
"""A scenario is left to the scouts if it is this many times farther from a limit than any draw strayed in the pilot."""
_KEPT_FOR_A_PLOT = 2000
_RULE_OF_THREE = 3
"""What did not happen in n tries has a chance below this over n, with 95% confidence."""


@attrs.frozen(eq=False, repr=False)
class Failure(Estimate):
    """An `Estimate` that knows its question, so that a plot can show it."""

    of: str = attrs.field(kw_only=True)
    limits: tuple[float, ...] = attrs.field(kw_only=True)
    """Those that are the same for all scenarios."""
    scenarios: np.ndarray = attrs.field(kw_only=True)
    """A random few of them."""


@attrs.frozen(eq=False)
class Scenarios:
    """Points, each with the range within which it is safe."""

    points: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Scenarios":
        return Scenarios(self.points[rows], self.low[rows], self.high[rows])

    def failures(self, values: np.ndarray) -> np.ndarray:
        """The number for each draw, from its values of shape (draws, scenarios)."""
        return np.count_nonzero((values < self.low) | (values > self.high), axis=1)


def failure_probability(
    quantity: Quantity, points: np.ndarray, above: Any, below: Any, rng: np.random.Generator
) -> Failure:
    """The share of the points at which the quantity is greater than `above` or less than `below`."""
    if not len(points):
        raise InputError("There are no scenarios: give one row of inputs for each.")
    given = {side: limit for side, limit in (("below", below), ("above", above)) if limit is not None}
    if not given:
        raise InputError("Say what counts as a failure, with above= or below=.")
    sides = {side: _limit(side, limit, len(points)) for side, limit in given.items()}
    low, high = (np.broadcast_to(sides.get(*each), len(points)) for each in (("below", -np.inf), ("above", np.inf)))
    if np.any(low > high):
        raise InputError("Every value would fail, since below is greater than above. Swap the two.")
    scenarios, curves = Scenarios(points, low, high), quantity.drawn(rng)
    order = rng.permutation(len(points))
    curves = curves.focused(points[order[:_PILOT]], rng)
    curves.warn_if_too_narrow(points[order[-_PILOT:]], "a rare failure is understated. See exceedance_probability")
    lattice = Lattice.under(curves, points, probes=points[order[:_PROBES]])
    shares, counted = _by_sampling(curves, scenarios, order) if lattice is None else _on_lattice(lattice, scenarios)
    _warn_of_false_certainty(quantity, scenarios, shares, counted)

    passes = " or ".join(f"{side} {'its limit' if x.ndim else format(x, '.15g')}" for side, x in sides.items())
    among = f"{len(points):,} scenarios" + f" (from a random {counted:,})" * (counted < len(points))
    return Failure(
        shares,
        f"share of {among} with {quantity.text} {passes}",
        of=quantity.text,
        limits=tuple(float(limit) for limit in sides.values() if not limit.ndim and np.isfinite(limit)),
        scenarios=points[order[:_KEPT_FOR_A_PLOT]],
    )


def _warn_of_false_certainty(quantity: Quantity, scenarios: Scenarios, shares: np.ndarray, counted: int) -> None:
    """An interval that is only 0, or only 1, comes from counting, unless the constraints leave no other outcome."""
    low, high = Estimate(shares).interval()
    if high > 0 and low < 1:
        return
    least, greatest = quantity.limits(scenarios.points)
    never = (least >= scenarios.low) & (greatest <= scenarios.high)
    always = (greatest < scenarios.low) | (least > scenarios.high)
    if not (always if low else never).all():
        outcome, share = ("is safe", "safe share") if low else ("fails", "share")
        warn(
            f"In {np.sum(shares == low):,} of {len(shares):,} draws no scenario {outcome}. That does not rule it out: "
            f"{counted:,} scenario(s) cannot show a {share} below about {min(_RULE_OF_THREE / counted, 1):.1g}, and "
            f"the draws cannot show a chance below about {_RULE_OF_THREE / len(shares):.1g}."
        )


def _limit(name: str, given: Any, count: int) -> np.ndarray:
    limit = as_floats(name, given, infinite=True)
    if limit.shape not in ((), (count,)):
        raise InputError(f"{name} must be one number, or one for each of {count} scenarios, not shape {limit.shape}.")
    return limit


def _on_lattice(lattice: Lattice, scenarios: Scenarios) -> tuple[np.ndarray, int]:
    """The shares, cell by cell. A draw whose corners all lie on one side of the limits needs no more than those."""
    failures = np.zeros(lattice.values.shape[1])
    for rows, corners, weights in lattice.cells(scenarios.points):
        inside, least, greatest = scenarios[rows], corners.min(axis=0), corners.max(axis=0)
        always = (greatest < inside.low.min()) | (least > inside.high.max())
        never = (least >= inside.low.max()) & (greatest <= inside.high.min())
        failures[always] += len(rows)
        if (undecided := ~(always | never)).any():
            for part in chunks(len(rows), _PILOT):
                failures[undecided] += inside[part].failures(corners[:, undecided].T @ weights[:, part])
    return failures / len(scenarios), len(scenarios)


def _by_sampling(curves: Curves, scenarios: Scenarios, order: np.ndarray) -> tuple[np.ndarray, int]:
    """The shares, and the number of scenarios that they come from. Those are taken in a random `order`."""
    if len(scenarios) <= _ALWAYS_COUNTED:
        return _failures(curves, scenarios) / len(scenarios), len(scenarios)
    scouts = _Scouts.of(curves, np.vstack([scenarios.points[order[:_PILOT]], _outermost(scenarios.points)]))
    failures = np.zeros(len(curves))
    for part in chunks(len(scenarios), _BATCH):
        batch = scenarios[order[part]]
        least, greatest = scouts.reach(batch.points)
        always = (greatest < batch.low) | (least > batch.high)
        never = (least >= batch.low) & (greatest <= batch.high)
        failures += always.sum() + _failures(curves, batch[~(always | never)])
        if part.stop >= _ALWAYS_COUNTED and _is_enough(failures, part.stop, len(scenarios)):
            break
    return failures / part.stop, part.stop


def _failures(curves: Curves, scenarios: Scenarios) -> np.ndarray:
    counts = (scenarios[part].failures(values) for part, values in curves.in_chunks(scenarios.points))
    return sum(counts, np.zeros(len(curves)))


def _is_enough(failures: np.ndarray, counted: int, total: int) -> bool:
    """Whether the error from leaving out the other scenarios is small beside that from not knowing f."""
    low, high = np.quantile((failures + 1) / (counted + 2), [0.025, 0.975])
    worst = np.clip(1 / 2, low, high)
    error = np.sqrt(worst * (1 - worst) * (1 / counted - 1 / total))
    return bool(error <= _ERROR_OVER_THE_WIDTH * (high - low))


def _outermost(points: np.ndarray) -> np.ndarray:
    """The scenarios that lie farthest out, where the draws differ most."""
    distances = np.zeros(len(points))
    for column in points.T:
        distances += ((column - column.mean()) / (column.std() or 1)) ** 2
    return points[np.argpartition(distances, -_PILOT // 4)[-_PILOT // 4 :]]


@attrs.frozen(eq=False)
class _Scouts:
    """A few draws, from whose mean and spread the reach of all draws is told."""

    curves: Curves
    typical_sd: float
    factor: float

    @classmethod
    def of(cls, curves: Curves, pilot: np.ndarray) -> "_Scouts":
        values = curves.at(pilot)
        mean, sd = values[:_SCOUTS].mean(axis=0), values[:_SCOUTS].std(axis=0)
        typical = float(sd.mean()) or np.finfo(float).eps
        strayed = np.max(np.abs(values - mean) / (sd + typical))
        return cls(curves[np.arange(len(curves))[:_SCOUTS]], typical, float(_SAFETY * strayed))

    def reach(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value that any draw may have at each point."""
        values = self.curves.at(points)
        margin = self.factor * (values.std(axis=0) + self.typical_sd)
        return values.mean(axis=0) - margin, values.mean(axis=0) + margin
