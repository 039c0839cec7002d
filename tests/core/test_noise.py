"""Noise that grows, gross errors, shares and counts."""

import numpy as np
import pytest
from scipy import special, stats

import cgp
from cgp.noise.builtin import Binomial, Normal, Poisson

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
RISES, QUICK = "D[x] f >= 0", {"seed": 0, "draws": 256}
DAYS = np.linspace(0, 20, 30)
SIZE = 2.8 + 1.1 * (1 - np.exp(-DAYS / 6))
CLEAN = SIZE + 0.02 * np.random.default_rng(0).standard_normal(30)


class Student(cgp.Noise):
    def log_density(self, y, f, size):
        return stats.t.logpdf(y, 4, f, size)

    def quantile(self, level, f, size):
        return f + size * special.stdtrit(4, level)


@pytest.mark.parametrize("rows", [(12,), (3, 29)])
def test_gross_errors_are_named_and_leave_a_robust_curve_where_it_was(rows):
    y = np.where(np.isin(np.arange(30), rows), CLEAN / 10, CLEAN)
    robust = cgp.GP(RISES, noise="robust").fit(DAYS, y, **QUICK)
    assert robust.report().outliers == rows
    assert np.sqrt(np.mean((robust.predict(DAYS).mean - SIZE) ** 2)) < 0.012
    with pytest.warns(cgp.ConstraintWarning, match=f'do not fit the rest: {rows[0]}.*noise="robust"'):
        plain = cgp.GP().fit(DAYS, y, **QUICK)
    assert np.sqrt(np.mean((plain.predict(DAYS).mean - SIZE) ** 2)) > 0.05


def test_clean_data_have_no_outliers():
    assert cgp.GP(noise="robust").fit(DAYS, CLEAN, **QUICK).report().outliers == ()


@pytest.mark.parametrize("scales", ["auto", "linear"])
def test_a_new_reading_follows_noise_that_grows(scales):
    x = np.linspace(0, 10, 120)
    y = (1 + x**1.5) * (1 + 0.15 * np.random.default_rng(0).standard_normal(120))
    posterior = cgp.GP(RISES, scales=scales).fit(x, y, seed=0)
    np.testing.assert_allclose(posterior.predict([0, 10], noise=True).interval(), [[0.7, 23], [1.3, 42]], rtol=0.3)
    assert posterior.report().noise == "growing"
    with pytest.warns(cgp.ConstraintWarning, match="do not fit the rest"):
        constant = cgp.GP(RISES, scales="linear", noise="normal").fit(x, y, **QUICK)
    assert constant.predict([0], noise=True).interval()[0][0] < -2


@pytest.mark.parametrize(
    ("family", "truth", "size"),
    [
        (Binomial(), stats.binom(30, 0.93), 30),
        (Binomial(), stats.binom(1, 0.2), 1),
        (Poisson(), stats.poisson(0.3), 1),
        (Poisson(), stats.poisson(5e4), 1),
    ],
)
def test_counts_have_scipys_density_and_quantiles(family, truth, size):
    levels, f, sizes = np.linspace(1e-4, 1 - 1e-4, 201), np.array([truth.mean() / size]), np.array([float(size)])
    np.testing.assert_allclose(family.quantile(levels, f, sizes) * size, truth.ppf(levels))
    np.testing.assert_allclose(
        family.log_density(truth.ppf(levels) / size, f, sizes), truth.logpmf(truth.ppf(levels)), atol=1e-8
    )


def test_propagation_matches_quadrature_at_one_place():
    """Ten outcomes at one input leave one latent value, whose posterior is a single integral."""
    posterior = cgp.GP([], cgp.RBF(1.0, 1.0), noise="binomial").fit(np.zeros(10), [1] + [0] * 9, seed=0)
    latent = np.linspace(-9, 7, 4001)
    weights = stats.norm.pdf(latent, posterior._process.central.theta.level) * stats.binom.pmf(
        1, 10, special.expit(latent)
    )
    mean = np.average(special.expit(latent), weights=weights)
    assert posterior.predict([0]).mean[0] == pytest.approx(mean, rel=0.02)
    sd = np.sqrt(np.average((special.expit(latent) - mean) ** 2, weights=weights))
    assert posterior.predict([0]).std[0] == pytest.approx(sd, rel=0.1)


