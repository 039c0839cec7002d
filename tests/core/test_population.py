"""The mean curve of the population that the groups come from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgp
from cgp.sklearn import ConstrainedGPRegressor

TIMES = np.array([0.0, 2, 5, 10])


def recovery(t):
    return 80 - 30 * np.exp(-t / 4)


def subjects(count, seed=0):
    rng = np.random.default_rng(seed)
    levels = 5 * rng.standard_normal(count)
    X = pd.DataFrame({"t": np.tile(TIMES, count), "subject": np.repeat([f"s{i}" for i in range(count)], len(TIMES))})
    return X, recovery(X.t.to_numpy()) + np.repeat(levels, len(TIMES)) + rng.standard_normal(len(X))


@pytest.fixture(scope="module")
def posterior():
    return cgp.GP("D[t] f >= 0").fit(*subjects(8), seed=0)


def test_the_interval_is_students_t_of_the_subjects(posterior):
    X, y = subjects(8)
    at_five = y[X.t == 5]
    expected = stats.t.interval(0.95, 7, at_five.mean(), stats.sem(at_five))
    found = np.ravel(posterior.predict({"t": [5]}).interval())
    assert found == pytest.approx(expected, abs=0.15 * np.ptp(expected))
    assert np.ptp(posterior.predict({"t": [5], "subject": ["s0"]}).interval()) < np.ptp(expected) / 2


def test_a_new_reading_is_of_a_new_subject(posterior):
    X, y = subjects(8)
    assert posterior.predict({"t": [5]}, noise=True).std[0] == pytest.approx(1.25 * y[X.t == 5].std(ddof=1), rel=0.2)


def test_every_draw_keeps_the_shape(posterior):
    assert np.diff(posterior.sample(np.linspace(0, 10, 40), 200, seed=0)).min() > -1e-9


def test_the_questions_agree_with_the_prediction(posterior):
    everyone, grid = {"subject": None}, {"t": np.linspace(0, 10, 11)}
    curve = posterior.predict(grid)
    assert posterior.solve(curve.quantile(0.5)[3], "t", at=everyone, seed=0).median == pytest.approx(3, abs=0.15)
    assert posterior.maximum(at=everyone, seed=0).value.mean == pytest.approx(curve.mean[-1], abs=0.2)
    assert posterior.to_spline(at=everyone)(grid["t"]) == pytest.approx(curve.mean, abs=0.2)
    assert np.all(posterior.band(grid, seed=0)[0] <= curve.interval()[0])
    assert list(curve.to_frame()) == ["t", "mean", "std", "lower", "upper"]


def test_a_misspelt_column_is_not_taken_for_an_absent_one(posterior):
    with pytest.raises(cgp.CGPError, match="subject"):
        posterior.predict({"t": [5], "subjct": ["s0"]})


def test_a_measurement_needs_a_group(posterior):
    with pytest.raises(cgp.CGPError, match="one group"):
        posterior.suggest(at={"subject": None})


def test_scikit_learn_predicts_it():
    X, y = subjects(5)
    model = ConstrainedGPRegressor(random_state=0).fit(X, y)
    assert model.predict(X[["t"]][2:3]) == pytest.approx(y[X.t == 5].mean(), abs=0.7)
