"""Rows that are compressed onto inducing points."""

import numpy as np
import pytest
from scipy import special

import cgp

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
RISES, QUICK, GRID = "D[x0] f >= 0", {"seed": 0, "draws": 128}, np.linspace(0.01, 0.99, 30)


def test_the_compressed_posterior_is_the_exact_one(monkeypatch):
    rng, kernel = np.random.default_rng(0), cgp.Matern52(1.0, [0.5, 0.9])
    X, test, noise = rng.random((900, 2)), rng.random((50, 2)), rng.uniform(0.02, 0.1, 900)
    y, gp = (
        np.sin(4 * X[:, 0]) * X[:, 1] + np.sqrt(noise) * rng.standard_normal(900),
        cgp.GP([], kernel, mean=0.0, noise_variance=noise),
    )
    exact = gp.fit(X, y)
    monkeypatch.setattr("cgp.learn.learning._ROWS_TO_KEEP_EXACT", 600)
    compressed = gp.fit(X, y)
    assert exact.report().compressed is None
    assert compressed.report().compressed.points < 150
    assert "inducing points" in str(compressed.report())
    first, second = exact.predict(test), compressed.predict(test)
    assert np.max(np.abs(first.mean - second.mean) / first.std) < 0.15
    np.testing.assert_allclose(second.std, first.std, rtol=0.03)


def test_many_rows_obey_find_their_slip_and_make_a_small_file(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(12_000)
    y = np.tanh(3 * x) + 0.2 * rng.standard_normal(len(x))
    y[11_000] = 9
    posterior = cgp.GP(RISES, noise="robust").fit(x, y, **QUICK)
    prediction = posterior.predict(GRID)
    assert np.all(np.abs(prediction.mean - np.tanh(3 * GRID)) < 4 * prediction.std)
    assert prediction.std.max() < 0.02
    assert (posterior.report().rows, posterior.report().outliers) == (12_000, (11_000,))
    assert np.sqrt(posterior.noise_variance) == pytest.approx(np.std(np.delete(y - np.tanh(3 * x), 11_000)), rel=0.02)
    posterior.save(tmp_path / "model.cgp")
    assert (tmp_path / "model.cgp").stat().st_size < 300_000
    np.testing.assert_array_equal(cgp.load(tmp_path / "model.cgp").predict(GRID).mean, prediction.mean)


def test_a_conflict_that_only_many_rows_can_show():
    rng = np.random.default_rng(0)
    x = rng.random(20_000)
    with pytest.warns(cgp.ConstraintWarning, match="Conflict"):
        posterior = cgp.GP(RISES).fit(x, x - 3 * np.maximum(x - 0.7, 0) + rng.standard_normal(len(x)), **QUICK)
    assert x[posterior.report().conflict_details[0].rows[0]] > 0.5


@pytest.mark.parametrize("noise", ["auto", "binomial"])
def test_scales_and_noise_models_keep_working(noise):
    rng = np.random.default_rng(0)
    x = rng.random(8000)
    truth = {"auto": lambda x: np.exp(4 * x), "binomial": lambda x: special.expit(7 * x - 5)}[noise]
    y = truth(x) * np.exp(0.3 * rng.standard_normal(8000) - 0.045) if noise == "auto" else rng.random(8000) < truth(x)
    posterior = cgp.GP(RISES, noise=noise).fit(x, y, **QUICK)
    prediction = posterior.predict(GRID)
    assert np.all(np.abs(prediction.mean - truth(GRID)) < 4 * prediction.std)
    assert np.median(prediction.std / truth(GRID)) < 0.06
    assert posterior.report().scales[-1].kind == {"auto": "log", "binomial": "logit"}[noise]


def test_a_start_from_some_rows_ends_where_the_plain_passes_do(monkeypatch):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 21)
    x = rng.random(8000)
    y = np.exp(3 * x) + 0.2 * rng.standard_normal(len(x))
    gp = cgp.GP(scales={"f": "log"})
    posterior = gp.fit(x, y, seed=0)
    np.testing.assert_allclose(posterior.predict(grid, noise=True).std, 0.2, rtol=0.05)
    plain = posterior.predict(grid)
    monkeypatch.setattr("cgp.learn.many_rows._ROWS_WORTH_A_START", len(x))
    started = gp.fit(x, y, seed=0).predict(grid)
    assert 0 < np.abs((started.mean - plain.mean) / plain.std).max() < 0.5