def test_a_small_risk_is_within_the_interval_from_outcomes_of_0_or_1():
    rng = np.random.default_rng(0)
    score = rng.random(300)
    outcomes = rng.random(300) < special.expit(12 * (score - 0.6))
    posterior = cgp.GP(RISES, domain=[(0, 1)], noise="binomial").fit(score, outcomes, **QUICK)
    low, high = posterior.predict([0.1, 0.6, 1]).interval()
    assert np.all((low < [0.0025, 0.5, 0.992]) & (high > [0.0025, 0.5, 0.992]) & (high <= 1))
    np.testing.assert_array_equal(posterior.predict([0.6], noise=True).interval(), [[0], [1]])
    assert 0.2 < posterior.predict([0.6], noise=True, trials=1000).interval()[0][0] < 0.5


def test_a_rate_takes_any_constraint_and_is_saved_with_its_noise(tmp_path):
    counts = np.random.default_rng(0).poisson(0.05 * DAYS**2)
    counts[5] = 30
    with pytest.warns(cgp.ConstraintWarning, match="do not fit the rest: 5,"):
        cgp.GP(noise="poisson").fit(DAYS, counts, **QUICK)
    counts[5] = 1
    cgp.GP(["D[x,x] f >= 0", "f(0) == 0"], noise="poisson").fit(DAYS, counts, **QUICK).save(tmp_path / "model.cgp")
    posterior = cgp.load(tmp_path / "model.cgp")
    draws = posterior.sample(DAYS, 50, seed=0)
    assert np.diff(draws, 2).min() > -1e-9
    assert 0 <= draws.min() <= draws[:, 0].max() < 1e-3
    rate = posterior.predict([16])
    assert rate.mean[0] == pytest.approx(0.05 * 16**2, abs=3 * rate.std[0])
    assert posterior.predict([16], noise=True).std == pytest.approx(np.sqrt(rate.mean + rate.std**2), rel=0.15)


@pytest.mark.parametrize(
    ("model", "fit", "words"),
    [
        ({"noise": "binomial"}, {"y": [0, 0.5, 1.2], "trials": 10}, "1.2 at row 2, but a share must lie from 0 to 1"),
        ({"noise": "binomial"}, {"y": [0, 0.5, 1]}, "0.5 at row 1, but one trial gives 0 or 1"),
        ({"noise": "binomial"}, {"y": [0, 0.5, 1], "trials": [2, 0, 2]}, "trials holds 0 at row 1"),
        ({"noise": "poisson"}, {"y": [3, -1, 2]}, "-1 at row 1, but a count cannot be negative"),
        ({"noise": "poisson"}, {"y": [3, 1, 2.5]}, "at row 2, but a count is a whole number"),
        ({"noise": "poisson", "noise_variance": 1}, {}, "leave out noise_variance"),
        ({}, {"trials": 3}, "needs noise='binomial'"),
        ({"noise": "robsut"}, {}, "Did you mean 'robust'"),
        ({"noise": 0.1}, {}, "noise must be of type"),
    ],
)
def test_bad_readings_name_their_row(model, fit, words):
    with pytest.raises(cgp.CGPError, match=words):
        cgp.GP(**model).fit(**{"X": [1, 2, 3], "y": [1, 2, 3]} | fit)


@pytest.mark.parametrize(
    "noise", ["robust", "binomial", "poisson", Student()], ids=lambda each: getattr(each, "name", each)
)
def test_right_noise_models_pass_their_check(noise):
    cgp.testing.check_noise(noise)


def test_wrong_noise_models_fail_it():
    class Wide(Normal):
        def quantile(self, level, f, size):
            return f + 1.2 * size * special.ndtri(level)

    class Late(Poisson):
        def log_density(self, y, f, size):
            return super().log_density(y + 1, f, size)

    for noise in (Wide(), Late()):
        with pytest.raises(cgp.testing.CheckFailed, match="density that its quantiles do not follow"):
            cgp.testing.check_noise(noise)


def test_an_unregistered_noise_model_is_given_again_on_loading(tmp_path):
    posterior = cgp.GP(noise=Student()).fit(DAYS, CLEAN, **QUICK)
    posterior.save(tmp_path / "model.cgp")
    with pytest.raises(cgp.CGPError, match=r"noises=.*'Student'"):
        cgp.load(tmp_path / "model.cgp")
    loaded = cgp.load(tmp_path / "model.cgp", noises={"Student": Student})
    np.testing.assert_array_equal(*(each.predict(DAYS, noise=True).interval() for each in (loaded, posterior)))
