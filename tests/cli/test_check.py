from pathlib import Path

import numpy as np
import pytest


def test_leaving_one_out_matches_the_closed_form(fit):
    Path("d.csv").write_text("x,y,v\n0,0.1,0.01\n1,0.9,0.04\n2,1.1,0.01\n3,3,0.09\n")
    options = ("--kernel", "RBF(variance=1, lengthscale=1.5)", "--mean", "0", "--noise-column", "v", "--folds", "9")
    found = fit(*options, "--json", data="d.csv", command="check").json()
    x, y, noise = np.loadtxt("d.csv", delimiter=",", skiprows=1).T
    precision = np.linalg.inv(np.exp(-(np.subtract.outer(x, x) ** 2) / 4.5) + np.diag(noise))
    error, half = np.abs(precision @ y / np.diag(precision)), 1.959964 / np.sqrt(np.diag(precision))
    wanted = {
        "rmse": np.sqrt(np.mean(error**2)),
        "q2": 1 - np.mean(error**2) / np.var(y),
        "coverage": np.mean(error <= half),
        "interval_width": 2 * half.mean(),
        "interval_score": np.mean(2 * half + 40 * np.maximum(error - half, 0)),
    }
    assert found["folds"] == 4
    assert found["unconstrained"] == pytest.approx(wanted, rel=1e-4)
    assert found["standard_errors"]["unconstrained"]["interval_width"] == pytest.approx(half.std(ddof=1), rel=1e-4)


def test_constraints_hold_at_held_out_rows_on_the_edge(fit):
    Path("d.csv").write_text("x,y\n0,5.1\n1,5\n9,5.2\n")
    options = ("-c", "4.9 <= y <= 5.3", "--kernel", "RBF(variance=25, lengthscale=3)", "--mean", "0")
    result = fit(*options, "--noise-variance", "1e-3", "--plot", "check.png", data="d.csv", command="check")
    errors = {line.split()[0]: float(line.split()[1]) for line in result.out.splitlines()[3:5]}
    assert errors["constrained"] < 0.3 < 2 < errors["unconstrained"]
    assert "The constraints lower it by" in result.out
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")
    assert result.out.endswith("conflicts: none\n")


def test_one_row_is_too_few(fit):
    Path("d.csv").write_text("x,y\n0,1\n")
    assert "at least 2" in fit(data="d.csv", command="check").refusal()
