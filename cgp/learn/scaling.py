"""Which scales a fit learns, and the links and warps that stand for them."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp.kernels.warped import Warp, bent
from cgp.solver.links import PowerLink
from cgp.solver.problem import Problem
from cgp.solver.scatter import Tilt

_BENDS = np.arange(-25, 25.25, 0.25)
"""Enough for inputs that span ten decades."""
_VALUES_FOR_A_WARP = 200
_UNEVENNESS_FROM_CHANCE = 0.004
"""The price of a bend in unevenness, times the number of values: it keeps a few random ones from calling for one."""
_ROOM_BELOW_ZERO = 1.0
"""In units of the noise there."""
_KNEE = 2.0
"""A power link turns straight at this many times the largest reading."""


@attrs.frozen
class Scaling:
    """What is learned beside the kernel's parameters and the size of the noise."""

    warps: tuple[Warp, ...] = ()
    """Each with the bend that its prior is centred on."""
    flares: bool = False
    """Whether they are steep at both ends."""
    power: bool = False
    growth: bool = False
    tilts: tuple[Tilt, ...] = ()
    can_tilt: bool = False
    """Whether tilts are added where the residuals call for them."""
    extra: bool = False
    correlation: bool = False
    effects: bool = False
    """Whether the prior of main effects and pairs is tried beside the kernel."""

    @property
    def bends_noise(self) -> bool:
        """Whether more than one number is learned of the noise."""
        return self.growth or bool(self.tilts) or self.extra or self.correlation


def most_even_warp(axis: int, values: np.ndarray) -> Warp:
    """The warp that spaces the different `values` most evenly: none for an even design, a log for a dilution series."""
    values = np.unique(values)
    kept = np.unique(np.linspace(0, len(values) - 1, _VALUES_FOR_A_WARP).round().astype(int))
    units = (values[kept] - values[0]) / (values[-1] - values[0])
    unevenness = np.mean((bent(units, _BENDS[:, None]) - kept / kept[-1]) ** 2, axis=1)
    price = _UNEVENNESS_FROM_CHANCE * np.abs(_BENDS) / len(values)
    return Warp(axis, float(values[0]), float(values[-1]), float(_BENDS[np.argmin(unevenness + price)]))


def log_warp(axis: int, values: np.ndarray) -> Warp:
    """The logarithm, of values that are not negative. A zero lies a little below the smallest of the others."""
    low, high = float(values.min()), float(values.max())
    return Warp(axis, low, high, math.log(high / low) if low else math.log1p(2 * high / values[values > 0].min()))


def power_link(readings: np.ndarray, power: Any, knee: float | None = None, lowest: float = 0.0) -> PowerLink:
    """The Box-Cox link under which `readings` keep their mean and spread, so that the same priors serve.

    They are positive, and measured from `lowest`.
    """
    knee = float(_KNEE * readings.max() if knee is None else knee)
    transformed = special.boxcox(readings / knee, power)
    mean = transformed.mean(axis=-1, keepdims=bool(np.ndim(power)))
    spread = np.sqrt(np.mean((transformed - mean) ** 2, axis=-1, keepdims=bool(np.ndim(power))))
    scale = readings.std() / spread if np.ptp(readings) else knee
    return PowerLink(power, knee, scale, lowest + readings.mean() - scale * mean, lowest)


def lowest_f(y: np.ndarray) -> float:
    """Where a learned link starts. Readings at or below 0 show that f may be 0, which a log would never cover."""
    return -_ROOM_BELOW_ZERO * _noise_at_zero(y) if y.min(initial=1) <= 0 else 0.0


def positive(y: np.ndarray) -> np.ndarray:
    """Readings as a first guess at a positive f. Those that are not positive show how small is as good as 0."""
    if y.min(initial=1) > 0:
        return y
    return np.hypot(np.maximum(y, 0), _noise_at_zero(y))


def in_units(problem: Problem, centre: float, spread: float) -> Problem:
    """The problem with its priors and its slack set for values about `centre`, which vary by `spread`."""
    ratio, old = spread / problem.scales.spread, problem.scales
    # Beside shares and counts, equations and observations of operators keep the user's units.
    other_ratio = 1.0 if problem.family and problem.family.link else ratio
    rules = []
    for rule in problem.rules:
        own = other_ratio if rule.relation.is_equation else ratio
        rules.append(attrs.evolve(rule, scale=rule.scale * own, slack=rule.slack * (1 if rule.soft else own**2)))
    series = [
        attrs.evolve(each, scale=each.scale * (other_ratio if i else ratio)) for i, each in enumerate(problem.series)
    ]
    amplitude = spread if problem.mean is None else old.amplitude
    scales = attrs.evolve(old, centre=centre, spread=spread, amplitude=amplitude)
    return attrs.evolve(problem, rules=tuple(rules), series=tuple(series), scales=scales)


def _noise_at_zero(y: np.ndarray) -> float:
    return float(np.sqrt(np.mean(y[y <= 0] ** 2)) or np.min(y[y > 0], initial=max(y.max(), 1e-300)) / 2)
