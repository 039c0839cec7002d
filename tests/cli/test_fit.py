import os
import sys
from pathlib import Path

import numpy as np
import pytest

import cgp
from cgp.kernels.text import read_kernel

RISING = "D[x] y >= 0"


def test_the_command_fits_what_the_library_fits(fit):
    result = fit("-c", RISING, "--out", "m.cgp")
    x, y = np.loadtxt("data.csv", delimiter=",", skiprows=1).T
    same = cgp.GP(RISING).fit(x, y, names=["x", "y"], seed=0, hyperparameters="mle", p_target=0.9, draws=500)
    assert result == (0, f"{same.report()}\n", "Saved the model as m.cgp.\n")
    assert np.array_equal(cgp.load("m.cgp").predict(x).mean, same.predict(x).mean)


def test_without_out_nothing_is_saved(fit):
    assert "--out" in fit().err
    assert os.listdir() == ["data.csv"]


def test_report_repeats_the_fit(fit, run):
    assert fit("-c", RISING, "--out", "m.cgp").out == run("report", "m.cgp").out
    assert fit("-c", RISING, "--json").json() == run("report", "m.cgp", "--json").json()


def test_model_options_reach_the_model(fit):
    report = fit(
        *("-c", "-f<=0", "-c", "-1 <= f", "-c", "-c*f>=-4", "--symbol", "c=2", "--domain", "X=-1:4"),
        *("--kernel", "RBF(variance=1, lengthscale=2)", "--mean", "-1e-1", "--noise-variance", "0.001"),
        *("--virtual-noise-variance", "1e-6,1e-6,1e-5", "--search", "shared", "--sampler", "tilting"),
        *("--candidates", "50", "--max-points", "20", "--seed", "3", "--jobs", "1", "--out", "m.cgp", "--json"),
    ).json()
    model = cgp.load("m.cgp")
    assert model.constraints == ("-f<=0", "-1 <= f", "-c*f>=-4")
    assert (model.kernel, model.mean, model.noise_variance) == (cgp.RBF(1, 2), -0.1, 0.001)
    assert model.domain.tolist() == [[-1, 4]]
    assert (report["search"], report["sampler"], report["p_target"]) == ("shared", "tilting", 0.9)


@pytest.mark.parametrize(("option", "variances"), [("--noise-column", [0.1, 0.2]), ("--noise-sd-column", [0.01, 0.04])])
def test_noise_column(fit, option, variances):
    Path("d.csv").write_text("x,y,s\n0,1,0.1\n1,2,\n2,3,0.2\n")
    assert "Left out 1 of 3 rows" in fit(option, "s", "--out", "m.cgp", data="d.csv").err
    assert cgp.load("m.cgp").inputs == ("x",)
    assert cgp.load("m.cgp").noise_variance == pytest.approx(variances)
    Path("d.csv").write_text("x,y,s\n0,1,0.1\n2,3,-0.2\n")
    assert "d.csv, row 3: the noise cannot be negative" in fit(option, "s", data="d.csv").refusal()


def test_table_options(fit):
    Path("d.csv").write_bytes("čas;y\n1,000;2\n2,000;3\n".encode("cp1250"))
    fit("--encoding", "cp1250", "--separator", ";", "--decimal", "comma", "--out", "m.cgp", data="d.csv")
    assert (cgp.load("m.cgp").inputs, cgp.load("m.cgp").domain.tolist()) == (("čas",), [[1, 2]])


@pytest.mark.parametrize("locale", ["utf-8", "ascii"])
def test_a_name_in_a_constraint_reveals_the_code_page(fit, locale):
    Path("d.csv").write_bytes("čas,y\n1,2\n2,3\n".encode("cp1250"))
    typed = "D[čas] y >= 0".encode().decode(locale, "surrogateescape")
    assert fit("-c", typed, "--json", data="d.csv").json()["inputs"] == ["čas"]


def test_constraints_from_a_file(fit):
    Path("d.csv").write_text("run #,y\n1,2\n2,3\n3,5\n")
    Path("known.txt").write_text("# Known\n\ny >= 0  # always\r\nD[`run #`] y >= 0\n", encoding="utf-16")
    report = fit("--constraints", "known.txt", "--json", data="d.csv").json()
    assert [each["text"] for each in report["constraints"]] == ["y >= 0", "D[`run #`] y >= 0"]


@pytest.mark.parametrize("line", ["y >= ", "D[z] y >= 0", "y*y >= 0", "2 <= y <= 1", "y >= " + "1 + " * 40 + "z"])
def test_a_fault_in_a_file_of_constraints_gives_its_line(fit, line):
    Path("known.txt").write_text(f"y >= -5\n# comment\n{line}\n")
    assert fit("--constraints", "known.txt").refusal().startswith("Error: known.txt, line 3: ")


def test_observations_from_another_file(fit):
    Path("slopes.csv").write_text("slope,X,v\n-2,5,1e-8\n")
    fit("--observations", "slopes.csv", "slope", "-D[x]f", "--observation-noise", "v", "--out", "m.cgp")
    assert cgp.load("m.cgp").predict([5], "D[x] f").mean == pytest.approx([2], abs=1e-3)


