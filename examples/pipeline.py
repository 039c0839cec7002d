"""Example 3 of Agrell (2019): the burst pressure of a corroded pipe, which is monotone in all five inputs."""

import matplotlib.pyplot as plt
import numpy as np
from problems import pipeline
from running import against_truth, options, repeat, row, save, scores
from scipy import optimize

import cgp

ROWS = [
    (inputs, inputs - fewer, per_input * inputs) for inputs in (3, 4, 5) for fewer in (1, 0) for per_input in (5, 10)
]


def fit(rng: np.random.Generator, inputs: int, constraints: int, rows: int) -> cgp.Posterior:
    """Maximum likelihood, and a search until p̂ is 0.7 on 2,500 candidates."""
    problem = pipeline(inputs, constraints)
    gp = cgp.GP(problem.constraints, "Matern52", problem.domain, mean=0, noise_variance=4, virtual_noise_variance=1e-6)
    (X, y), candidates = problem.measure(rows, rng), problem.uniform(2500, rng)
    return gp.fit(X, y, seed=rng, hyperparameters="mle", candidates=candidates, p_target=0.7, draws=1000)


def experiment(seed: int, inputs: int, constraints: int, rows: int) -> list[float]:
    """The number of virtual points, p(C|Y), the least p̂ anywhere, and the scores with and without the constraints."""
    rng, problem = np.random.default_rng(seed), pipeline(inputs, constraints)
    posterior, test = fit(rng, inputs, constraints, rows), problem.uniform(1000, rng)
    least = optimize.differential_evolution(
        lambda x: posterior.constraint_probability(x.T).min(axis=1),
        problem.domain,
        popsize=10,
        maxiter=15,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    ).fun
    facts = [sum(map(len, posterior.virtual_points)), np.exp(posterior.log_constraint_probability), least]
    truth = problem.function(test)
    return facts + scores(truth, posterior.predict(test)) + scores(truth, posterior.unconstrained().predict(test))


if __name__ == "__main__":
    settings = options(__doc__)
    print("Figures in brackets are without the constraints.")
    row(
        "inputs",
        "constraints",
        "N",
        "points",
        "p(C given Y)",
        "least p",
        "PVA",
        "Q2",
        "95% width",
        "80% width",
        "coverage",
    )
    for sizes in ROWS:
        means = repeat(experiment, settings, *sizes).mean(axis=0)
        row(*sizes, *means[:3], *(f"{ours:.2f} ({free:.2f})" for ours, free in zip(means[3:8], means[8:], strict=True)))

    rng = np.random.default_rng(0)
    posterior, test = fit(rng, 5, 5, 50), pipeline().uniform(100, rng)
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    against_truth(left, pipeline().function(test), posterior.unconstrained().predict(test), "unconstrained")
    against_truth(right, pipeline().function(test), posterior.predict(test), "constrained")
    save(figure, settings.out, "pipeline")
