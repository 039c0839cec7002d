"""The examples recover their closed forms. `.ci/run` also runs each as a script."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.slow
def test_heat():
    heat = importlib.import_module("heat")
    x, t = np.random.default_rng(0).uniform([0, 0], [1, 2], (400, 2)).T
    fits = heat.fit(heat.KNOWN), heat.fit([])
    physical, plain = (rms(each.predict({"x": x, "t": t}).mean - heat.truth(x, t)) for each in fits)
    assert physical < min(1, plain / 3)  # Half of one reading's noise.
    assert not fits[0].report().warnings


def test_the_gallery_quotes_every_example_as_it_is():
    page = (EXAMPLES.parent / "docs" / "gallery.md").read_text(encoding="utf-8")
    scripts = {path.stem: path.read_text(encoding="utf-8") for path in EXAMPLES.glob("*.py")}
    pictured = set(re.findall(r"\(images/(\w+)\.png\)", page))
    assert pictured >= {name for name, script in scripts.items() if "__main__" in script}
    quoted = re.findall(r"\(images/(\w+)\.png\)\s+```py\n(.*?)```", page, re.DOTALL)
    assert quoted
    for name, code in quoted:
        for line in code.splitlines():
            assert line.strip() in scripts[name] + scripts["problems"], name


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
