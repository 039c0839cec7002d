"""Results that leave the library: frames, splines, dates and groups in their own types, and HTML."""

import datetime
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.interpolate import BSpline, NdBSpline

import cgp

QUICK = {"seed": 0, "draws": 128}
DAYS = pd.date_range("2024-01-01", periods=8, freq="4D")
KINDS = ["1", "2", "<b>"]
TABLE = pd.DataFrame({"day": np.tile(DAYS, 3), "kind": pd.Categorical(np.repeat(KINDS, 8))})


@pytest.fixture(scope="module")
def growth():
    """It rises by 1 in four days, from 0, 10 and 20 in the three groups."""
    y = np.tile(np.arange(8), 3) + np.repeat([0, 10, 20], 8) + 0.02 * np.random.default_rng(0).standard_normal(24)
    return cgp.GP("D[day] f >= 0", scales="linear").fit(TABLE, pd.Series(y, name="<i>"), **QUICK)


def test_a_pandas_frame_keeps_its_index_and_its_types(growth):
    X = TABLE.iloc[[9, 2]].assign(day=lambda frame: frame["day"].dt.tz_localize("Etc/GMT+6"), other=0)
    prediction, given = growth.predict(X[["kind", "other", "day"]]), X[["day", "kind"]].copy()
    X.iloc[0, 1] = "1"
    frame = pickle.loads(pickle.dumps(prediction)).to_frame(0.5)
    assert list(frame) == ["day", "kind", "mean", "std", "lower", "upper"]
    pd.testing.assert_frame_equal(frame[["day", "kind"]], given)
    assert np.array_equal(frame.iloc[:, 2:].T, [prediction.mean, prediction.std, *prediction.interval(0.5)])


def test_other_kinds_of_points_give_dates_and_names(growth, monkeypatch):
    day = datetime.date(2024, 1, 5)
    for X in (
        [["2024-01-05", "<b>"]],
        np.array([[19727, 2.0]]).view(type(growth.data[0])),
        {"day": day, "kind": "<b>"},
    ):
        assert growth.predict(X).to_frame().iloc[0, :2].tolist() == [pd.Timestamp(day), "<b>"]
    monkeypatch.setitem(sys.modules, "pandas", None)
    for given, wanted in ((day, day), ("2024-01-05", datetime.datetime(2024, 1, 5))):
        frame = growth.predict(pl.DataFrame({"kind": ["<b>"], "day": [given]})).to_frame()
        assert frame.row(0)[:3] == (wanted, "<b>", pytest.approx(21, abs=0.05))
    with pytest.raises(cgp.CGPError, match="pip install pandas"):
        growth.predict([[day, "1"]]).to_frame()


def test_nanoseconds_are_kept_and_a_taken_name_is_changed():
    waits = np.arange(20) * np.timedelta64(100, "ns")
    posterior = cgp.GP(noise_variance=1e-6).fit({"mean": waits}, np.sin(np.arange(20) / 3), hyperparameters="mle")
    frame = posterior.predict({"mean": waits}).to_frame()
    assert np.array_equal(frame["input_mean"], waits)
    assert frame["mean"].to_numpy() == pytest.approx(np.sin(np.arange(20) / 3), abs=0.01)


def test_answers_in_their_own_types(growth):
    when = growth.solve(12.125, at={"kind": "2"}, seed=0).in_own_type()
    assert when.lower < when.median < when.upper
    assert abs(when.median - datetime.datetime(2024, 1, 9, 12)) < datetime.timedelta(hours=3)
    assert when.draws.dtype.kind == "M"
    assert growth.maximum(seed=0).location["kind"].in_own_type()[:3] == ("<b>", None, None)
    with pytest.warns(cgp.ConstraintWarning, match="No draw reaches"):
        assert growth.solve(12, seed=0)["1"].in_own_type()[:3] == (None, None, None)
    assert np.array_equal(growth.columns(growth.data[0], own_types=True)["day"], TABLE["day"])


def test_a_number_that_names_a_group(growth):
    def level(X):
        return round(growth.predict(X).mean[0])

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert level([[19723, 1]]) == level({"day": 19723, "kind": 1}) == 0
        points = growth.suggest(1, at={"day": "2024-01-01", "kind": "2"}, seed=0)
        assert level(points) == level([points[0]]) == level(growth.data[0][8:]) == 10
    with pytest.warns(cgp.ConstraintWarning, match="is a position, and so means the group '2'"):
        assert level(np.array(points)) == level(points.tolist()) == 10


