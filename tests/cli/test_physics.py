"""Several targets, unknown constants, and observations whose symbols are columns."""

from pathlib import Path

import numpy as np
import pytest

import cgp


@pytest.fixture
def shares():
    t = np.linspace(0, 3, 10)
    a, b = [np.exp(-t), 1 - np.exp(-t)] + 0.01 * np.random.default_rng(0).standard_normal((2, 10))
    rows = (f"{t[i]:.3f},{a[i]:.4f},{f'{b[i]:.4f}' * (i < 4)}\n" for i in range(10))
    Path("shares.csv").write_text("t,a,b\n" + "".join(rows))


@pytest.mark.usefixtures("shares")
@pytest.mark.slow
def test_several_targets_may_have_gaps(run):
    words = "--target", "a,b", "-c", "a + b == 1", "--out", "m.cgp", "--plot", "m.png", "--json"
    assert [each["readings"] for each in run("fit", "shares.csv", *words).json()["outputs"]] == [10, 4]
    found = run("predict", "m.cgp", "--grid", "t=3")
    assert found.numbers("a_mean") + found.numbers("b_mean") == pytest.approx(1, abs=1e-3)
    assert found.numbers("b_mean") == pytest.approx(1 - np.exp(-3), abs=0.03)
    assert run("predict", "m.cgp", "--grid", "t=3", "--of", "b").numbers("mean") == found.numbers("b_mean")
    assert "outputs a, b" in run("solve", "m.cgp", "0.5").refusal()


@pytest.mark.usefixtures("shares")
def test_an_output_needs_no_column(run):
    words = "--target", "a", "--inputs", "t", "--unmeasured", "rest", "-c", "rest == 1 - a", "--out", "m.cgp"
    assert run("fit", "shares.csv", *words).status == 0
    assert cgp.load("m.cgp").predict([1.0], "rest").mean == pytest.approx(1 - np.exp(-1), abs=0.03)
    assert "one target" in run("fit", "shares.csv", *words, "--trials", "5").refusal()


def test_an_unknown_constant_is_reported(run):
    (top,) = run("fit", "data.csv", "--target", "y", "-c", "y(3) == top", "--unknown", "top=0:2", "--json").json()[
        "unknowns"
    ]
    assert top["lower"] < np.tanh(3) < top["upper"] < top["lower"] + 0.2
    assert "LOW:HIGH" in run("fit", "data.csv", "--target", "y", "--unknown", "top=2").refusal()


def test_the_columns_of_observations_are_their_symbols(run):
    ends = np.array([[3, 4], [3.5, 5], [4, 5]])
    totals = np.diff(np.log(np.cosh(ends)))[:, 0]
    Path("bins.csv").write_text(
        "lo,hi,total\n" + "".join(f"{a},{b},{y}\n" for (a, b), y in zip(ends, totals, strict=True))
    )
    words = "--observations", "bins.csv", "total", "Int[s=lo..hi] y(s)", "--observation-noise", "1e-6"
    assert run("fit", "data.csv", "--target", "y", "--domain", "x=0:5", *words, "--out", "m.cgp").status == 0
    found = cgp.load("m.cgp").predict([4.5])
    assert found.mean == pytest.approx(np.tanh(4.5), abs=0.01)
    assert found.std < 0.01
