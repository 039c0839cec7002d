import importlib
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import cgp
from cgp.sklearn import ConstrainedGPRegressor

X = np.linspace(0, 3, 18)[:, None]
Y = np.tanh(X[:, 0]) + 0.02 * np.random.default_rng(0).standard_normal(18)
QUICK = {"p_target": 0.9, "draws": 500, "hyperparameters": "mle"}
FOLDS = KFold(2, shuffle=True, random_state=0)


def regressor(constraint="D[x0] f >= 0", **options):
    return ConstrainedGPRegressor(constraint, **QUICK, random_state=0, **options)


# A fixed lengthscale keeps the many fits quick.
@parametrize_with_checks(
    [ConstrainedGPRegressor(kernel=cgp.RBF(lengthscale=3), hyperparameters="mle")],
    expected_failed_checks=lambda estimator: {
        "check_sample_weight_equivalence_on_dense_data": "A weight is a precision. Equal copies of a row show no noise."
    },
)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, scikit-learn skips one check.
    check(estimator)


def test_column_names_are_checked():
    estimator = ConstrainedGPRegressor(kernel=cgp.RBF(1, 1), noise_variance=1)
    check_dataframe_column_names_consistency("ConstrainedGPRegressor", estimator)


def test_it_gives_what_the_library_gives():
    model, same = regressor().fit(X, Y), cgp.GP("D[x0] f >= 0").fit(X, Y, seed=0, **QUICK)
    assert np.array_equal(model.predict(X, return_std=True), [same.predict(X).mean, same.predict(X).std])
    assert np.array_equal(model.sample_y(X, 3, random_state=5), same.sample(X, 3, seed=5).T)
    assert model.sample_y(X, random_state=np.random.RandomState(0)).shape == (18, 1)


@pytest.mark.parametrize("library", [pd, pl])
def test_names_from_frames(library):
    frame = library.DataFrame({"dose": X[:, 0], "effect": Y})
    model = regressor("D[dose] effect >= 0").fit(frame[["dose"]], frame["effect"])
    assert (model.posterior_.inputs, model.posterior_.response) == (("dose",), "effect")
    assert np.allclose(model.predict(frame[["dose"]]), regressor().fit(X, Y).predict(X))


def test_grid_search_over_a_pipeline_prefers_the_true_constraint():
    pipeline = make_pipeline(StandardScaler(), regressor(domain=[(-3, 3)], max_points=15))
    grid = {"constrainedgpregressor__constraints": ["D[x0] f <= 0", "D[x0] f >= 0"]}
    with pytest.warns(cgp.ConstraintWarning):
        search = GridSearchCV(pipeline, grid, cv=FOLDS, error_score="raise").fit(X, Y)
    assert search.best_index_ == 1
    assert search.best_score_ > 0.9


@pytest.mark.slow
def test_several_jobs_give_the_same_scores():
    model, noise = regressor(domain=[(0, 3)]), {"noise_variance": np.linspace(3e-4, 5e-4, 18)}
    one, two = (cross_val_score(model, X, Y, cv=FOLDS, n_jobs=jobs, params=noise) for jobs in (1, 2))
    assert np.allclose(one, two)
    assert one.min() > 0.9


def test_without_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "cgp.sklearn")
    with pytest.raises(ImportError, match="pip install -U scikit-learn") as caught:
        importlib.import_module("cgp.sklearn")
    assert isinstance(caught.value, cgp.CGPError)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_with_groups_and_dates(library):
    frame = library.DataFrame({"day": np.arange(18).astype("datetime64[D]"), "kind": ["a", "b"] * 9})
    model = ConstrainedGPRegressor(hyperparameters="mle", random_state=0).fit(frame, Y)
    same = cgp.GP().fit(frame, Y, seed=0, hyperparameters="mle")
    assert np.array_equal(model.predict(frame), same.predict(frame).mean)
    assert model.feature_names_in_.tolist() == ["day", "kind"]
    with pytest.raises(ValueError, match="unknown group 'c'"):
        model.predict(library.DataFrame({"day": ["1970-01-03"], "kind": ["c"]}))


def test_scales_noise_and_trials_reach_the_library():
    shares, trials = np.round(Y.clip(0, 1) * 10) / 10, np.tile([10, 20], 9)
    model, options = {"noise": "binomial", "scales": "linear"}, {"method": "projection", "hyperparameters": "mle"}
    wanted = cgp.GP("D[x0] f >= 0", **model).fit(X, shares, trials=trials, seed=0, **options).predict(X).mean
    estimator = ConstrainedGPRegressor("D[x0] f >= 0", trials=5, random_state=0, **model, **options)
    assert np.array_equal(estimator.fit(X, shares, trials=trials).predict(X), wanted)


@pytest.mark.parametrize("noise", ["normal", "poisson"])
def test_what_each_row_has_reaches_the_library(noise):
    counts, sizes, censored = np.round(10 * Y.clip(0)), np.tile([1.0, 4.0], 9), np.arange(18) > 15
    ours, theirs = ("sample_weight", "weights") if noise == "normal" else ("exposure", "exposure")
    options = {"hyperparameters": "mle", "draws": 128}
    wanted = cgp.GP(noise=noise).fit(X, counts, censored=censored, seed=0, **{theirs: sizes}, **options)
    model = ConstrainedGPRegressor(noise=noise, random_state=0, **options)
    assert np.array_equal(model.fit(X, counts, censored=censored, **{ours: sizes}).predict(X), wanted.predict(X).mean)
