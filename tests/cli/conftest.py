import csv
import io
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def columns(self):
        assert self.status == 0, self.err
        header, *rows = csv.reader(io.StringIO(self.out))
        return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))

    def numbers(self, name):
        return np.array(self.columns()[name], dtype=float)

    def refusal(self):
        assert (self.status, self.out, self.err.count("Error: ")) == (2, "", 1), self
        return self.err


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, which holds data.csv: y = tanh(x), with a little noise."""
    monkeypatch.chdir(tmp_path)
    x = np.linspace(0, 3, 16)
    y = np.tanh(x) + 0.02 * np.random.default_rng(0).standard_normal(16)
    Path("data.csv").write_text("x,y\n" + "".join(f"{a:.1f},{b:.4f}\n" for a, b in zip(x, y, strict=True)))


@pytest.fixture
def run(capsys):
    """Run the command in this process."""
    from cgp.cli import main  # At the top it would load before typeguard can instrument it.

    return lambda *words: Result(main(words), *capsys.readouterr())


@pytest.fixture
def fit(run):
    """A quick `cgp fit` or `cgp check` of y."""
    quick = ("--target", "y", "--hyperparameters", "mle", "--p-target", "0.9", "--draws", "500")
    return lambda *words, data="data.csv", command="fit": run(command, data, *quick, *words)
