"""Example 2 of Agrell (2019): a robot arm, where the signs of two derivatives are known."""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from problems import ROBOT_ARM
from running import against_truth, options, repeat, row, save, scores
from scipy import stats

import cgp

ROWS = ["Unconstrained", "Constrained", "Moment approx. 1", "Moment approx. 2", "Correlation-free"]


def fit(seed: int, search: str, max_points: int) -> cgp.Posterior:
    """Forty exact values, maximum likelihood, and a search among 1,000 candidates."""
    rng = np.random.default_rng(seed)
    gp = cgp.GP(
        ROBOT_ARM.constraints, "Matern52", ROBOT_ARM.domain, mean=0, noise_variance=1e-6, virtual_noise_variance=1e-6
    )
    (X, y), candidates = ROBOT_ARM.measure(40, rng), ROBOT_ARM.uniform(1000, rng)
    return gp.fit(X, y, seed=seed, hyperparameters="mle", candidates=candidates, max_points=max_points, search=search)


def experiment(seed: int, max_points: int) -> list[list[float]]:
    """For each row of the paper's table: p(C|Y), the seconds that the fit took, and the scores."""
    test = ROBOT_ARM.uniform(1000, np.random.default_rng([seed, 1]))
    truth, results = ROBOT_ARM.function(test), []
    for search in ("greedy", "moments", "correlation_free"):
        start = time.perf_counter()
        posterior = fit(seed, search, max_points)
        facts = [np.exp(posterior.log_constraint_probability), time.perf_counter() - start]
        if search == "greedy":
            results.append([np.nan, np.nan, *scores(truth, posterior.unconstrained().predict(test))])
        results.append(facts + scores(truth, posterior.predict(test)))
        if search == "moments":
            results.append(facts + scores(truth, posterior.predict(test, gaussian=True)))
    return results


if __name__ == "__main__":
    settings = options(__doc__)
    warnings.simplefilter("ignore", cgp.ConstraintWarning)  # the paper stops at 80 points on purpose
    points = 20 if settings.quick else 80
    results = repeat(experiment, settings, points)
    row("", "p(C given Y)", "seconds", "PVA", "Q2", "95% width", "80% width", "95% coverage")
    for name, means in zip(ROWS, results.mean(axis=0), strict=True):
        row(name, *("" if np.isnan(value) else value for value in means))

    posterior, test = fit(0, "greedy", points), ROBOT_ARM.uniform(100, np.random.default_rng(1))
    truth, free = ROBOT_ARM.function(test), posterior.unconstrained().predict(test)
    figure, (quantiles, left, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    stats.probplot((truth - free.mean) / free.std, plot=quantiles)
    quantiles.set(title="unconstrained residuals", xlabel="normal quantile", ylabel="residual / sd")
    against_truth(left, truth, free, "unconstrained")
    against_truth(right, truth, posterior.predict(test), "constrained")
    right.sharey(left)
    save(figure, settings.out, "robot_arm")

    figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
    ax.boxplot(results[:, :, 4], tick_labels=ROWS)
    ax.set_ylabel("mean width of the 95% intervals")
    save(figure, settings.out, "robot_arm_widths")
