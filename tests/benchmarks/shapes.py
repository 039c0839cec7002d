"""Is a default fit honest, and better for its true constraints? python -m tests.benchmarks.shapes

Add `--method truncation` for the paper's posterior. Scores and errors are over those of the unconstrained default fit.
"""

import time

import attrs
import numpy as np
from scipy import special, stats

import cgp
from examples import problems
from tests.benchmarks.harness import curve, options, repeated, row

RISES, FALLS, CONVEX, CONCAVE = "D[x0] f >= 0", "D[x0] f <= 0", "D[x0,x0] f >= 0", "D[x0,x0] f <= 0"


@attrs.frozen
class Case:
    problem: problems.Problem
    rows: int
    design: np.ndarray | None = None
    """The rows' inputs, where they are not a Latin hypercube. The truth is then tested between and beyond them."""
    is_log: bool = False


def surface(function, signs, noise_sd, more=()):
    slopes = [f"D[x{axis}] f {'>=' if sign == '+' else '<='} 0" for axis, sign in enumerate(signs) if sign != " "]
    return problems.Problem(lambda X: function(*X.T), [(0, 1)] * len(signs), [*slopes, *more], noise_sd)


def on(low, high, problem):
    return attrs.evolve(problem, domain=[(low, high)])


def within(ranges, function):
    """The function of the unit cube."""
    return lambda *x: function(*(low + (high - low) * each for (low, high), each in zip(ranges, x, strict=True)))


def pressure_drop(speed, bore, roughness):
    """In a metre of water pipe, by Haaland's friction factor."""
    friction = (1.8 * np.log10((roughness / bore / 3.7) ** 1.11 + 6.9e-6 / (speed * bore))) ** -2
    return friction * 500 * speed**2 / bore


def outlet(area, transfer, flow, inlet, wall):
    """The temperature that leaves a heated tube."""
    return wall - (wall - inlet) * np.exp(-area * transfer / (4200 * flow))


def wall_loss(inside, outside, wind, *layers):
    """Through a square metre of three layers, each with a thickness and a conductivity."""
    return (inside - outside) / (0.13 + 1 / (6 + 4 * wind) + sum(map(np.divide, layers[::2], layers[1::2])))


def sag(load, *segments):
    """Of a cantilever of eleven segments, each with its own depth."""
    return load * sum((3 * i * (i + 1) + 1) / depth**3 for i, depth in enumerate(segments))


