"""Several outputs, against closed forms and against the conditioning that they should amount to."""

import numpy as np
import pandas as pd
import pytest

import cgp
from cgp.sklearn import ConstrainedGPRegressor

T, GRID = np.linspace(0, 4, 12), np.linspace(0, 4, 41)
QUICK = {"seed": 0, "draws": 512}
ERRORS = 0.02 * np.random.default_rng(0).standard_normal((2, len(T)))
SHARES = {"a": np.exp(-T) + ERRORS[0], "b": np.where(T < 2, 1 - np.exp(-T) + ERRORS[1], np.nan)}


@pytest.fixture(scope="module")
def shares():
    return cgp.GP(["a + b == 1", "a >= 0", "D[t] b >= 0"], outputs=["a", "b"]).fit({"t": T}, SHARES, **QUICK)


def test_an_equation_between_outputs_is_gaussian_conditioning():
    """With u + v == 0 and one kernel, u has half the variance, and the readings of v are those of -u."""
    given = {"mean": 0, "noise_variance": 0.01}
    y = {"u": np.where(T < 2, np.sin(T), np.nan), "v": np.where(T < 2, np.nan, -np.sin(T))}
    joint = cgp.GP("u + v == 0", cgp.RBF(2, 1), outputs=["u", "v"], **given).fit(T, y).predict(GRID, "u")
    single = cgp.GP(kernel=cgp.RBF(1, 1), **given).fit(T, np.sin(T)).predict(GRID)
    np.testing.assert_allclose([joint.mean, joint.std], [single.mean, single.std], atol=1e-3)


def test_an_output_is_known_where_only_the_other_was_measured(shares):
    found = shares.predict(GRID, of="b")
    assert np.all(np.abs(found.mean - (1 - np.exp(-GRID))) < 4 * found.std)
    assert found.std.max() < 0.04
    assert shares.predict(GRID, of="a + b").std.max() < 0.005


def test_inequalities_hold_everywhere_on_each_output(shares):
    fine = np.linspace(0, 4, 400)
    assert shares.sample(fine, 100, of="a", seed=0).min() >= 0
    assert np.diff(shares.sample(fine, 100, of="b", seed=0)).min() >= -1e-12


def test_questions_name_their_output(shares):
    low, high = shares.solve(0.5, of="b", seed=0).interval(0.99)
    assert low < np.log(2) < high
    assert shares.to_spline(of="a")(1.0) == pytest.approx(shares.predict([1.0], of="a").mean[0], abs=1e-3)
    with pytest.raises(cgp.InputError, match="no f, but the outputs a, b"):
        shares.predict(GRID)


def test_a_saved_model_keeps_its_outputs(shares, tmp_path):
    shares.save(tmp_path / "shares.cgp")
    loaded = cgp.load(tmp_path / "shares.cgp")
    assert loaded.report() == shares.report()
    np.testing.assert_allclose(loaded.predict(GRID, "b", noise=True).std, shares.predict(GRID, "b", noise=True).std)


def test_each_output_has_a_panel_with_its_own_rows(shares):
    panels = shares.plot().axes
    assert [each.get_ylabel() for each in panels] == ["a", "b"]
    counts = [max(len(dots.get_offsets()) for dots in each.collections) for each in panels]
    assert counts == [12, 6]


@pytest.mark.slow
def test_a_source_that_was_never_measured_is_found():
    t = np.linspace(0, 6, 30)
    level = 1000 * (1 + (np.sin(t) - np.cos(t)) / 2 + 0.01 * np.random.default_rng(0).standard_normal(30))
    gp = cgp.GP("D[t] level == inflow - level", outputs=["level", "inflow"])
    found = gp.fit({"t": t}, {"level": level}, seed=0).predict(t[3:-3], of="inflow")
    assert np.all(np.abs(found.mean - 1000 * (1 + np.sin(t[3:-3]))) < 4 * found.std)
    assert found.std.max() < 80


@pytest.mark.slow
def test_outputs_share_an_unknown_constant(tmp_path):
    gp = cgp.GP(["D[t] a == -k*a", "D[t] b == k*a"], symbols={"k": cgp.Unknown(0.2, 3)}, outputs=["a", "b"])
    gp.fit({"t": T}, SHARES, seed=0).save(tmp_path / "model.cgp")
    low, high = cgp.load(tmp_path / "model.cgp").unknowns["k"].interval(0.99)
    assert 0.85 < low < 1 < high < 1.15


def test_scikit_learn_gives_a_column_for_each():
    model = ConstrainedGPRegressor("a + b == 1", outputs=["a", "b"], random_state=0)
    found = model.fit(T[:, None], pd.DataFrame(SHARES)).predict(GRID[:, None])
    np.testing.assert_allclose(found, np.column_stack([np.exp(-GRID), 1 - np.exp(-GRID)]), atol=0.05)


@pytest.mark.parametrize(
    ("texts", "outputs", "words"),
    [
        ("a*b == 1", ["a", "b"], "not linear"),
        ("c >= 0", ["a", "b", "c"], "Nothing ties the output 'c'"),
        ("f >= 0", ["a", "b"], "no f"),
        ([], ["a", "c"], "'b', which is none of the outputs"),
        ([], ["a", "b", "t"], "also of an input"),
    ],
)
def test_bad_input_names_its_cause(texts, outputs, words):
    with pytest.raises(cgp.InputError, match=words):
        cgp.GP(texts, outputs=outputs).fit({"t": T}, SHARES)
