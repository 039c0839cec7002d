"""Which scales a fit learns, and the links and warps that stand for them."""

import math

import attrs
import numpy as np
from scipy import special

from cgp.kernels.warped import Warp, bent
from cgp.solver.conditional import Conditional
from cgp.solver.links import IDENTITY, Link, PowerLink
from cgp.solver.problem import Hyperparameters, Model, Problem, Series

_BENDS = np.arange(-25, 25.25, 0.25)
"""Enough for inputs that span ten decades."""
_VALUES_FOR_A_WARP = 200
_UNEVENNESS_FROM_CHANCE = 0.004
"""The price of a bend in unevenness, times the number of values: it keeps a few random ones from calling for one."""
_KNEE = 2.0
"""A power link turns straight at this many times the largest reading."""
_FEWEST_ROWS_FOR_A_POWER = 5
_MOST_SMEARING = 3.0
_LEAST_SLOPE = 0.3
"""As a share of the typical one. No one kernel on a linear scale could follow rows that are far more precise."""


@attrs.frozen
class Scaling:
    """What is learned beside the kernel and the size of the noise."""

    warps: tuple[Warp, ...] = ()
    """Each with the bend that its prior is centred on."""
    power: bool = False
    growth: bool = False
    least_ratio: float = 1.5
    """Of the largest reading to the smallest. Below it, every power is nearly a straight line."""

    def learns_power(self, series: Series) -> bool:
        """Whether these readings can be transformed."""
        values = series.values
        if not self.power or series.is_latent or len(values) < _FEWEST_ROWS_FOR_A_POWER:
            return False
        return bool(values.min() > 0 and values.max() > self.least_ratio * values.min())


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


def power_link(problem: Problem, power: float, knee: float | None = None) -> Link:
    """The Box-Cox link under which the readings keep their mean and spread, so that the same priors serve."""
    values, scales = problem.series[0].values, problem.scales
    if power == 1:
        return IDENTITY
    knee = float(_KNEE * values.max() if knee is None else knee)
    transformed = special.boxcox(values / knee, power)
    scale = scales.spread / (float(transformed.std()) or 1.0)
    return PowerLink(power, knee, scale, scales.centre - scale * float(transformed.mean()))


def smeared(model: Model, readings: np.ndarray) -> Model:
    """With f as the mean of a reading and not its median: Duan's factor, to second order in the noise."""
    link, series = model.problem.link, model.problem.series[0]
    if not isinstance(link, PowerLink) or series.noise is not None:
        return model
    ratios = readings / link.knee
    variance = model.theta.noise[0] / link.scale**2
    log_factor = variance / 2 * (1 - link.power) * np.sum(ratios ** (1 - 2 * link.power)) / ratios.sum()
    link = attrs.evolve(link, mean_over_median=math.exp(min(log_factor, math.log(_MOST_SMEARING))))
    return Model(attrs.evolve(model.problem, link=link), model.theta)


def linearised(model: Model, plain: Problem) -> Model:
    """A Gaussian model in the units of `plain`: the latent rows, carried back along the link's tangents."""
    latent, series = model.problem, model.problem.series[0]
    fitted = Conditional.of_model(model).at(latent.data).mean
    slopes = latent.link.from_latent(fitted, 1)
    values = latent.link.from_latent(fitted) + slopes * (latent.observed(latent.nowhere) - fitted)
    slopes = np.maximum(slopes, _LEAST_SLOPE * np.sqrt(np.mean(slopes**2)))
    relative = (
        series.relative_noise * np.outer(slopes, slopes)
        if series.is_correlated
        else series.relative_variances() * slopes**2
    )
    problem = plain.with_readings(points=series.points, values=values, noise=series.noise, relative_noise=relative)
    ratio, kernel = (plain.scales.spread / latent.scales.spread) ** 2, model.theta.kernel
    sizes = [
        (slot.value or 0.0) * (ratio if slot.kind in ("variance", "offset") else 1)
        for slot in kernel.slots(plain.inputs)
    ]
    theta = Hyperparameters(
        kernel.with_values(iter(sizes), plain.inputs), plain.scales.centre, model.theta.noise, 2 * plain.scales.spread
    )
    return Model(problem, theta)


def in_units(problem: Problem, centre: float, spread: float) -> Problem:
    """The problem with its priors and its slack set for values about `centre`, which vary by `spread`."""
    ratio, old = spread / problem.scales.spread, problem.scales
    rules = [
        attrs.evolve(rule, scale=rule.scale * ratio, slack=rule.slack * (1 if rule.soft else ratio**2))
        for rule in problem.rules
    ]
    series = [attrs.evolve(each, scale=each.scale * ratio) for each in problem.series]
    amplitude = spread if problem.mean is None else old.amplitude
    scales = attrs.evolve(old, centre=centre, spread=spread, amplitude=amplitude)
    return attrs.evolve(problem, rules=tuple(rules), series=tuple(series), scales=scales)
