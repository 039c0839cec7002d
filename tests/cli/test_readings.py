"""Weights, exposures, limits and correlated errors, from the columns of a file."""

from pathlib import Path

import numpy as np
import pytest

import cgp

X, SIZES = np.arange(8.0), [1, 4, 2, 8, 1, 4, 2, 8]
CELLS = ["<2", "<2", "3", "9", "6", "12", "9", ">20"]
Y, CENSORED = [2, 2, 3, 9, 6, 12, 9, 20], [-1, -1, 0, 0, 0, 0, 0, 1]


@pytest.fixture
def saved(run):
    rows = zip(X, CELLS, Y, SIZES, CENSORED, strict=True)
    Path("d.csv").write_text("x,cell,y,n,side\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    quick = ("--inputs", "x", "--hyperparameters", "mle", "--draws", "128", "--out", "m.cgp")
    return lambda *words: run("fit", "d.csv", *quick, *words)


@pytest.mark.parametrize(
    ("words", "noise", "keywords"),
    [
        (["--target", "cell"], "auto", {"censored": CENSORED}),
        (["--target", "y", "--censored", "side", "--weights", "n"], "auto", {"censored": CENSORED, "weights": SIZES}),
        (["--target", "y", "--exposure", "n"], "poisson", {"exposure": SIZES}),
        (["--target", "y", "--correlated-along", "x"], "correlated", {}),
    ],
)
def test_the_options_reach_the_library(saved, run, words, noise, keywords):
    assert saved(*words).status == 0
    wanted = cgp.GP(noise=noise).fit(X, Y, seed=0, hyperparameters="mle", draws=128, **keywords)
    own = {name: SIZES for name in ("weights", "exposure") if name in keywords}
    found = run("predict", "m.cgp", "d.csv", "--noise", *(word for name in own for word in (f"--{name}", "n")))
    assert found.numbers("upper") == pytest.approx(wanted.predict(X, noise=True, **own).interval()[1])


def test_an_error_names_the_row_of_the_file(saved, run):
    assert "d.csv: weights holds -1 at row 2" in saved("--target", "y", "--weights", "side").refusal()
    assert "--noise poisson" in saved("--target", "y", "--exposure", "n", "--noise", "normal").refusal()
    assert "--correlated-along 'x'" in saved("--target", "y", "--inputs", "n", "--noise", "correlated").refusal()
