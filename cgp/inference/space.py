"""The free hyperparameters as coordinates without units, with their bounds and weak priors."""

from typing import NamedTuple

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.solver.problem import Hyperparameters, Problem


class Range(NamedTuple):
    """Bounds, and the centre and width of a prior, for log(value / unit), or for a location (value - origin) / unit."""

    low: float
    high: float
    centre: float
    sd: float


def _range(kind: str, inputs: int) -> Range:
    return {
        "variance": Range(np.log(1e-8), np.log(1e5), 2.0, 1.5),
        # Distances in a box grow as the root of its dimension.
        "length": Range(np.log(1e-3), np.log(1e2), np.log(0.5 * np.sqrt(inputs)), 1.25),
        "period": Range(np.log(1e-3), np.log(1e2), np.log(0.5), 1.5),
        "location": Range(-1e3, 1e3, 0.0, 1.0),
        "shape": Range(np.log(1e-3), np.log(1e3), 0.0, 1.5),
        "noise": Range(np.log(1e-8), np.log(1e1), np.log(0.06), 3.0),
    }[kind]


@attrs.frozen(eq=False)
class Space:
    """The kernel's slots and then each series' noise variance, of which `free` are estimated."""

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

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, *, whole_kernel: bool = False) -> "Space":
        """What the user left out; with `whole_kernel`, also what they fixed in the kernel."""
        scales = problem.scales
        entries: list[tuple] = []
        for kind, axis, value in kernel.slots(problem.inputs):
            unit = scales.widths[axis] if axis is not None else scales.amplitude**2 if kind == "variance" else 1.0
            origin = scales.origin[axis] if kind == "location" else 0.0
            entries.append((kind, origin, unit, None if whole_kernel else value))
        for series in problem.series:
            given = None if series.noise is None else float(series.noise.sum() / max(series.noise.size, 1))
            entries.append(("noise", 0.0, series.scale**2, given if len(series.values) else given or 0.0))
        kinds, origins, units, values = (np.array(column) for column in zip(*entries, strict=True))
        free = np.isnan(values := values.astype(float))
        ranges = np.array([_range(kind, problem.inputs) for kind in kinds[free].tolist()]).reshape(-1, 4)
        shape = kernel, problem.inputs, len(problem.series)
        return cls(*shape, values, free, kinds[free], origins[free], units[free], *ranges.T)

    def __len__(self) -> int:
        return len(self.kinds)

    def decode(self, coordinates: np.ndarray, level: float = 0.0) -> Hyperparameters:
        """The hyperparameters at `coordinates`."""
        values = self.values.copy()
        values[self.free] = np.where(self._linear, self.origins + self.units * coordinates, self.slopes(coordinates))
        kernel = self.kernel.with_values(iter(values.tolist()), self.inputs)
        return Hyperparameters(kernel, level, tuple(values[-self.series :].tolist()))

    def encode(self, theta: Hyperparameters) -> np.ndarray:
        """The nearest coordinates to `theta` within the bounds."""
        values = np.array([*(slot.value for slot in theta.kernel.slots(self.inputs)), *theta.noise])[self.free]
        ratios = (values - self.origins) / self.units
        return np.clip(np.where(self._linear, ratios, np.log(np.maximum(ratios, 1e-300))), self.low, self.high)

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """The derivative of each free value by its coordinate."""
        return self.units * np.exp(np.where(self._linear, 0, coordinates))

    def log_prior(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log prior density, up to a constant, and its gradient."""
        # In several inputs, few rows easily miss a feature and so pass for smooth, which makes the intervals too
        # narrow. So there a lengthscale's prior is narrower on the long side.
        long = (self.kinds == "length") & (coordinates > self.centre)
        sd = self.sd / np.where(long, np.sqrt(min(self.inputs, 5)), 1)
        scores, noise = (coordinates - self.centre) / sd, self.kinds == "noise"
        # The noise sd is half-Cauchy: its long tail towards 0 lets exact data show that they are exact.
        half = (coordinates - self.centre) / 2
        density = np.where(noise, -np.logaddexp(half, -half), -(scores**2) / 2)
        return float(density.sum()), np.where(noise, -np.tanh(half) / 2, -scores / sd)

    @property
    def _linear(self) -> np.ndarray:
        return self.kinds == "location"
