"""Bad input is refused with its cause, odd input works, and frames work wherever arrays do."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cgp

X = np.linspace(0, 1, 8)
Y = X**2
QUICK = {"seed": 0, "p_target": 0.9, "draws": 300}


@pytest.mark.parametrize(
    ("model", "fit", "words"),
    [
        ({"constraints": "1 <= f <= x0"}, {}, "crossed"),
        ({"constraints": "f >= log(x0 - 0.5)"}, {}, "undefined"),
        ({"constraints": "f / x0 >= 0"}, {}, "not finite"),
        ({"constraints": "f >= 0 for x0 >= 2"}, {}, "region .* is empty"),
        ({"constraints": "f >= 0 for x0^2 < -1"}, {}, "region .* is empty"),
        ({"constraints": [3]}, {}, "constraints must be of type"),
        ({"constraints": "f >= b(x)", "symbols": {"b": lambda X: np.ones(3)}}, {}, "'b' must return shape"),
        ({"constraints": "f >= b(x)", "symbols": {"b": lambda X: X[:, 4]}}, {}, "'b' failed"),
        ({"symbols": {"b": "1"}}, {}, "number, a function or a cgp.Unknown"),
        ({"kernel": "Matern53"}, {}, "Did you mean 'Matern"),
        ({"kernel": cgp.RBF(lengthscale=[1, 2])}, {}, "2 values"),
        ({"domain": [(1, 0)]}, {}, "domain is empty"),
        ({"domain": [(0, 1), (0, 1)]}, {}, "2 pair"),
        ({"mean": "2*f"}, {}, "cannot hold f"),
        ({"noise_variance": -1}, {}, "negative"),
        ({"noise_variance": [1, 2]}, {}, "each of the 8 rows"),
        ({}, {"y": Y[:-1]}, "each of the 8 rows"),
        ({}, {"y": np.where(X > 0.5, np.nan, Y)}, "y holds NaN .* row 4"),
        ({}, {"X": np.where(X > 0.5, np.inf, X)}, "infinite"),
        ({}, {"X": list("abcdefgh")}, "real numbers"),
        ({}, {"y": np.arange(8).astype("datetime64[D]")}, "dates"),
        ({}, {"X": [], "y": []}, "no rows"),
        ({}, {"y": None}, "both X and y"),
        ({}, {"p_target": 1}, "between 0 and 1"),
        ({}, {"seed": "a"}, "seed must be of type"),
        ({}, {"sampler": "tiltin"}, "Did you mean 'tilting'"),
        ({}, {"hyperparameters": "avrage"}, "Did you mean 'average'"),
        ({}, {"n_jobs": 0}, "n_jobs"),
        ({}, {"max_points": 10**6}, "the limit is"),
        ({}, {"draws": 10**10}, "the limit is"),
        ({"constraints": "f >= 0"}, {"candidates": 10**9}, "the limit is"),
        ({}, {"observations": cgp.Observation("D[x0] f", np.zeros(10_001), np.zeros(10_001))}, "Too many rows"),
        ({}, {"X": np.zeros((8, 1001))}, "Too many inputs"),
    ],
)
def test_bad_input_names_its_cause(model, fit, words):
    with pytest.raises(cgp.CGPError, match=words):
        cgp.GP(**model).fit(**{"X": X, "y": Y} | fit)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.predict(np.zeros((2, 3))), "needs 1 column"),
        (lambda p: p.predict([np.nan]), "NaN"),
        (lambda p: p.predict(X, "D[x0,x0,x0] f"), "too rough"),
        (lambda p: p.predict(X, "D[x0] f", noise=True), "same operator"),
        (lambda p: p.predict(X).interval(95), "between 0 and 1"),
        (lambda p: p.sample(np.zeros(10_001), 1), "the limit is"),
        (lambda p: p.sample(X, 10**9), "the limit is"),
    ],
)
def test_bad_questions_name_their_cause(call, words):
    with pytest.raises(cgp.CGPError, match=words):
        call(cgp.GP().fit(X, Y, hyperparameters="mle"))


@pytest.mark.parametrize("method", ["auto", "mle"])
@pytest.mark.parametrize(
    ("x", "y", "noise"),
    [(np.tile(X, 2), np.tile(Y, 2), 0), ([2.0], [3.0], None), (X, 0 * X + 5, None), (np.c_[X, 0 * X + 3], Y, None)],
    ids=["duplicate rows", "one row", "constant y", "constant column"],
)
def test_ordinary_oddities_work(x, y, noise, method):
    posterior = cgp.GP(["D[x0] f >= 0", "f >= -1"], noise_variance=noise).fit(x, y, hyperparameters=method, **QUICK)
    np.testing.assert_allclose(posterior.predict(x).mean, y, rtol=0.05, atol=0.02)
    assert posterior.report().converged


def test_a_fit_changes_neither_the_model_nor_follows_the_callers_arrays():
    gp, x = cgp.GP("f >= 0"), X.copy()
    posterior = gp.fit(x, Y, **QUICK | {"seed": np.int64(1)})
    before = posterior.sample(X, 2, seed=0)
    x[:] = 9
    np.testing.assert_array_equal(posterior.sample(X, 2, seed=0), before)
    assert repr(gp) == "GP(['f >= 0'])"


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_give_what_arrays_do_and_are_matched_by_name(frame):
    points = np.random.default_rng(0).random((12, 2))
    y, keywords = points @ [1, -1], QUICK | {"hyperparameters": "mle"}
    table = frame({"load": points[:, 0], "age (days)": points[:, 1], "wear <b>": y, "note": list("abcdefghijkl")})
    backwards = table[["note", "age (days)", "load"]]
    named = cgp.GP(
        ["D[load] `wear <b>` >= 0", cgp.Constraint("D[`age (days)`] f <= 0", at=backwards)], domain={"load": (0, 1)}
    )
    named = named.fit(table[["load", "age (days)"]], table["wear <b>"], candidates=backwards, **keywords)
    plain = cgp.GP(["D[x0] f >= 0", cgp.Constraint("D[x1] f <= 0", at=points)], domain=named.domain)
    plain = plain.fit(points, y, candidates=points, **keywords)
    np.testing.assert_array_equal(named.predict(backwards).mean, plain.predict(points).mean)
    assert "wear <b> against load, age (days)" in str(named.report())
    assert "wear &lt;b&gt;" in named.report()._repr_html_()
    with pytest.raises(cgp.CGPError, match="no column 'load'"):
        named.predict(table[["age (days)", "note"]])
    with pytest.raises(cgp.CGPError, match="column 'note'"):
        cgp.GP().fit(backwards, y)


def test_a_domain_can_name_the_columns_of_an_array():
    assert cgp.GP("D[dose] f >= 0", domain={"dose": (0, 2)}).fit(X, Y, **QUICK).inputs == ("dose",)


def test_importing_cgp_loads_nothing_heavy_and_every_name_resolves():
    code = "import sys, cgp; assert not {'sympy', 'scipy', 'lark', 'matplotlib'} & set(sys.modules); from cgp import *"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_metrics():
    truth, mean = np.array([0.0, 1, 2, 3]), np.array([0.0, 1, 2, 5])
    assert cgp.metrics.q2(truth, mean) == pytest.approx(1 - 4 / 5)
    assert cgp.metrics.pva(truth, mean, np.full(4, 2.0)) == pytest.approx(np.log(4))
    assert cgp.metrics.coverage(truth, mean - 1, mean + 1) == 0.75
    assert cgp.metrics.interval_width(mean - 1, mean + 1) == 2
    assert cgp.metrics.interval_score(truth, mean - 1, mean + 1, 0.9) == pytest.approx(2 + 20 / 4)
    with pytest.raises(cgp.CGPError, match="same length"):
        cgp.metrics.q2(truth, mean[:2])