def test_html_shows_names_as_they_are(growth):
    shown = [
        growth,
        growth.predict(TABLE),
        growth.solve(2, at={"kind": "1"}, seed=0),
        growth.maximum(seed=0).location[1],
    ]
    pages = [each._repr_html_() for each in shown]
    assert not any("<i>" in page or "<td><b>" in page for page in pages)
    assert all("&lt;i&gt;" in page for page in pages[:3])
    assert (
        pages[1].count("<tr>"),
        "<td>2024-01-29</td><td>&lt;b&gt;</td><td>27" in pages[1].replace(">26.9", ">27"),
    ) == (12, True)
    assert "<td>&lt;b&gt;</td><td>100%</td>" in pages[3]


def test_a_spline_for_each_group_takes_days(growth):
    splines, days = growth.to_spline(), np.linspace(*growth.domain[0], 50)
    assert list(splines) == KINDS
    for kind, spline in splines.items():
        assert spline(days) == pytest.approx(growth.predict({"day": days, "kind": kind}).mean, abs=1e-9)
    assert np.array_equal(growth.to_spline(at={"kind": "2"}).c, splines["2"].c)
    with pytest.raises(cgp.InputError, match="needs an input to run along"):
        growth.to_spline(at={"day": "2024-01-05"})
    with pytest.raises(cgp.InputError, match="day = 2025-01-01 lies outside"):
        growth.to_spline(at={"day": "2025-01-01"})


def test_a_spline_keeps_the_shapes_under_a_link():
    x = np.array([0, 1, 2, 4, 8, 16, 32.0])
    gp = cgp.GP(["D[x] f >= 0", "f <= 0.9"], noise="binomial")
    spline = gp.fit(x, [0, 0.2, 0.1, 0.6, 0.9, 0.9, 0.8], trials=10, **QUICK).to_spline()
    assert isinstance(spline, BSpline)
    grid = np.linspace(0, 32, 5000)
    assert spline(grid, 1).min() >= -1e-12
    assert 0 <= spline(0) < spline(32) <= 0.9
    assert np.isnan(spline(33))


@pytest.mark.parametrize("kernel", [None, "Additive(Matern52)"])
def test_a_surface_and_a_line_through_it(kernel):
    X, points = np.random.default_rng(0).random((2, 20, 2)) * [1, 100]
    gp = cgp.GP("D[x0] f >= 0", kernel, [(0, 1), (0, 100)], scales="linear", noise_variance=0.01)
    posterior = gp.fit(X, X[:, 0] ** 2 + np.sin(X[:, 1] / 40), hyperparameters="mle", **QUICK)
    spline = posterior.to_spline()
    assert isinstance(spline, NdBSpline)
    assert spline(points) == pytest.approx(posterior.predict(points).mean, abs=1e-9)
    assert posterior.to_spline(at={"x0": points[0, 0]})(points[0, 1]) == pytest.approx(spline(points[0]))


def test_a_mean_that_is_no_spline_is_followed():
    x, grid = np.append(np.linspace(0, 1, 12), [40, 100]), np.linspace(0, 100, 5001)
    gp = cgp.GP([], cgp.Matern52(1, 0.3), mean=0, noise_variance=1e-4)
    posterior = gp.fit(x, np.sin(6 * x))
    wanted = posterior.predict(grid)
    assert np.max(np.abs(posterior.to_spline()(grid) - wanted.mean) / wanted.std) < 0.05


def test_what_a_spline_cannot_promise():
    X = np.random.default_rng(0).random((6, 4))
    gp = cgp.GP(cgp.Constraint("f >= 0", at=X), cgp.RBF(1, 1), [(0, 1)] * 4, mean=0, noise_variance=0.01)
    posterior = gp.fit(X, X[:, 0], **QUICK)
    with pytest.raises(cgp.InputError, match=r"up to 3 inputs, but 4 vary.*at="):
        posterior.to_spline()
    with pytest.warns(cgp.ConstraintWarning, match="'f >= 0' only at points"):
        spline = posterior.to_spline(at={"x1": 0.5, "x3": 0.2})
    assert spline([0.3, 0.7]) == pytest.approx(posterior.predict([0.3, 0.5, 0.7, 0.2]).mean[0], abs=0.01)
