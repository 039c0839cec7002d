import codecs
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cgp

DAYS = pd.date_range("2024-01-05", periods=12, freq="2D")
TABLE = pd.DataFrame({"day": DAYS, "kind": ["none", "=B", "=B"] * 4, "y": np.arange(12) / 4 + [0, 1, 1.1] * 4})
INPUTS = ("--inputs", "day,kind")


@pytest.fixture(scope="module")
def posterior():
    return cgp.GP().fit(TABLE[["day", "kind"]], TABLE["y"], seed=0, hyperparameters="mle")


@pytest.fixture
def predict(run, posterior):
    posterior.save("m.cgp")
    return lambda *words: run("predict", "m.cgp", *words)


@pytest.mark.parametrize("name", ["d.csv", "d.xlsx"])
def test_the_command_reads_what_a_frame_holds(fit, posterior, name):
    TABLE.to_csv("d.csv", index=False, date_format="%d/%m/%Y")
    TABLE.replace("=B", "B").to_excel("d.xlsx", index=False)
    assert fit(*INPUTS, "--domain", "day=2024-01-01:1 Feb 2024", "--out", "m.cgp", data=name).status == 0
    model = cgp.load("m.cgp")
    assert model.data[0].tolist() == posterior.data[0].tolist()
    assert model.domain.tolist() == [[19723, 19754], [0, 1]]


def test_predictions_show_names_and_dates(predict, posterior):
    Path("new.csv").write_text("kind,day\nnone,13.01.2024\n=B,14.01.2024\nNA,15.01.2024\n")
    columns = predict("new.csv").columns()
    assert columns["day"] == ["2024-01-13", "2024-01-14", "2024-01-15"]
    assert columns["kind"] == ["none", "'=B", ""]
    wanted = posterior.predict([["2024-01-13", "none"], ["2024-01-14", "=B"]]).mean
    assert [row["mean"] for row in predict("new.csv", "--json").json()] == pytest.approx([*wanted, None])


@pytest.mark.parametrize(
    ("grid", "days", "kinds"),
    [
        ("2", ["2024-01-05"] * 2 + ["2024-01-27"] * 2, ["=B", "none"] * 2),
        ("day=2024-01-10:2024-01-12:2,kind=none", ["2024-01-10", "2024-01-12"], ["none"] * 2),
        ("day=2024-01-10T06:00..2024-01-10T18:00..2,kind=none", ["2024-01-10 06:00:00", "2024-01-10 18:00:00"], None),
        ("day=13/01/2024", ["2024-01-13"] * 2, ["=B", "none"]),
    ],
)
def test_grids(predict, grid, days, kinds):
    rows = predict("--grid", grid, "--json").json()
    assert ([row["day"] for row in rows], [row["kind"] for row in rows]) == (days, kinds or ["none"] * 2)


def test_refusals(predict, fit):
    Path("new.csv").write_text("kind,day\nnone,01/10/2024\n\nC,01/11/2024\n")
    assert "row 2, column 'day': '01/10/2024' is ambiguous. Give --day-first" in predict("new.csv").refusal()
    assert "row 4, column 'kind': 'C' is an unknown group" in predict("new.csv", "--month-first").refusal()
    assert "unknown group 'C'" in predict("--grid", "2,kind=C").refusal()
    assert "'19730' is not a date" in predict("--grid", "day=19730").refusal()
    TABLE.to_csv("d.csv", index=False)
    assert "cannot limit the groups" in fit(*INPUTS, "--domain", "kind=0:1", data="d.csv").refusal()


def test_a_fold_may_lack_a_group(fit):
    TABLE.assign(kind=["rare"] + ["usual"] * 11, y=np.arange(12)).to_csv("d.csv", index=False)
    found = fit(*INPUTS, "--folds", "2", "--json", data="d.csv", command="check").json()
    assert found["unconstrained"]["q2"] > 0.5


def test_a_byte_order_mark_is_written_only_on_request(predict):
    Path("new.csv").write_text("kind,day,note\nnone,2024-01-13,né\n", encoding="utf-8")
    for options, marked in [([], False), (["--bom"], True)]:
        assert predict("new.csv", "--out", "out", *options).status == 0
        assert Path("out").read_bytes().startswith(codecs.BOM_UTF8) == marked


def test_without_the_groups_the_answer_is_their_mean(predict, posterior):
    Path("new.csv").write_text("day\n2024-01-13\n")
    each = posterior.predict([["2024-01-13", "none"], ["2024-01-13", "=B"]]).mean
    for result in (predict("new.csv"), predict("--grid", "day=2024-01-13,kind=")):
        assert list(result.columns()) == ["day", "mean", "std", "lower", "upper"]
        assert result.numbers("mean") == pytest.approx(each.mean(), abs=3 * result.numbers("std")[0] / 2048**0.5)
    Path("new.csv").write_text("day,kynd\n2024-01-13,none\n")
    assert "no column 'kind'" in predict("new.csv").refusal()
