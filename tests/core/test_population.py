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
    assert posterior.maximum(at=everyone, seed=0).value.median == pytest.approx(curve.mean[-1], abs=0.2)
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


def test_many_groups_are_drawn_as_their_joint_posterior_says():
    from cgp.operators.stencil import values_at
    from cgp.solver.group_draws import Features

    member = cgp.GP().fit(*subjects(5), seed=0, draws=16)._process.members[0]
    points = np.array([[t, group] for t in (1.0, 5, 8, 13) for group in (0, 1)])
    stencil, count = values_at(points), 4000
    features, exact = Features.of(member, points), member.forecast(stencil)
    draws = features.latent(stencil, features.weights(count, seed=0))
    assert draws.mean(axis=1) == pytest.approx(exact.mean, abs=1e-3 * exact.sd.min())
    errors = (np.cov(draws) - member.covariance(exact)) / np.outer(exact.sd, exact.sd)
    # The draws come in mirrored pairs.
    assert np.abs(errors).max() < 4 * np.sqrt(4 / count) < np.abs(np.corrcoef(draws) - np.eye(8)).max()


def test_many_groups_each_keep_their_shapes_and_are_saved(tmp_path):
    X, y = subjects(45)
    texts = ["D[t] f >= 0", 'f <= top for subject == "s1"']
    fitted = cgp.GP(texts, symbols={"top": y[7]}).fit(X, y, seed=0, draws=256)
    assert all(status.everywhere for status in fitted.report().constraints)
    grid = {"t": np.tile(np.linspace(0, 10, 50), 3), "subject": np.repeat(["s0", "s1", "s44"], 50)}
    draws = fitted.sample(grid, 100, seed=0).reshape(100, 3, 50)
    assert np.diff(draws).min() > -1e-9
    assert draws[:, 1].max() <= y[7] < draws[:, 0].max()
    assert np.std((fitted.predict(X).mean - y)[X.subject != "s1"]) < 1.2
    lower, upper = fitted.predict({"t": TIMES}).interval(0.99)
    assert np.all((lower < recovery(TIMES)) & (recovery(TIMES) < upper))
    fitted.save(tmp_path / "m.cgp")
    with pytest.warns(cgp.ConstraintWarning, match="outside the domain"):
        before, after = (each.predict([[12, "s3"]]) for each in (fitted, cgp.load(tmp_path / "m.cgp")))
    np.testing.assert_allclose([after.mean, after.std], [before.mean, before.std], rtol=1e-6)
