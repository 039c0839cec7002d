from pathlib import Path

import numpy as np
import pytest

import cgp


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Wear that grows by 1 or by 2 with each unit of load, by the kind, and not at all with the day."""
    load, kind = np.tile(np.linspace(0, 4, 6), 2), np.repeat(["soft", "hard"], 6)
    table = {"load": load, "kind": kind, "day": np.datetime64("2024-01-01") + np.arange(12) % 4}
    gp = cgp.GP([], cgp.RBF(100.0, 50.0), noise_variance=1e-4)
    posterior = gp.fit(table, load * np.where(kind == "soft", 2, 1) - 1, seed=0, hyperparameters="mle")
    posterior.save(path := tmp_path_factory.mktemp("questions") / "model.cgp")
    return str(path)


def test_solve(run, model):
    found = run("solve", model, "-0.5", "--at", "day=2024-01-02", "--json").json()["groups"]
    assert (found["soft"]["median"], found["hard"]["median"]) == pytest.approx((0.25, 0.5), abs=0.03)
    result = run("solve", model, "2", "--along", "Load", "--at", "kind=hard,day=2024-01-02", "--level", "0.8")
    expected = cgp.load(model).solve(2, at={"kind": "hard", "day": "2024-01-02"}, seed=0)
    assert result.out == f"load at which f reaches 2: {expected.summary(0.8)}\n"


def test_maximum_and_minimum(run, model):
    found = run("maximum", model, "--json").json()
    assert found["value"]["median"] == pytest.approx(7, abs=0.05)
    assert (found["location"]["load"]["lower"], found["location"]["kind"]["median"]) == (4, "soft")
    assert found["location"]["day"]["median"].startswith("2024-01-0")
    assert "at load  0 in every draw" in run("minimum", model, "--at", "day=2024-01-02").out


def test_band(run, model):
    result, posterior = run("band", model, "--grid", "load=0:4:5,day=2024-01-02,kind=soft"), cgp.load(model)
    low, high = posterior.band({"load": np.arange(5), "day": "2024-01-02", "kind": "soft"}, seed=0)
    assert np.array([result.numbers("lower"), result.numbers("upper")]) == pytest.approx(np.array([low, high]))


def test_failure_probability(run, model):
    rows = "".join(f"{load},hard,2024-01-02,{load + 1}\n" for load in (0.5, 1.5, 2.5, 3.5))
    Path("cases.csv").write_text(f"load,kind,day,most\n{rows},hard,2024-01-02,9\n")
    result = run("failure-probability", model, "cases.csv", "--below", "0", "--json")
    assert (result.json()["lower"], result.json()["upper"]) == (0.25, 0.25)
    assert "1 of 5 scenarios lack a value" in result.err
    assert run("failure-probability", model, "cases.csv", "--below", "most", "--json").json()["median"] == 1
    assert "with --above or --below" in run("failure-probability", model, "cases.csv").refusal()


def test_suggest(run, model):
    columns = run("suggest", model, "-n", "2", "--goal", "2", "--plot", "next.png").columns()
    assert set(columns["kind"]) <= {"soft", "hard"}
    assert [len(day) for day in columns["day"]] == [len("2024-01-01")] * 2
    assert Path("next.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("solve", "1", "--along", "load"), "depends on 'day'. Give a value for each by name, with --at."),
        (("solve", "99", "--at", "day=2024-01-02"), "never reaches 99"),
        (("maximum", "--at", "load=much"), "--at: 'much' is not a finite number"),
        (("band",), "Say where"),
        (("suggest", "--plot", "next.what"), "picture format"),
    ],
)
def test_a_bad_question(run, model, words, cause):
    assert cause in run(words[0], model, *words[1:]).refusal()
