import io
from pathlib import Path

import numpy as np
import pytest

import cgp


@pytest.fixture(scope="module")
def posterior():
    X = np.random.default_rng(0).uniform(size=(12, 2))
    gp = cgp.GP("y >= 0", cgp.Matern52(1, 1), [(0, 1), (0, 2)], mean=0, noise_variance=0.01)
    return gp.fit(X, X[:, 0] * X[:, 1], names=["a", "bé", "y"], seed=0, p_target=0.8, draws=500)


@pytest.fixture
def predict(run, posterior):
    posterior.save("m.cgp")

    def call(*words, table=None):
        if table:
            Path("new.csv").write_text(table, encoding="utf-8")
        return run("predict", "m.cgp", *["new.csv"] * bool(table), *words)

    return call


def test_columns_are_matched_by_name_and_carried_through(predict, posterior):
    result = predict(table="id,BE,a\n=1+1,0.5,0.25\n007,1,0.75\n")
    wanted = posterior.predict([[0.25, 0.5], [0.75, 1]])
    assert list(result.columns()) == ["a", "bé", "mean", "std", "lower", "upper", "id"]
    assert result.columns()["id"] == ["'=1+1", "007"]
    found = [result.numbers(name) for name in ("mean", "std", "lower", "upper")]
    assert np.allclose(found, [wanted.mean, wanted.std, *wanted.interval(0.95)])


def test_the_output_has_one_decimal_mark(predict):
    columns = predict(table="a;bé;y;parts\n0,5;1;-3,25;1,2\n0,5;1;NA;1,2,3\n").columns()
    assert (columns["y"], columns["parts"]) == (["-3.25", "NA"], ["1,2", "1,2,3"])


def test_every_kind_of_result(predict, posterior):
    result = predict(
        *("--grid", "a=0:1:3,bé=0.5", "--of", "-D[a]y", "--level", "0.5", "--threshold", "-5e-1"),
        *("--mode", "--draws", "2", "--seed", "4"),
    )
    points, of = [[0, 0.5], [0.5, 0.5], [1, 0.5]], "-D[a] y"
    assert np.allclose(result.numbers("upper"), posterior.predict(points, of).quantile(0.75))
    assert np.allclose(result.numbers("exceedance"), posterior.exceedance_probability(points, -0.5, of))
    assert np.allclose(result.numbers("mode"), posterior.mode(points, of))
    assert np.allclose(result.numbers("draw_2"), posterior.sample(points, 2, of, seed=4)[1])


@pytest.mark.parametrize(("words", "added"), [(["--noise"], 0.01), (["--noise-variance", "4"], 4)])
def test_noise(predict, words, added):
    plain, noisy = (predict("--grid", "2", *more).numbers("std") for more in ([], words))
    assert np.allclose(noisy**2 - plain**2, added)


def test_a_bare_count_spans_the_domain(predict):
    result = predict("--grid", "2")
    assert (result.numbers("a").tolist(), result.numbers("bé").tolist()) == ([0, 0, 1, 1], [0, 2, 0, 2])


def test_an_incomplete_row_keeps_its_place(predict, posterior):
    result = predict("--json", table="a,bé\n0.5,NA\n0.5,1\n")
    gap, whole = result.json()
    assert gap == {"a": 0.5} | dict.fromkeys(["bé", "mean", "std", "lower", "upper"])
    assert whole["mean"] == pytest.approx(posterior.predict([[0.5, 1]]).mean[0])
    assert "No prediction for 1 of 2 rows" in result.err


def test_no_complete_row(predict):
    result = predict("--mode", "--draws", "1", "--threshold", "0", table="a,bé\n0.5,NA\n")
    assert (result.status, result.out.splitlines()[1]) == (0, "0.5,,,,,,,,")
    assert "No prediction for 1 of 1 rows" in result.err


def test_a_cell_that_starts_with_a_line_break_is_no_missing_row(predict):
    assert predict(table='a,bé,note\n0.5,1,"\nlate"\n0.5,1,b\n').err == ""


def test_a_clashing_column_is_renamed(predict):
    result = predict(table="a,bé,mean,input_mean\n0.5,1,old,older\n")
    assert (result.columns()["input_input_mean"], result.columns()["input_mean"]) == (["old"], ["older"])
    assert "'mean' is written as 'input_input_mean'" in result.err


def test_points_outside_the_domain_warn_once(predict):
    result = predict("--mode", table="a,bé\n5,1\n")
    assert result.status == 0
    assert result.err.startswith("Warning: 1 of 1 points lie outside the domain")
    assert result.err.count("\n") == 1


def test_standard_input_and_an_output_file(predict, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"a,be\n0.5,1\n")))
    assert predict("-", "--out", "out.csv") == (0, "", "")
    assert Path("out.csv").read_text(encoding="utf-8") == predict("--grid", "a=0.5,be=1").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "Say where to predict"),
        (["--grid", "2", "--bom"], "give --out FILE"),
        (["data.csv", "--grid", "2"], "Say where to predict"),
        (["data.csv"], "no column 'a'"),
        (["--grid", "a=1"], "leaves out 'bé'"),
        (["--grid", "a=0:1"], "NAME=LOW:HIGH:COUNT"),
        (["--grid", "2000"], "Too many grid points"),
        (["--grid", "2", "--of", "D[a] y", "--noise"], "--noise-variance 0.01"),
        (["--grid", "2", "--out", "m.cgp"], "would overwrite"),
    ],
)
def test_bad_input(predict, words, cause):
    assert cause in predict(*words).refusal()
