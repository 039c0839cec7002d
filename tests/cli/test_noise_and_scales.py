from pathlib import Path

import numpy as np
import pytest

import cgp

DOSES = np.array([1, 2, 4, 8, 16, 32.0])
TRIALS = np.array([10, 20, 10, 40, 20, 10])
SHARES = np.array([0, 0.1, 0.3, 0.6, 0.9, 1])
QUICK = ("--target", "y", "--hyperparameters", "mle")


@pytest.fixture(autouse=True)
def shares():
    rows = "".join(f"{dose},{count},{share}\n" for dose, count, share in zip(DOSES, TRIALS, SHARES, strict=True))
    Path("d.csv").write_text(f"dose,n,y\n\n{rows}")


@pytest.mark.parametrize(("word", "trials"), [("n", TRIALS), ("20", 20)])
def test_the_options_reach_the_library(run, word, trials):
    options = ("--noise", "binomial", "--trials", word, "--scales", "DOSE=log", "--method", "projection")
    assert (
        run("fit", "d.csv", *QUICK, "--inputs", "dose", "-c", "D[dose] y >= 0", *options, "--out", "m.cgp").status == 0
    )
    model = cgp.GP("D[dose] y >= 0", noise="binomial", scales={"dose": "log"})
    same = model.fit(
        DOSES, SHARES, names=["dose", "y"], trials=trials, method="projection", hyperparameters="mle", seed=0
    )
    wanted = same.predict(DOSES, noise=True, trials=trials).std
    assert run("predict", "m.cgp", "d.csv", "--noise", "--trials", word).numbers("std") == pytest.approx(wanted)
    assert "add --noise" in run("predict", "m.cgp", "d.csv", "--trials", word).refusal()


def test_trials_are_split_with_the_folds(run, monkeypatch):
    seen, fit = [], cgp.GP.fit

    def watched(model, X, y, **options):
        seen.append(dict(zip(X[:, 0], options["trials"], strict=True)))
        return fit(model, X, y, **options)

    monkeypatch.setattr(cgp.GP, "fit", watched)
    assert run("check", "d.csv", *QUICK, "--noise", "binomial", "--trials", "n", "--folds", "2").status == 0
    assert [len(each) for each in seen] == [6, 3, 3]
    assert seen[1] | seen[2] == dict(zip(DOSES, TRIALS, strict=True))


@pytest.mark.parametrize(
    ("value", "options"), [(1.5, ["--noise", "binomial"]), (-1, ["--noise", "poisson"]), (-1, ["--scales", "y=log"])]
)
def test_a_bad_value_is_named_by_its_row_in_the_file(run, value, options):
    Path("d.csv").write_text(f"x,y\n\n1,1\n2,NA\n3,{value}\n4,1\n")
    message = run("fit", "d.csv", *QUICK, *options).refusal().splitlines()[-1]
    assert message.startswith("Error: d.csv: ")
    assert "row 5" in message
    assert "from 0" not in message.replace("from 0 to", "")


def test_outliers_are_named_by_their_rows_in_the_file(run):
    x = np.linspace(0, 3, 30)
    y = np.tanh(x) + 0.01 * np.random.default_rng(0).standard_normal(30) + (np.arange(30) == 12)
    Path("d.csv").write_text("x,y\n0,\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True)))
    result = run("fit", "d.csv", *QUICK, "--json")
    assert (result.json()["outliers"], result.json()["outlier_file_rows"]) == ([12], [{"file": "d.csv", "row": 15}])
    assert "do not fit the rest, as numbered there: 15." in result.err
    assert "--noise robust" in result.err


def test_whole_counts_are_counts(run):
    rows = "".join(f"{d},{n},{n * share:.0f},{share}\n" for d, n, share in zip(DOSES, TRIALS, SHARES, strict=True))
    Path("d.csv").write_text(f"dose,n,y,share\n{rows}")
    result = run("fit", "d.csv", *QUICK, "--trials", "n", "--out", "m.cgp")
    assert cgp.load("m.cgp").data[1] == pytest.approx(SHARES)
    assert "Warning: 'share' was taken as an input, but seems to be 'y' in another form" in result.err
    assert "row 5: 'y' is 24, but" in run("fit", "d.csv", *QUICK, "--trials", "20").refusal()


@pytest.mark.parametrize(("words", "share"), [([], 1), (["--counts"], 0.1)])
def test_zeros_and_ones_may_be_either(run, words, share):
    Path("d.csv").write_text("x,y\n1,0\n2,0\n3,1\n")
    result = run("fit", "d.csv", *QUICK, "--trials", "10", *words, "--out", "m.cgp")
    assert (cgp.load("m.cgp").data[1].max(), "add --counts" in result.err) == (share, not words)