WALL = [(18, 24), (-15, 5), (0, 10), (0.1, 0.3), (0.5, 1.2), (0.03, 0.15), (0.03, 0.05), (0.01, 0.03), (0.2, 0.6)]
CASES = {
    "saturation-7": Case(curve(lambda x: np.tanh(4 * x), [RISES, "f <= 1"], 0.05), 7),
    "decay-to-a-floor-12": Case(curve(lambda x: 2 + 5 * np.exp(-9 * x), [FALLS, CONVEX, "f >= 2"], 0.12), 12),
    "steep-line-10": Case(curve(lambda x: 40 * x - 7, [RISES], 0.5), 10),
    "threshold-25": Case(curve(lambda x: np.maximum(x - 0.6, 0), [RISES, "f >= 0"], 0.02), 25),
    "constant-15": Case(curve(lambda x: 0 * x - 3, [FALLS], 0.3), 15),
    "root-20": Case(curve(np.sqrt, [RISES, CONCAVE], 0.06), 20),
    "single-peak-18": Case(
        curve(lambda x: np.exp(-(((x - 0.4) / 0.18) ** 2)), [f"{RISES} for x <= 0.4", f"{FALLS} for x >= 0.4"], 0.08),
        18,
    ),
    "staircase-80": Case(curve(lambda x: special.ndtr(30 * x - 9) + special.ndtr(30 * x - 22), [RISES], 0.1), 80),
    "doses-24": Case(
        on(0, 1000, curve(lambda x: x**1.5 / (x**1.5 + 4**1.5), [RISES, "0 <= f <= 1"], 0.05)),
        24,
        np.repeat([0, *np.geomspace(0.01, 1000, 7)], 3),
        is_log=True,
    ),
    "forecast-16": Case(curve(lambda x: 1 - np.exp(-7 * x), [RISES, CONCAVE], 0.02), 16, np.linspace(0, 0.55, 16)),
    "exact-9": Case(curve(lambda x: np.arctan(8 * x - 3), [RISES], 0.0), 9, np.linspace(0, 1, 9)),
    "faint-trend-500": Case(curve(lambda x: 0.4 * x**2, [RISES], 1.0), 500),
    "ramp-2000": Case(curve(lambda x: np.clip(2.5 * x - 0.6, 0, 1), [RISES, "0 <= f <= 1"], 0.15), 2000),
    "dome-25": Case(surface(lambda a, b: np.sqrt(a + 0.1) * (2 - (b - 0.4) ** 2), "+ ", 0.06, ["D[x1,x1] f <= 0"]), 25),
    "corner-60": Case(surface(lambda a, b: np.maximum(a + b - 1, 0) ** 2, "++", 0.04, ["f >= 0"]), 60),
    "mesa-1000": Case(surface(lambda a, b: np.tanh(5 * a * b), "++", 0.2), 1000),
    "one-idle-of-3-45": Case(surface(lambda a, b, c: a / (0.2 + a) * np.exp(-b), "+-+", 0.03), 45),
    "saturating-4-40": Case(surface(lambda a, b, c, d: np.tanh(1.5 * (a + b * c + 0.3 * d)), "++++", 0.03), 40),
    "pipe-5-50": Case(problems.pipeline(), 50),
    "product-6-150": Case(
        surface(
            lambda *x: np.prod([1 + each * w for each, w in zip(x, (2, 1, 0.5, 0.3, 0.1, 0), strict=True)], axis=0),
            "++++++",
            0.15,
        ),
        150,
    ),
    "pressure-drop-3-25": Case(surface(within([(0.5, 4), (0.03, 0.15), (1e-6, 1e-3)], pressure_drop), "+-+", 30), 25),
    "heated-tube-5-35": Case(
        surface(within([(0.5, 4), (300, 1500), (0.1, 1), (10, 25), (60, 95)], outlet), "++-++", 0.8), 35
    ),
    "wall-9-60": Case(surface(within(WALL, wall_loss), "+-+-+-+-+", 0.15), 60),
    "cantilever-12-80": Case(surface(within([(1, 3)] + [(8, 12)] * 11, sag), "+" + "-" * 11, 0.03), 80),
}


def figures(case, method, seed):
    """Score and error without the constraints and with them; then the coverage, the mean's breach and the seconds."""
    rng, problem = np.random.default_rng([seed, case.rows]), case.problem
    X, y = problem.measure(case.rows, rng)
    if case.design is not None:
        X = case.design[:, None]
        y = problem.function(X) + problem.noise_sd * rng.standard_normal(len(X))
    test = 10 ** rng.uniform(-2.5, 3, (200, 1)) if case.is_log else problem.uniform(200, rng)
    truth, result = problem.function(test), []
    for constraints, way in (([], "auto"), (problem.constraints, method)):
        start = time.process_time()
        posterior = cgp.GP(constraints, domain=problem.domain).fit(X, y, seed=seed, method=way)
        prediction = posterior.predict(test)
        low, high = prediction.interval(0.95)
        seconds = time.process_time() - start
        result += [cgp.metrics.interval_score(truth, low, high), np.sqrt(np.mean((prediction.mean - truth) ** 2))]
    # A truth that lies on a bound can only be approached.
    hair = 0.02 * problem.noise_sd
    breach = max(status.breach for status in posterior.report().constraints) / y.std()
    return [*result, cgp.metrics.coverage(truth, low - hair, high + hair), breach, seconds]


if __name__ == "__main__":
    settings = options(__doc__, 10, CASES, method="auto")
    row("case", "coverage", "score", "error", "worst breach", "seconds")
    table = []
    for name in settings.cases:
        runs = repeated(figures, settings, CASES[name], settings.method)
        free_score, free_error, score, error, coverage, _, seconds = runs.mean(axis=0)
        table.append([coverage, score / free_score, error / free_error])
        row(name, *table[-1], runs[:, 5].max(), seconds)
    row("overall", np.mean(table, axis=0)[0], *stats.gmean(table)[1:], "", "")