def test_points_from_files(fit):
    Path("at.csv").write_text("x\n2.5\n2.9\n")
    fit("-c", RISING, "--candidates", "at.csv", "--constraint-at", "y <= 1", "at.csv", "--out", "m.cgp")
    searched, fixed = cgp.load("m.cgp").virtual_points
    assert set(searched.ravel()) <= {2.5, 2.9}
    assert fixed.ravel().tolist() == [2.5, 2.9]


def test_going_on_from_a_search_that_stopped_short(fit):
    first = fit("-c", RISING, "--domain", "0:8", "--max-points", "1", "--out", "m.cgp")
    assert first.status == 0
    assert "Warning: The search stopped short" in first.err
    assert "Raise --max-points" in first.err
    (kept,) = cgp.load("m.cgp").virtual_points[0]
    assert fit("-c", RISING, "--domain", "0:8", "--start", "m.cgp", "--out", "m.cgp", "--json").json()["converged"]
    assert kept in cgp.load("m.cgp").virtual_points[0]
    assert "Nothing of m.cgp was kept" in fit("--start", "m.cgp").err


@pytest.mark.parametrize("command", ["fit", "check"])
def test_a_conflict_names_the_rows_of_the_file(fit, command):
    rows = "".join(f"{i},{-9 if i == 5 else 1 + i / 10}\n" for i in range(10))
    Path("d.csv").write_text(f"x,y\n\n0.5,\n{rows}")
    options = ["-c", "y >= 0", "--noise-variance", "0.01", "--max-points", "3"] + ["--folds", "2"] * (
        command == "check"
    )
    result = fit(*options, "--json", data="d.csv", command=command)
    (conflict,) = result.json()["conflict_details"]
    assert (conflict["rows"][0], conflict["file_rows"][0]) == (5, {"file": "d.csv", "row": 9})
    result = fit(*options, data="d.csv", command=command)
    assert "as numbered there: 9" in result.out + result.err


def test_kernel_texts():
    wanted = (cgp.RBF(lengthscale=[2, 3]) + cgp.Matern52()) * cgp.Matern32(variance=0.5)
    assert read_kernel(" (RBF(lengthscale=[2, 3]) + Matern52) * Matern32(variance=5e-1)") == wanted
    assert read_kernel(repr(wanted)) == wanted


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--kernel", "Matern5"], "Did you mean 'Matern52'"),
        (["--kernel", "RBF(lenghtscale=1)"], "Did you mean 'lengthscale'"),
        (["--kernel", "RBF(lengthscale=-1)"], "must be positive"),
        (["--kernel", "RBF(lengthscale=abs(1))"], "must be a number"),
        (["--kernel", "RBF - RBF"], "is not a kernel"),
        (["--kernel", "RBF +"], "Cannot read the kernel"),
        (["--domain", "z=0:1"], "unknown input 'z'"),
        (["--domain", "x=0"], "NAME=LOW:HIGH"),
        (["--domain", "x=0:1,x=0:2"], "more than once"),
        (["--symbol", "a"], "NAME=VALUE"),
        (["--p-target", "99"], "between 0 and 1"),
        (["--max-point", "9"], "Did you mean '--max-points'"),
        (["-c", "y", ">=", "0"], "in quotes"),
        (["-c"], "expected one argument"),
        (["--inputs", "z"], "no column 'z'"),
        (["--constraints", "absent.txt"], "Cannot read absent.txt"),
        (["--noise-variance", "1", "--noise-column", "x"], "not allowed with"),
        (["--start", "data.csv"], "not a cgp model file"),
    ],
)
def test_bad_input(fit, words, cause):
    assert cause in fit(*words).refusal()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "./data.csv"], "would overwrite"),
        (["--out", "absent/m.cgp"], "no folder absent"),
        (["--out", "."], "is a folder"),
        (["--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["--plot", "fit.doc"], "picture format"),
        (["--compare"], "add --plot"),
    ],
)
def test_outputs_are_checked_before_the_fit(fit, monkeypatch, words, cause):
    monkeypatch.delattr(cgp.GP, "fit")
    assert cause in fit(*words).refusal()


def test_missing_matplotlib_is_found_before_the_fit(fit, monkeypatch):
    monkeypatch.delattr(cgp.GP, "fit")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert "pip install matplotlib" in fit("--plot", "fit.png").refusal()


def test_plots(fit, run):
    assert fit("-c", RISING, "--out", "m.cgp", "--plot", "fit.PNG").status == 0
    assert Path("fit.PNG").read_bytes().startswith(b"\x89PNG")
    assert run("report", "m.cgp", "--plot", "slope.svg", "--of", "D[x] y", "--compare").status == 0
    assert all(word in Path("slope.svg").read_text(encoding="utf-8") for word in ("D[x] y", "unconstrained"))


def test_a_failing_plot_loses_neither_model_nor_report(fit):
    result = fit("--out", "m.cgp", "--plot", "fit.png", "--plot-kind", "surface")
    assert result.status == 2
    assert "No plot was made: A surface needs two inputs" in result.err
    assert result.out == f"{cgp.load('m.cgp').report()}\n"
    assert sorted(os.listdir()) == ["data.csv", "m.cgp"]
