"""Default fits beside those of an earlier commit, and of scam if R has it: python -m tests.benchmarks.beside_release

Each side runs in a process of its own, which is this file with only that side's cgp on its path.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT, RELEASE = Path(__file__).parents[2], "01c7f49"
NOISE_SD = 0.1


class Work(NamedTuple):
    """A default fit in which every input makes f rise, and some predictions with intervals."""

    inputs: int
    rows: int
    intervals: int = 200


WORKS = {
    "1x12": Work(1, 12),
    "1x60": Work(1, 60),
    "1x600": Work(1, 600),
    "1x1000": Work(1, 1000),
    "1x5000": Work(1, 5000),
    "2x35": Work(2, 35),
    "3x45": Work(3, 45),
    "7x35": Work(7, 35),
    "5x60": Work(5, 60, 20_000),
    "2x200000": Work(2, 200_000),
}
SCAM = """
suppressMessages(library(scam))
files <- commandArgs(TRUE); rows <- read.csv(files[1]); points <- read.csv(files[2]); inputs <- names(points)
k <- max(4, min(10, (nrow(rows) - 2) %/% length(inputs)))
model <- reformulate(sprintf("s(%s, bs = 'mpi', k = %d)", inputs, k), "y")
work <- function() predict(scam(model, data = rows), points, se.fit = TRUE)
invisible(work()); cat(sum(system.time(work())[1:2]))
"""


def generated(work, seed):
    """The rows, and points with their truth. Each input has a step or a saturation, and they interact a little."""
    rng = np.random.default_rng([seed, work.inputs, work.rows])
    X, points = rng.random((work.rows, work.inputs)), rng.random((work.intervals, work.inputs))
    weights, steps = rng.uniform(0.3, 1, work.inputs), rng.uniform(0, 0.6, work.inputs)

    def truth(at):
        return np.tanh(5 * (at - steps)) @ weights + at[:, 0] * at[:, -1] / 2

    return X, truth(X) + NOISE_SD * rng.standard_normal(work.rows), points, truth(points)


def measured(work, seed):
    """Process time, RMS error and coverage; and the Monte Carlo error of an interval's end in sd, from a second fit."""
    import cgp

    X, y, points, truth = generated(work, seed)
    gp = cgp.GP([f"D[x{axis}] f >= 0" for axis in range(work.inputs)], domain=[(0, 1)] * work.inputs)
    other = gp.fit(X, y, seed=seed + 1000).predict(points[:200])
    start = time.process_time()
    prediction = gp.fit(X, y, seed=seed).predict(points)
    ends = np.array(prediction.interval())
    seconds = time.process_time() - start
    scatter = (ends[:, :200] - other.interval()) / other.std / 2**0.5
    error, coverage = np.sqrt(np.mean((prediction.mean - truth) ** 2)), cgp.metrics.coverage(truth, *ends)
    return [seconds, error, coverage, np.sqrt(np.mean(scatter**2))]


def under(tree, name, repeats):
    """The mean figures of the cgp in that folder."""
    command = [sys.executable, "-P", __file__, name, f"--repeats={repeats}", "--one-side"]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)}))


def scams_seconds(work, repeats, folder):
    """For one additive model with a rising term for each input."""
    names, files, seconds = [f"x{axis}" for axis in range(work.inputs)], [folder / "rows", folder / "points"], []
    for seed in range(repeats):
        X, y, points, _ = generated(work, seed)
        for file, table, header in zip(files, (np.column_stack([X, y]), points), ([*names, "y"], names), strict=True):
            np.savetxt(file, table, delimiter=",", header=",".join(header), comments="")
        run = subprocess.run(["Rscript", "-e", SCAM, *files], capture_output=True, check=False)
        seconds.append(np.nan if run.returncode else float(run.stdout))
    return float(np.mean(seconds))


def compare(names, repeats, commit):
    from tests.benchmarks.harness import row

    has_r = shutil.which("Rscript") is not None
    row("work", "seconds", "over the release's", "RMS error", "coverage", "Monte Carlo error", *["scam"] * has_r)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "cgp"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in names:
            ours, theirs = under(ROOT, name, repeats), under(folder, name, repeats)
            seconds, *others = (f"{now:.3g} ({then:.3g})" for now, then in zip(ours, theirs, strict=True))
            scam = [scams_seconds(WORKS[name], repeats, Path(folder))] if has_r else []
            row(name, seconds, ours[0] / theirs[0], *others, *scam)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=list(WORKS), help=f"inputs x rows, any of: {', '.join(WORKS)}")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--commit", default=RELEASE, help="its figures are in brackets")
    parser.add_argument("--one-side", action="store_true", help=argparse.SUPPRESS)
    settings = parser.parse_args()
    if settings.one_side:
        warnings.simplefilter("ignore")
        runs = [measured(WORKS[settings.works[0]], seed) for seed in range(settings.repeats)]
        print(json.dumps(np.mean(runs, axis=0).tolist()))
    else:
        compare(settings.works, settings.repeats, settings.commit)
