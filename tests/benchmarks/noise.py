"""Outliers, growing noise, shares, counts, groups, and Monte Carlo error: python -m tests.benchmarks.noise"""

import numpy as np
from scipy import special

import cgp
from tests.benchmarks.harness import options, repeated, row
from tests.benchmarks.shapes import CASES, RISES

GRID = np.linspace(0, 1, 101)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def gross_errors(seed):
    """Two in 40 rows: the error under "robust", that on the clean data, and whether just those two are named."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 40)
    clean = 1 + np.sqrt(0.1 + x) + 0.03 * rng.standard_normal(40)
    rows, spoiled = np.sort(rng.choice(40, 2, replace=False)), clean.copy()
    spoiled[rows] += rng.choice([-1, 1], 2) * rng.uniform(0.4, 3, 2)
    fits = [cgp.GP(RISES, noise=noise).fit(x, y, seed=seed) for noise, y in (("robust", spoiled), ("auto", clean))]
    errors = [rms(each.predict(GRID).mean - 1 - np.sqrt(0.1 + GRID)) for each in fits]
    named = [fit.report().outliers == tuple(rows) for fit in (fits[0], cgp.GP().fit(x, spoiled, seed=seed))]
    return [*errors, *named]


def false_outliers(seed):
    """The share of the clean shape problems, of up to 100 rows, in which a row is named."""
    rng, alarms = np.random.default_rng(seed), []
    for case in (case for case in CASES.values() if case.rows <= 100):
        alarms.append(bool(cgp.GP().fit(*case.problem.measure(case.rows, rng), seed=seed, draws=2).report().outliers))
    return [np.mean(alarms)]


def growing_noise(seed):
    """Noise of 12% of the value in 80 rows: the coverage of new readings in the lowest and the highest fifth."""
    rng, coverages = np.random.default_rng(seed), []
    for function in (lambda x: np.exp(3 * x), lambda x: 1 + 30 * x**2):
        x, new = rng.random(80), np.sort(rng.random(1000))
        y, readings = (function(at) * (1 + 0.12 * rng.standard_normal(len(at))) for at in (x, new))
        low, high = cgp.GP(RISES, domain=[(0, 1)]).fit(x, y, seed=seed).predict(new, noise=True).interval()
        covered = (low <= readings) & (readings <= high)
        coverages.append([covered[:200].mean(), covered[-200:].mean()])
    return np.mean(coverages, axis=0)


def shares_and_counts(seed):
    """The coverage of the true curve from 250 outcomes of 0 or 1, and from 250 counts."""
    rng, coverages = np.random.default_rng(seed), []
    for noise, function, draw in (
        ("binomial", lambda x: 0.05 + 0.8 * special.expit(14 * x - 8), lambda p: rng.binomial(1, p)),
        ("poisson", lambda x: 0.3 + 8 * x**2, rng.poisson),
    ):
        x = rng.random(250)
        posterior = cgp.GP(RISES, domain=[(0, 1)], noise=noise).fit(x, draw(function(x)), seed=seed)
        coverages.append(cgp.metrics.coverage(function(GRID), *posterior.predict(GRID).interval()))
    return coverages


def groups(seed):
    """Four similar groups of six rows: the error of one fit, and that of four separate ones."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 6)
    shapes = dict(zip("ABCD", zip(rng.normal(1, 0.1, 4), rng.normal(0, 0.15, 4), strict=True), strict=True))

    def truth(at, name):
        return shapes[name][0] * (1 - np.exp(-4 * at)) + shapes[name][1]

    ys = {name: truth(x, name) + 0.08 * rng.standard_normal(6) for name in shapes}
    table = {"x0": np.tile(x, 4), "kind": np.repeat(list(shapes), 6)}
    joint, errors = cgp.GP(RISES).fit(table, np.concatenate(list(ys.values())), seed=seed), []
    for name, y in ys.items():
        means = (
            joint.predict({"x0": GRID, "kind": [name] * len(GRID)}),
            cgp.GP(RISES).fit(x, y, seed=seed).predict(GRID),
        )
        errors.append([rms(each.mean - truth(GRID, name)) for each in means])
    return np.mean(errors, axis=0)


def monte_carlo_error(seed):
    """The sd of an interval's ends over six seeds, as a share of the posterior sd: in one to five inputs."""
    rng, errors = np.random.default_rng(seed), []
    for name in ("saturation-7", "threshold-25", "dome-25", "one-idle-of-3-45", "pipe-5-50"):
        problem = CASES[name].problem
        gp, data, test = (
            cgp.GP(problem.constraints, domain=problem.domain),
            problem.measure(CASES[name].rows, rng),
            problem.uniform(50, rng),
        )
        predictions = [gp.fit(*data, seed=each).predict(test) for each in range(6)]
        errors.append(rms(np.std([each.interval() for each in predictions], axis=0, ddof=1) / predictions[0].std))
    return errors


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (gross_errors, false_outliers, growing_noise, shares_and_counts, groups, monte_carlo_error)
    }
    settings = options(__doc__, 20, parts)
    for name in settings.cases:
        row(name, *repeated(parts[name], settings).mean(axis=0), parts[name].__doc__)
