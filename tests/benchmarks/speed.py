"""Speed and memory, and the ratio to a plain NumPy version in the same run: python -m tests.benchmarks.speed"""

import runpy
import subprocess
import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import cgp
from examples.problems import ROBOT_ARM
from tests.benchmarks.harness import MEASUREMENTS, SHARED, measurements, options, row, timed
from tests.cases import case_model, read_case

FIRST_FIT = """
import cgp

gp = cgp.GP(["0 <= f <= 1", "D[dose] f >= 0"], domain={"dose": (0, 10)})
posterior = gp.fit([0, 0.5, 1, 2, 3, 5, 7], [0.04, 0.13, 0.3, 0.5, 0.58, 0.78, 0.82], seed=0)
print(posterior.predict([4, 10]).interval(0.95), posterior.report())
"""


def baseline(repeats):
    """The search, 10,000 draws, and mean, sd and interval at 1,000 points. Both sides get one BLAS thread."""
    plain = runpy.run_path(str(SHARED / "baseline.py"))["fit_and_predict"]

    def theirs(case, seed):
        return plain(case, np.random.default_rng(seed))[0]

    def ours(case, seed):
        search = {key: case[key] for key in ("candidates", "p_target", "max_points")}
        posterior = case_model(case).fit(case["X"], case["y"], seed=seed, draws=10_000, **search)
        prediction = posterior.predict(case["X_test"])
        prediction.interval(0.95)
        return prediction.mean

    def scored(method, case, seed):
        start = time.process_time()
        mean = timed(method, case, seed)[0]
        return time.process_time() - start, cgp.metrics.q2(case["y_test"], mean)

    for name in ("robot_arm", "pipeline"):
        case = read_case(name)
        with threadpool_limits(1):
            scored(ours, case, 0)  # compiles the kernel
            runs = np.array([[scored(method, case, seed) for method in (ours, theirs)] for seed in range(repeats)])
        (seconds, their_seconds), (q2, their_q2) = np.median(runs[..., 0], axis=0), runs[..., 1].mean(axis=0)
        ratio = f"{their_seconds / seconds:.0f} times the baseline's {their_seconds:.1f} s"
        row(name, float(seconds), f"{ratio}; Q2 {q2:.3f} against {their_q2:.3f}")


def start_up(repeats):
    """The least of several runs, taken by turns."""
    codes = ["import cgp", FIRST_FIT, "import sympy, scipy.linalg, scipy.optimize"]
    runs = [
        [timed(subprocess.run, [sys.executable, "-c", code], check=True, capture_output=True)[1] for code in codes]
        for _ in range(repeats)
    ]
    bare, example, imports = np.min(runs, axis=0)
    row("import cgp", bare, "")
    row("seven rows, in a new process", example, f"{example / imports:.2f} times the imports' {imports:.2f} s")


def real_data(repeats):
    for name, constraints in MEASUREMENTS.items():
        X, y, names = measurements(name)
        posterior, seconds = timed(cgp.GP(constraints).fit, X, y, seed=0, names=names)
        error, breach = (
            np.sqrt(np.mean((posterior.predict(X).mean - y) ** 2)),
            max(each.breach for each in posterior.report().constraints),
        )
        row(
            name,
            seconds,
            f"RMS residual {error:.3g}, worst breach {breach:.2g}, conflicts {posterior.report().conflicts}",
        )


def unseen(posterior):
    (points, found), statuses = posterior.report().history[-1], posterior.report().constraints
    least, share = min(each.unseen_probability for each in statuses), min(each.unseen_share for each in statuses)
    return f"{points} points, least p {found:.3f}; unseen: least p {least:.2f}, {share:.0%} at target"


def rising(rows, inputs, rng):
    X = rng.random((rows, inputs))
    return X, np.log1p(X * rng.uniform(0.5, 3, inputs)).sum(axis=1) + 0.1 * rng.standard_normal(rows)


def generated(repeats):
    rng = np.random.default_rng(0)
    monotone = [f"D[x{i}] f >= 0" for i in range(20)]
    posterior, seconds = timed(cgp.GP(monotone).fit, *rising(200, 20, rng), seed=0, p_target=0.9)
    row("20 inputs, 200 rows, 20 constraints, to 0.9", seconds, unseen(posterior))
    arm, data = cgp.GP(ROBOT_ARM.constraints, domain=ROBOT_ARM.domain, noise_variance=1e-6), ROBOT_ARM.measure(40, rng)
    posterior, seconds = timed(arm.fit, *data, seed=0, p_target=0.9, max_points=1500, hyperparameters="mle")
    row("robot arm, to 0.9", seconds, unseen(posterior))


def traced(function, *arguments, **keywords):
    """The seconds of one call, and the peak memory of another, since tracing slows it."""
    seconds = timed(function, *arguments, **keywords)[1]
    tracemalloc.start()
    timed(function, *arguments, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, f"{peak / 1e6:.0f} MB"


def scale(repeats):
    """Each size, and ten times that."""
    rng = np.random.default_rng(0)
    for inputs in (1, 5):
        gp = cgp.GP([f"D[x{i}] f >= 0" for i in range(inputs)], domain=[(0, 1)] * inputs)
        posterior = timed(gp.fit, *rising(50, inputs, rng), seed=0)[0]
        for count in np.array([10_000, 100_000]) * (10 if inputs == 1 else 1):
            row(
                f"mean and sd at {count:,} points, {inputs} input(s)",
                *traced(posterior.predict, rng.random((count, inputs))),
            )
    for rows, inputs in ((300, 5), (3000, 5), (300, 50)):
        model = cgp.GP([f"D[x{i}] f >= 0" for i in range(5)])
        row(f"fit of {rows:,} rows, {inputs} inputs", *traced(model.fit, *rising(rows, inputs, rng), seed=0))


def samplers(repeats):
    problem, start = cgp.TruncatedNormal(np.zeros(1000), 0.5 + 0.5 * np.eye(1000), 0, None), time.perf_counter()
    problem.sample(1000, seed=0)
    error = problem.log_probability(seed=0) + np.log(1001)
    row("1,000 draws and log P in 1,000 dimensions", time.perf_counter() - start, f"log P off by {error:.3f}")


if __name__ == "__main__":
    parts = [*([baseline, real_data] if SHARED else []), start_up, generated, samplers, scale]
    settings = options(__doc__, 5, [part.__name__ for part in parts])
    row("work", "seconds", "")
    for part in parts:
        if part.__name__ in settings.cases:
            part(settings.repeats)
