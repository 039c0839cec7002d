"""Unknown constants, against posteriors that are known in closed form."""

import pickle

import numpy as np
import pytest

import cgp

NOISE = 0.05
TIMES = np.linspace(0.2, 4, 10)
READINGS = 3 * np.exp(-0.7 * TIMES) + NOISE * np.random.default_rng(0).standard_normal(len(TIMES))
RATES = np.geomspace(0.01, 10, 20_000)


def exact_shares():
    """The posterior of the rate on `RATES`, from the solution 3 exp(-k t)."""
    misfit = np.sum((READINGS - 3 * np.exp(-RATES[:, None] * TIMES)) ** 2, axis=1) / NOISE**2
    shares = np.exp((misfit.min() - misfit) / 2)
    return shares / shares.sum()


def moments(values, shares):
    mean = shares @ values
    return mean, np.sqrt(shares @ (values - mean) ** 2)


@pytest.fixture(scope="module")
def decay():
    symbols = {"k": cgp.Unknown(0.01, 10)}
    gp = cgp.GP(["D[t] f == -k*f", "f(0) == 3"], domain={"t": (0, 4)}, symbols=symbols, noise_variance=NOISE**2)
    return gp.fit({"t": TIMES}, READINGS, seed=0)


def test_a_rate_has_its_exact_posterior(decay):
    mean, sd = moments(RATES, exact_shares())
    draws = decay.unknowns["k"].draws
    assert draws.mean() == pytest.approx(mean, abs=0.25 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.15)
    assert "k = 0." in str(decay.report())
    assert not decay.report().warnings


def test_predictions_carry_the_uncertainty_of_the_rate(decay):
    """At any one rate the equations leave f no freedom at all."""
    mean, sd = moments(3 * np.exp(-RATES * 1.5), exact_shares())
    found = decay.predict({"t": [1.5]})
    assert found.mean[0] == pytest.approx(mean, abs=0.25 * sd)
    assert found.std[0] == pytest.approx(sd, rel=0.2)
    assert decay.predict({"t": [1.5]}, of="D[t] f + k*f").std[0] < 0.05 * sd


def test_a_model_with_constants_saves_and_pickles(decay, tmp_path):
    decay.save(tmp_path / "decay.cgp")
    for copy in (cgp.load(tmp_path / "decay.cgp"), pickle.loads(pickle.dumps(decay))):
        np.testing.assert_array_equal(copy.unknowns["k"].draws, decay.unknowns["k"].draws)
        np.testing.assert_allclose(copy.predict(TIMES[:, None]).std, decay.predict(TIMES[:, None]).std, rtol=1e-6)
        assert copy.report().unknowns == decay.report().unknowns


def test_a_peak_at_an_unknown_place():
    x = np.linspace(0, 1, 20)
    y = 1 - 4 * (x - 0.35) ** 2 + 0.03 * np.random.default_rng(0).standard_normal(len(x))
    texts = ["D[x] f >= 0 for x <= top", "D[x] f <= 0 for x >= top"]
    posterior = cgp.GP(texts, symbols={"top": cgp.Unknown(0, 1)}).fit({"x": x}, y, seed=0)
    low, high = posterior.unknowns["top"].interval(0.99)
    assert 0.25 < low < 0.35 < high < 0.45
    steps = np.diff(posterior.sample({"x": np.linspace(0, 1, 80)}, 100, seed=0))
    has_fallen = np.maximum.accumulate(steps < -1e-6, axis=1)
    assert not np.any(has_fallen & (steps > 1e-6))


@pytest.mark.parametrize("ends", [(1, 1), (2, 1), (0, np.inf), (np.nan, 1), ("0", 1)])
def test_a_bad_range_is_refused(ends):
    with pytest.raises(cgp.CGPError, match="range"):
        cgp.Unknown(*ends)


def test_a_constant_that_no_text_uses_is_refused():
    with pytest.raises(cgp.InputError, match="'k' is in no constraint"):
        cgp.GP("f >= 0", symbols={"k": cgp.Unknown(0, 1)}).fit(TIMES[:, None], READINGS)
