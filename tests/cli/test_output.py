import datetime
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cgp


@pytest.fixture(scope="module")
def posterior():
    rows = np.arange(16)
    X = {"day": np.datetime64("2024-01-01") + 3 * rows, "kind": ["=A1", "7", "b", "b"] * 4, "x": rows * 7 % 16 / 16}
    gp = cgp.GP("D[x] f >= 0", cgp.RBF(4, [40, 1]), noise_variance=0.01)
    return gp.fit(X, rows / 8 + X["x"] ** 2 + rows % 4, seed=0, draws=64, method="projection", hyperparameters="mle")


@pytest.fixture(autouse=True)
def model(folder, posterior):
    posterior.save("m.cgp")
    Path("new.csv").write_text("day,kind,x,id,size,=note\n2024-01-05,=A1,0.5,007,2.5,#N/A\n2024-01-06,7,,8,3,=1+1\n")


def test_a_workbook_has_numbers_dates_and_text(run, posterior):
    assert run("predict", "m.cgp", "new.csv", "--out", "out.XLSX").status == 0
    sheet = openpyxl.load_workbook(io.BytesIO(Path("out.XLSX").read_bytes())).active
    header, first, second = sheet.values
    mean = pytest.approx(posterior.predict([["2024-01-05", "=A1", 0.5]]).mean[0])
    assert (header[-1], first[:4], first[7:]) == (
        "=note",
        (datetime.datetime(2024, 1, 5), "=A1", 0.5, mean),
        ("007", 2.5, "#N/A"),
    )
    assert second[1:] == ("7", *[None] * 5, "8", 3, "=1+1")
    assert not any(cell.data_type in "fe" for row in sheet.rows for cell in row)


def test_the_extension_chooses_the_format(run):
    for name in ("out.tsv", "out.json"):
        assert run("predict", "m.cgp", "new.csv", "--out", name).status == 0
    assert Path("out.tsv").read_text().startswith("day\tkind\tx\tmean")
    assert json.loads(Path("out.json").read_text()) == run("predict", "m.cgp", "new.csv", "--json").json()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("predict", "m.cgp", "new.csv", "--out", "a.xls"), "Cannot write a table as .xls"),
        (("suggest", "m.cgp", "--out", "a.xlsx", "--json"), "contradicts"),
        (("spline", "m.cgp", "--out", "a.xlsx", "--bom"), "marks a CSV file"),
        (("fit", "data.csv", "--target", "y", "--out", "a.xlsx"), "name it a.cgp"),
    ],
)
def test_a_name_never_misleads(run, words, cause):
    assert cause in run(*words).refusal()


@pytest.mark.parametrize("at", [[], ["--at", "day=2024-01-20"]])
def test_the_pieces_give_the_mean(run, posterior, at):
    pieces, day = pd.DataFrame(run("spline", "m.cgp", *at, "--json").json()), pd.Timestamp("2024-01-20")
    pieces = pieces.query("kind == '7' and x_from <= 0.4 < x_to")
    if at:
        (row,) = pieces.to_dict("records")
        found = sum(row[f"c{i}"] * (0.4 - row["x_from"]) ** i for i in range(4))
    else:
        starts, ends = (pd.to_datetime(pieces[name]) for name in ("day_from", "day_to"))
        (row,) = pieces[(starts <= day) & (day < ends)].to_dict("records")
        t, u = (day - pd.Timestamp(row["day_from"])) / pd.Timedelta(days=1), 0.4 - row["x_from"]
        found = sum(row[f"c{i}{j}"] * t**i * u**j for i in range(4) for j in range(4))
    assert found == pytest.approx(posterior.predict([[day, "7", 0.4]]).mean[0], abs=1e-7)


def test_predictions_are_plotted(run):
    result = run("predict", "m.cgp", "new.csv", "--plot", "new.svg")
    assert (result.status, "Warning" in result.err) == (0, False)
    assert "prediction" in Path("new.svg").read_text()
