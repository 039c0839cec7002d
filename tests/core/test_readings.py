"""Readings as people have them, each against the value that made them."""

import numpy as np
import pytest
from scipy import signal

import cgp
from tests.benchmarks import readings

RISES, FALLS = "D[x] f >= 0", "D[x] f <= 0"
QUICK = {"seed": 0, "draws": 512}
rng = np.random.default_rng

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")


def holds(posterior, at, truth, level=0.99):
    low, high = posterior.predict(at).interval(level)
    return bool(np.all((low <= truth) & (truth <= high)))


def test_clumped_counts_learn_their_extra_variation():
    x = np.linspace(0, 10, 80)
    posterior = cgp.GP(RISES, noise="poisson").fit(x, rng(8).negative_binomial(4, 4 / (14 + 8 * x)), **QUICK)
    assert holds(posterior, [10], 90)
    assert 0.3 < posterior.report().extra_variation < 0.8  # That of the counts is 1/√4.


@pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")
def test_deaths_in_person_years_give_the_rate_both_ways():
    age = np.arange(40, 96.0)
    years = np.round(3000 * np.exp(-(((age - 40) / 24) ** 2)))
    deaths = rng(3).poisson(years * 1e-3 * np.exp(0.09 * (age - 40)))
    assert holds(cgp.GP(RISES, noise="poisson").fit(age, deaths, exposure=years, **QUICK), [90], 0.09)
    assert holds(cgp.GP(RISES).fit(age, deaths / years, **QUICK), [90], 0.09)


def test_a_detection_limit_leaves_the_tail_open():
    t = np.repeat(np.linspace(0.5, 24, 10), 3)
    y = 100 * np.exp(-t / 4) * (1 + 0.2 * rng(0).standard_normal(30))
    posterior = cgp.GP([FALLS, "f >= 0"]).fit(t, np.maximum(y, 2), censored=-1 * (y < 2), **QUICK)
    assert holds(posterior, [24], 0.248)
    assert posterior.report().censored == np.sum(y < 2)


def test_weights_do_what_the_true_variances_do():
    x, counts = np.linspace(0, 1, 40), np.tile([1, 1, 100, 1], 10)
    y = np.tanh(3 * x) + 0.3 * rng(0).standard_normal(40) / np.sqrt(counts)
    fits = cgp.GP().fit(x, y, weights=counts), cgp.GP(noise_variance=0.09 / counts).fit(x, y), cgp.GP().fit(x, y)
    weighted, known, plain = (np.sqrt(np.mean(each.predict(x).std ** 2)) for each in fits)
    assert weighted == pytest.approx(known, rel=0.3)
    assert weighted < plain / 2


def test_correlated_errors_are_covered_when_told_and_named_when_not():
    x = np.arange(150.0)
    truth = 1.5 * (x / 150) ** 2
    y = truth + signal.lfilter([0.2 * np.sqrt(0.51)], [1, -0.7], rng(0).standard_normal(200))[50:]
    told = cgp.GP(RISES, noise="correlated").fit(x, y, **QUICK)
    assert cgp.metrics.coverage(truth, *told.predict(x).interval()) > 0.8
    assert 1 < told.report().correlation_length < 8  # That of the errors is 2.8.
    with pytest.warns(cgp.ConstraintWarning) as caught:
        cgp.GP(RISES).fit(x, y, **QUICK)
    assert any('noise="correlated"' in str(each.message) for each in caught)


def test_the_spread_may_fall_as_f_rises():
    x = (generator := rng(0)).random(300)
    posterior = cgp.GP(RISES).fit(x, 10 + 5 * x + (2 - 1.7 * x) * generator.standard_normal(300), **QUICK)
    half_widths = np.ptp(posterior.predict([0.05, 0.95], noise=True).interval(), axis=0) / 2
    np.testing.assert_allclose(half_widths, [3.75, 0.75], rtol=0.3)


def test_a_steep_end_is_not_taken_for_noise_that_grows():
    x, errors = np.linspace(0, 1, 30), []
    for seed in range(3):
        y = np.exp(-8 * x) + 0.01 * rng(seed).standard_normal(30)
        fits = [cgp.GP(FALLS, scales="linear", noise=each).fit(x, y, **QUICK) for each in ("auto", "normal")]
        errors.append([np.mean((each.predict(x).mean - np.exp(-8 * x)) ** 2) for each in fits])
    auto, normal = np.sqrt(np.mean(errors, axis=0))
    assert auto < 1.15 * normal


def test_no_event_in_many_rows_is_a_risk_from_about_zero():
    x = np.linspace(0, 1, 20_000)
    low, high = cgp.GP(noise="binomial").fit(x, 0 * x, **QUICK).predict([0.5]).interval()
    assert low[0] < 2e-5 < high[0] < 1e-3


def test_many_skewed_rows_give_the_mean():
    x = (generator := rng(0)).random(5000)
    assert holds(cgp.GP(RISES).fit(x, np.exp(2 * x) * generator.exponential(1, 5000), **QUICK), [0.5], np.e)


@pytest.mark.parametrize(("noise", "low", "high"), [("poisson", 2, 50), ("robust", 0, 3)])
def test_a_small_group_among_many_rows_keeps_its_level(noise, low, high):
    x, is_rare = rng(0).random(20_000), np.arange(20_000) % 800 == 7
    level = np.where(is_rare, high, low)
    y = rng(1).poisson(level) if noise == "poisson" else level + 0.3 * rng(1).standard_normal(len(x))
    posterior = cgp.GP(noise=noise).fit({"x": x, "kind": np.where(is_rare, "rare", "usual")}, y, **QUICK)
    assert holds(posterior, {"x": [0.5, 0.5], "kind": ["usual", "rare"]}, [low, high])


@pytest.mark.parametrize("name", ["many-flat-ends", "many-ripples"])
def test_many_rows_are_covered(name):
    posterior = readings.fitted(name, seed=0)
    truth = readings.KINDS[name].truth(readings.GRID)
    assert cgp.metrics.coverage(truth, *posterior.predict(readings.GRID).interval()) > 0.8
    assert posterior.report().compressed
    assert posterior.report().noise == "normal"


@pytest.mark.parametrize("name", ["many-skewed", "many-flat-ends"])
@pytest.mark.slow
def test_compression_agrees_with_the_exact_fit_when_theta_is_learned(name, monkeypatch):
    monkeypatch.setitem(readings.KINDS, name, readings.KINDS[name]._replace(rows=400, texts=()))
    compressed = readings.fitted(name, seed=0)
    monkeypatch.setattr("cgp.learn.learning._is_worth_compressing", lambda brief: False)
    exact = readings.fitted(name, seed=0)
    assert compressed.report().compressed
    assert not exact.report().compressed
    first, second = exact.predict(readings.GRID), compressed.predict(readings.GRID)
    assert np.sqrt(np.mean(((first.mean - second.mean) / first.std) ** 2)) < 0.5
    assert np.median(second.std / first.std) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("noise", "keywords", "words"),
    [
        ("auto", {"weights": [1, 1, -1, 1]}, "weight.*ow 2|ow 2.*weight"),
        ("poisson", {"exposure": [1, 0, 1, 1]}, "exposure.*ow 1|ow 1.*exposure"),
        ("auto", {"censored": [1, 1, 1, 1]}, "censored"),
        ("auto", {"exposure": [1, 2, 1, 1]}, "poisson"),
    ],
)
def test_bad_facts_name_their_cause(noise, keywords, words):
    with pytest.raises(cgp.InputError, match=words):
        cgp.GP(noise=noise).fit([0, 1, 2, 3], [1, 2, 4, 5], **keywords)
