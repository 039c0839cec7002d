"""The examples recover their closed forms. `.ci/run` also runs each as a script."""

import importlib
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_heat(seed):
    heat = importlib.import_module("heat")
    fits = heat.fit(heat.KNOWN, seed), heat.fit([], seed)
    physical, plain = (rms(each.predict(heat.GRID).mean - heat.truth(heat.GRID)) for each in fits)
    assert physical < min(0.01, plain / 3)
    assert not fits[0].report().warnings


def test_the_constrained_likelihood_of_the_noisy_step_has_the_papers_lengthscale():
    # A second optimum, at 0.59, is lower by 1 in the log.
    kernel = importlib.import_module("example_1").noisy()["bounded and rising"].kernel
    assert np.ravel(kernel.lengthscale)[0] == pytest.approx(0.32, abs=0.03)


def test_density():
    density, x = importlib.import_module("density"), np.linspace(0, 1, 401)
    posterior = density.fit()
    draws = posterior.sample(x, 300, seed=0)
    np.testing.assert_allclose(np.trapezoid(draws, x), 1, atol=1e-3)
    assert np.mean(draws < -1e-3, axis=0).max() < 0.03
    assert rms(posterior.predict(x).mean - density.truth(x)) < 0.15


def test_bin_averages():
    bins, x = importlib.import_module("bin_averages"), np.linspace(0, 1, 200)
    mean = bins.fit().predict(x).mean
    assert np.all(np.diff(mean) > 0)
    assert rms(mean - bins.truth(x)) < 0.025


def test_rise_and_fall():
    pulse, x = importlib.import_module("rise_and_fall"), np.linspace(0, 8, 161)
    posterior = pulse.fit()
    mean = posterior.predict(x).mean
    np.testing.assert_array_equal(np.diff(mean) > 0, x[1:] <= 2)
    assert rms(mean - pulse.truth(x)) < 0.04
    assert np.all(posterior.constraint_probability(x[x > 2])[:, 0] == 1)


def test_dose_response():
    example = importlib.import_module("dose_response")
    found = example.fit().solve(0.5, along="dose", seed=0)
    for compound, truth in example.HALF_DOSES.items():
        low, high = found[compound].interval()
        assert truth / 2.5 < low < truth < high < 2.5 * truth
