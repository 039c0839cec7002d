"""A model under a link as one in the user's units, for rules that cannot be stated on the latent scale."""

import attrs
import numpy as np

from cgp.learn.parts import LEVEL_PRIOR_SD
from cgp.learn.space import VARIANCE_POWERS
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters, Model, Problem

_LEAST_SD = 0.3
"""As a share of the typical one. No one kernel on a linear scale could follow rows that are far more precise."""


def linearised(model: Model, plain: Problem) -> Model:
    """A Gaussian model in the units of `plain`: the latent rows, carried back along the link's tangents."""
    latent, series = model.problem, model.problem.series[0]
    fitted = Conditional.of_model(model).of(series.operator, series.points).mean
    slopes = latent.link.from_latent(fitted, 1)
    values = latent.link.from_latent(fitted) + slopes * (latent.observed(latent.nowhere)[: len(fitted)] - fitted)
    variances = series.relative_variances() * slopes**2
    relative = np.maximum(variances, _LEAST_SD**2 * np.median(variances + np.mean(variances)) / 2)
    if series.is_correlated:
        relative = series.relative_noise * np.outer(slopes, slopes) + np.diag(relative - variances)
    problem = plain.with_readings(points=series.points, values=values, noise=series.noise, relative_noise=relative)
    ratio, kernel = (plain.scales.spread / latent.scales.spread) ** 2, model.theta.kernel
    sizes = [(slot.value or 0.0) * ratio ** VARIANCE_POWERS.get(slot.kind, 0) for slot in kernel.slots(plain.inputs)]
    theta = Hyperparameters(kernel.with_values(iter(sizes), plain.inputs), 0.0, model.theta.noise)
    if plain.mean is None:
        theta = attrs.evolve(theta, level=plain.scales.centre, level_sd=LEVEL_PRIOR_SD * plain.scales.spread)
    return Model(problem, theta)
