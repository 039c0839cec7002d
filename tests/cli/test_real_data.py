"""Measurements from NIST's Statistical Reference Datasets, in the folder `data` under CGP_SHARED."""

import os
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif("CGP_SHARED" not in os.environ, reason="CGP_SHARED is not set")


@pytest.mark.parametrize(
    ("name", "target", "never_negative", "residual", "must_converge"),
    [
        ("hahn1", "expansion", ["D[temperature] f"], 0.10, True),
        ("chwirut1", "response", ["-D[distance] f", "D[distance,distance] f", "f"], 3.5, True),
        ("nelson", "strength", ["-D[weeks] f", "-D[temperature] f", "f"], 1.3, False),
    ],
)
def test_the_defaults_fit_closely_and_obey(run, name, target, never_negative, residual, must_converge):
    path = str(Path(os.environ["CGP_SHARED"], "data", f"{name}.csv"))
    constraints = [word for operator in never_negative for word in ("-c", f"{operator} >= 0")]
    fitted = run("fit", path, "--target", target, *constraints, "--out", "m.cgp", "--json")
    assert fitted.json()["converged"] or (not must_converge and "stopped short" in fitted.err)
    assert fitted.json()["conflicts"] == []

    result = run("predict", "m.cgp", path, "--gaussian")
    assert np.sqrt(np.mean((result.numbers("mean") - result.numbers(target)) ** 2)) <= residual
    count = "1000" if len(fitted.json()["inputs"]) == 1 else "50"
    for operator in never_negative:
        assert run("predict", "m.cgp", "--grid", count, "--of", operator, "--gaussian").numbers("mean").min() >= 0
