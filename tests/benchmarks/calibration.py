"""Coverage and interval score of 95% intervals: python -m tests.benchmarks.calibration"""

import numpy as np

import cgp
from examples import problems
from tests.benchmarks.harness import MEASUREMENTS, SHARED, curve, measurements, options, repeated, row, timed

GENERATED = {
    "pipeline-25": (problems.pipeline(), 25),
    "pipeline-50": (problems.pipeline(), 50),
    "pipeline-25-known-noise": (problems.pipeline(), 25),
    "pipeline-50-known-noise": (problems.pipeline(), 50),
    "robot-arm-40": (problems.ROBOT_ARM, 40),
    "sigmoid-12": (problems.SIGMOID, 12),
    "bowl-20": (problems.BOWL, 20),
    # These two lie on a bound over much of the domain.
    "plateau-7": (curve(lambda x: 1 - np.exp(-5 * x), ["D[x0] f >= 0", "0 <= f <= 1"], 0.04), 7),
    "bump-12": (curve(lambda x: np.exp(-30 * (x - 0.4) ** 2), ["f >= 0"], 0.05), 12),
}
TRAINING_ROWS = 40


def scores(case, seed):
    """Coverage, interval score and seconds: by default, under "mle", and by default without the constraints."""
    rng, noise = np.random.default_rng(seed), None
    if case in GENERATED:
        problem, rows = GENERATED[case]
        constraints, domain, names = problem.constraints, problem.domain, None
        (X, y), test = problem.measure(rows, rng), problem.uniform(500, rng)
        truth, noise = problem.function(test), problem.noise_sd**2 if case.endswith("known-noise") else None
    else:
        X, y, names = measurements(case)
        constraints, domain = MEASUREMENTS[case], np.column_stack([X.min(axis=0), X.max(axis=0)])
        kept, held_out = np.split(rng.permutation(len(y)), [TRAINING_ROWS])
        X, y, test, truth = X[kept], y[kept], X[held_out], y[held_out]
    results = []
    for texts, method in ((constraints, "auto"), (constraints, "mle"), ([], "auto")):
        posterior, seconds = timed(
            cgp.GP(texts, domain=domain, noise_variance=noise).fit, X, y, seed=seed, hyperparameters=method, names=names
        )
        interval = posterior.predict(test, noise=case not in GENERATED).interval(0.95)
        results.append([cgp.metrics.coverage(truth, *interval), cgp.metrics.interval_score(truth, *interval), seconds])
    return results


if __name__ == "__main__":
    settings = options(__doc__, 50, [*GENERATED, *(MEASUREMENTS if SHARED else ())])
    row("case", "coverage", "under mle", "score", "under mle", "unconstrained", "seconds", "times mle")
    for case in settings.cases:
        default, mle, free = repeated(scores, settings, case).mean(axis=0)
        row(case, default[0], mle[0], default[1], mle[1], free[1], default[2], default[2] / mle[2])
