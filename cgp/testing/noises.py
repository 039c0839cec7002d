"""The check of a noise model."""

import warnings
from typing import Any

import numpy as np

from cgp import registry
from cgp.errors import ConstraintWarning
from cgp.model.gp import GP
from cgp.noise.base import Noise
from cgp.noise.builtin import Normal
from cgp.specify.readings import noise_family
from cgp.testing.failure import Fault, checking, require_close
from cgp.validation import checked, generator

_LEVELS = (np.arange(4000) + 0.5) / 4000
_PROBES = {None: [(0.0, 1.0), (-30.0, 0.01)], "log": [(0.7, 1.0), (40.0, 1.0)], "logit": [(0.3, 1.0), (0.8, 25.0)]}
"""Pairs of f and size, for each link."""
_TOLERANCE = 0.015
"""In probability. It lets new readings leave out a gross error in fifty, as those of "robust" do."""
_ROWS = 60
_STANDARD_DEVIATIONS = 4


@checked
def check_noise(noise: Any, *, seed: int = 0) -> None:
    """Check that a noise model's density and quantiles are those of one distribution, and that a fit under it works.

    Args:
        noise: A registered name, or a `Noise`.
        seed: Fixes the result.
    """
    with checking(registry.resolve("noise", noise)):
        family = noise_family(noise) or Normal()
        for f, size in _PROBES[family.link]:
            readings = np.asarray(family.quantile(_LEVELS, np.array([f]), np.array([size])), dtype=float)
            if readings.shape != _LEVELS.shape or not np.all(np.diff(readings) >= 0):
                raise Fault("must give one quantile for each level, rising with the level")
            for reason, rows in family.impossible(readings, np.full(len(readings), size)).items():
                if np.any(rows):
                    raise Fault(f"refuses its own readings: {reason}")
            (_check_additive if family.link is None else _check_linked)(family, readings, f, size)
        _check_a_fit(family, generator(seed))


def _check_additive(family: Noise, readings: np.ndarray, f: float, size: float) -> None:
    errors = (readings - f) / size
    standard = family.quantile(_LEVELS, np.zeros(1), np.ones(1))
    require_close(errors, standard, 1e-6 * (1 + np.abs(standard)), "must be f plus size times a fixed error")
    require_close(errors, -errors[::-1], 1e-6 * (1 + np.abs(errors)), "must be symmetric about f")
    middles, central = (readings[1:] + readings[:-1]) / 2, slice(40, -40)
    masses = (np.exp(family.log_density(middles, np.array([f]), np.array([size]))) * np.diff(readings))[central]
    expected = np.diff(_LEVELS)[central]
    require_close(
        np.cumsum(masses), np.cumsum(expected), 2 * _TOLERANCE, "has a density that its quantiles do not follow"
    )


def _check_linked(family: Noise, readings: np.ndarray, f: float, size: float) -> None:
    require_close(readings.mean(), f, _TOLERANCE * readings.std(), "must have the mean f")
    # Only under the right density is the true f the likeliest, whether the readings are discrete or not.
    others = f + np.array([-0.1, 0, 0.1]) * min(readings.std(), f, 1 - f if family.link == "logit" else f)
    fits = [family.log_density(readings, np.array([each]), np.array([size])).mean() for each in others]
    if not np.all(np.isfinite(fits)) or np.argmax(fits) != 1:
        raise Fault(f"has a density that its quantiles do not follow, at f = {f:g}")


def _check_a_fit(family: Noise, rng: np.random.Generator) -> None:
    x = np.linspace(0, 1, _ROWS)
    truth = {None: 2 * x - 1, "log": 3 + 20 * x, "logit": 0.2 + 0.6 * x}[family.link]
    size = {None: 0.1, "log": 1, "logit": 20}[family.link]
    y = family.quantile(rng.random(_ROWS), truth, np.full(_ROWS, float(size)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConstraintWarning)
        posterior = GP(noise=family).fit(x, y, trials=size if family.link == "logit" else None, seed=rng, draws=256)
    prediction = posterior.predict(x)
    require_close(prediction.mean, truth, _STANDARD_DEVIATIONS * prediction.std, "does not recover a straight line")
