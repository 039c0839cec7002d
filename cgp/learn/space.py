"""The free hyperparameters as coordinates without units, with their bounds and weak priors."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.kernels.warped import Warped
from cgp.solver.problem import Hyperparameters, Problem


class Range(NamedTuple):
    """Bounds, and the centre and width of a prior, for log(value / unit), or for a location (value - origin) / unit."""

    low: float
    high: float
    centre: float
    sd: float


_RANGES = {
    "variance": Range(math.log(1e-8), math.log(1e5), centre=2.0, sd=1.5),
    "length": Range(math.log(1e-3), math.log(1e2), centre=math.log(0.5), sd=1.25),
    "period": Range(math.log(1e-3), math.log(1e2), centre=math.log(0.5), sd=1.5),
    "location": Range(-1e3, 1e3, centre=0.0, sd=1.0),
    "shape": Range(math.log(1e-3), math.log(1e3), centre=0.0, sd=1.5),
    "noise": Range(math.log(1e-8), math.log(1e1), centre=math.log(0.06), sd=3.0),
    "deviation": Range(math.log(1e-7), math.log(1e2), centre=-4.0, sd=2.5),
    "offset": Range(math.log(1e-7), math.log(1e2), centre=-2.0, sd=2.5),
    "effect": Range(math.log(1e-9), math.log(1e4), centre=math.log(0.5), sd=2.0),
    "pairing": Range(math.log(1e-6), math.log(1e3), centre=math.log(0.15), sd=1.8),
}
_LENGTH_OF_AN_EFFECT = Range(math.log(1e-3), math.log(30), centre=math.log(1.5), sd=1.0)
_COUPLINGS = {("power", "growth"): -1.0}
"""How the centre of one prior follows another coordinate. Where errors are relative, effects mostly multiply too."""
CLIPPED = ("power", "growth")
"""What lies past a bound of these counts as that bound, so that much of their prior is on exactly the plain model."""
VARIANCE_POWERS = {"variance": 1, "offset": 1, "effect": 1, "pairing": -1}
"""Those of the variance of y in the units of a parameter."""
_INPUTS_THAT_NARROW_THE_PRIOR = 5


@attrs.frozen(eq=False)
class Space:
    """The kernel's slots and then each series' noise variance, of which `free` are estimated.

    Coordinates that a likelihood has added with `widened` come last, and mean nothing to `decode`.
    """

    kernel: Kernel
    inputs: int
    series: int
    values: np.ndarray
    free: np.ndarray
    kinds: np.ndarray
    origins: np.ndarray
    units: np.ndarray
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    sd: np.ndarray
    finest: np.ndarray
    """For a lengthscale, the coordinate of the usual gap between the rows; otherwise the centre."""
    axes: np.ndarray
    """The input that each belongs to, where it belongs to one."""

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, *, whole_kernel: bool = False) -> "Space":
        """What the user left out; with `whole_kernel`, also what they fixed in the kernel."""
        scales, slots = problem.scales, kernel.slots(problem.inputs)
        entries: list[tuple] = []
        for kind, axis, value in slots:
            is_in_y = axis is None or kind in VARIANCE_POWERS
            unit = scales.amplitude ** (2 * VARIANCE_POWERS.get(kind, 0)) if is_in_y else scales.widths[axis]
            origin = scales.origin[axis] if kind == "location" else 0.0
            entries.append((kind, origin, unit, None if whole_kernel else value, axis or 0))
        for series in problem.series:
            given = None if series.noise is None else float(series.noise.sum() / max(series.noise.size, 1))
            entries.append(("noise", 0.0, series.scale**2, given if len(series.values) else given or 0.0, 0))
        kinds, origins, units, values, axes = (np.array(column) for column in zip(*entries, strict=True))
        values = values.astype(float)
        free = np.isnan(values)
        effects = np.sum(kinds == "effect")
        ranges = _RANGES | ({"length": _LENGTH_OF_AN_EFFECT} if effects else {})
        low, high, centre, sd = np.array([ranges[kind] for kind in kinds[free]]).reshape(-1, 4).T
        is_length = kinds[free] == "length"
        # Distances in a box grow as the root of its dimension, and main effects share the variance.
        dimension = math.log(len({slot.axis for slot in slots} - {None}) or 1)
        centre = centre - dimension * (kinds[free] == "effect") if effects else centre + is_length * dimension / 2
        finest = np.where(is_length, np.minimum(_log_gaps(problem, kernel)[axes[free]], centre), centre)
        # Rows may crowd into a small part of their range, and then show detail that is far finer than it.
        low = np.where(is_length, np.minimum(low, finest), low)
        described = kernel, problem.inputs, len(problem.series), values, free
        return cls(*described, kinds[free], origins[free], units[free], low, high, centre, sd, finest, axes[free])

    def __len__(self) -> int:
        return len(self.kinds)

    def widened(self, added: Sequence[tuple[str, Range]]) -> "Space":
        """With more coordinates, each of a kind and a range."""
        kinds = np.array([*self.kinds, *(kind for kind, _ in added)], dtype=str)
        ranges = {name: [getattr(each, name) for _, each in added] for name in Range._fields}
        ranges |= {"finest": ranges["centre"], "axes": [0] * len(added)}
        longer: dict[str, Any] = {name: np.append(getattr(self, name), more) for name, more in ranges.items()}
        return attrs.evolve(self, kinds=kinds, **longer)

    def carried(self, old: "Space", coordinates: np.ndarray) -> np.ndarray:
        """Coordinates of another space, for the kinds that both have alike; and the centre for the rest."""
        result = self.centre.copy()
        for kind, columns in self.columns.items():
            known = coordinates[old.kinds == kind][: len(columns)]
            result[columns[: len(known)]] = known
        return np.clip(result, self.low, self.high)

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The coordinates of each kind."""
        return {kind: np.flatnonzero(self.kinds == kind) for kind in self.kinds.tolist()}

    def decoded(self, coordinates: np.ndarray) -> np.ndarray:
        """For each row of coordinates, the kernel's slots and then the noise variances."""
        own, values = coordinates[:, : len(self.units)], self.values[None].repeat(len(coordinates), axis=0)
        values[:, self.free] = np.where(self._is_linear, self.origins + self.units * own, self.slopes(own))
        return values

    def decode(self, coordinates: np.ndarray, level: float = 0.0) -> Hyperparameters:
        """The hyperparameters at `coordinates`."""
        values = self.decoded(coordinates[None])[0]
        kernel = self.kernel.with_values(iter(values.tolist()), self.inputs)
        return Hyperparameters(kernel, level, tuple(values[-self.series :].tolist()))

    def encode(self, theta: Hyperparameters) -> np.ndarray:
        """The nearest coordinates to `theta` within the bounds."""
        values = np.array([*(slot.value for slot in theta.kernel.slots(self.inputs)), *theta.noise])[self.free]
        ratios = (values - self.origins) / self.units
        own = np.where(self._is_linear, ratios, np.log(np.maximum(ratios, 1e-300)))
        return np.clip(own, self.low[: len(own)], self.high[: len(own)])

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """The derivative of each free value by its coordinate."""
        return self.units * np.exp(np.where(self._is_linear, 0, coordinates))

    def log_prior(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior density, up to a constant, and its gradient. The coordinates lie along the last axis."""
        offsets = (coordinates - self.centre) @ self._uncoupling.T
        sd = np.where(offsets > 0, self._sd_above, self.sd)
        # The noise sd is half-Cauchy: its long tail towards 0 lets exact data show that they are exact.
        density = np.where(self._is_noise, -np.logaddexp(offsets / 2, -offsets / 2), -((offsets / sd) ** 2) / 2)
        slopes = np.where(self._is_noise, -np.tanh(offsets / 2) / 2, -offsets / sd**2)
        return np.asarray(density.sum(axis=-1)), slopes @ self._uncoupling

    @property
    def log_prior_mass(self) -> float:
        """The log of the constant that `log_prior` leaves out, for coordinates that are measured in `sd`."""
        return float(np.log((1 + self._sd_above / self.sd) / 2).sum())

    @functools.cached_property
    def _uncoupling(self) -> np.ndarray:
        """The map to coordinates whose priors are independent."""
        result = np.eye(len(self))
        for (kind, leader), slope in _COUPLINGS.items():
            if kind in self.columns and leader in self.columns:
                result[np.ix_(self.columns[kind], self.columns[leader])] = -slope / len(self.columns[leader])
        return result

    @functools.cached_property
    def _sd_above(self) -> np.ndarray:
        """In several inputs, few rows easily miss a feature and so pass for smooth, which makes the intervals too
        narrow. So there a lengthscale's prior is narrower on the long side."""
        is_length = self.kinds == "length"
        inputs = min(self.inputs, max(is_length.sum(), 1), _INPUTS_THAT_NARROW_THE_PRIOR)
        return self.sd / np.where(is_length & ("effect" not in self.kinds), math.sqrt(inputs), 1)

    @functools.cached_property
    def _is_noise(self) -> np.ndarray:
        return self.kinds == "noise"

    @functools.cached_property
    def _is_linear(self) -> np.ndarray:
        return self.kinds[: len(self.units)] == "location"


def _log_gaps(problem: Problem, kernel: Kernel) -> np.ndarray:
    """For each input, the log of the median gap between its values, as a share of its width."""
    points = kernel.moved(problem.data.points) if isinstance(kernel, Warped) else problem.data.points
    gaps = [np.diff(np.unique(column)) for column in points.T]
    widths = problem.scales.widths
    return np.log([np.median(each) / width if len(each) else 1.0 for each, width in zip(gaps, widths, strict=True)])
