"""Estimating and averaging over hyperparameters."""

import numpy as np
import pytest
from scipy import optimize, stats

import cgp
from cgp.learn.averaging import draw_coordinates, laplace
from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import optima
from cgp.learn.parts import Parts
from cgp.solver.problem import Sites
from cgp.specify.assembly import assemble
from cgp.specify.specification import specify
from examples.problems import SIGMOID, pipeline

pytestmark = pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")
X, Y = SIGMOID.measure(15, np.random.default_rng(0))
GRID = np.linspace(0.1, 0.9, 9)


def problem_of(gp, *data, observations=None):
    return assemble(specify(gp, *data, observations, None))


def test_maximum_likelihood_agrees_with_a_plain_optimiser():
    def log_density(variance, length, noise, level):
        s = np.sqrt(5) * np.abs(X - X.T) / length
        return stats.multivariate_normal.logpdf(
            Y - level, cov=variance * (1 + s + s**2 / 3) * np.exp(-s) + noise * np.eye(15)
        )

    best = optimize.minimize(lambda p: -log_density(*np.exp(p[:3]), p[3]), [-1, -1, -5, 0.5], method="Nelder-Mead")
    found = cgp.GP().fit(X, Y, hyperparameters="mle")
    assert (
        log_density(found.kernel.variance, found.kernel.lengthscale[0], found.noise_variance, found.mean)
        > -best.fun - 1e-3
    )


@pytest.mark.parametrize("prior", [False, True])
def test_the_gradient_matches_finite_differences(prior):
    rng = np.random.default_rng(0)
    points, kernel = rng.random((12, 2)), cgp.RBF() * cgp.Matern72() + cgp.Matern52(lengthscale=0.5)
    others = [cgp.Observation(text, points[:4], rng.random(4)) for text in ("D[x1] f", "Int[x0=0..x0] f")]
    gp = cgp.GP(["D[x0] f == D[x1] f", "f(x0=0) == x1"], kernel, virtual_noise_variance=1e-3)
    problem = problem_of(gp, points, np.sin(3 * points.sum(axis=1)), observations=others)
    likelihood = Likelihood.of(Parts(problem, kernel), Sites.of([(0, points[:3]), (1, points[3:6])], 2), prior=prior)
    at = likelihood.space.centre + 0.3 * rng.standard_normal(len(likelihood.space))
    steps = [
        likelihood.evaluate(at + step).value - likelihood.evaluate(at - step).value for step in 1e-5 * np.eye(len(at))
    ]
    np.testing.assert_allclose(likelihood(at)[1], np.array(steps) / 2e-5, rtol=1e-4, atol=1e-5)


def test_what_is_given_stays_fixed():
    posterior = cgp.GP([], cgp.RBF(lengthscale=0.3), mean=0.25, noise_variance=0.02).fit(X, Y, seed=0)
    assert (posterior.kernel.lengthscale[0], posterior.mean, posterior.noise_variance) == (0.3, 0.25, 0.02)


@pytest.mark.parametrize("method", ["mle", "auto"])
@pytest.mark.parametrize(("x_unit", "x_zero", "y_unit", "y_zero"), [(1e6, 1e13, 1e-7, 0), (1e-9, 0, 1e9, 1e14)])
def test_units_and_offsets_do_not_matter(method, x_unit, x_zero, y_unit, y_zero):
    def predict(a, b, c, d):
        # A power of f, and noise that grows with it, are measured from 0.
        plain = {"scales": {"f": "linear"}, "noise": "normal"}
        gp = cgp.GP(["D[x0] f >= 0", "f <= top"], symbols={"top": 1.05 * c + d}, **plain)
        prediction = gp.fit(a * X + b, c * Y + d, seed=0, hyperparameters=method, p_target=0.9).predict(a * GRID + b)
        return (prediction.mean - d) / c, prediction.std / c

    (mean, std), (moved_mean, moved_std) = predict(1, 0, 1, 0), predict(x_unit, x_zero, y_unit, y_zero)
    assert np.all(np.abs(moved_mean - mean) < 0.1 * std)
    np.testing.assert_allclose(moved_std, std, rtol=0.1)


def test_draws_of_a_hyperparameter_follow_its_posterior():
    kernel = cgp.Matern52(variance=0.3)
    problem = problem_of(cgp.GP([], kernel, mean=0.5, noise_variance=0.0025), X, Y)
    likelihood = Likelihood.of(Parts(problem, kernel), problem.nowhere, prior=True)
    grid = np.linspace(-3, 2, 200)
    density = np.exp([likelihood.evaluate(np.array([point])).value for point in grid])
    proposals = [laplace(likelihood, each.coordinates) for each in optima(likelihood)]
    draws = draw_coordinates(likelihood, proposals, 150, np.random.default_rng(0))[:, 0]
    exact = (np.cumsum(density) - density / 2) / density.sum()
    assert stats.kstest(draws, lambda value: np.interp(value, grid, exact)).pvalue > 0.01
    assert stats.kstest(draws, lambda value: np.interp(value - 0.2, grid, exact)).pvalue < 0.001


@pytest.mark.parametrize("method", ["projection", "truncation"])
def test_a_weak_signal_keeps_its_uncertainty_at_every_size(method):
    for rows in (60, 61, 160):
        x, y = np.linspace(0, 1, rows), 5 + np.random.default_rng(1).standard_normal(rows)
        posterior = cgp.GP().fit(x, y, seed=0, method=method)
        assert posterior.report().hyperparameters == "average"
        assert 1 < posterior.predict([0.5]).std[0] / (y.std() / np.sqrt(rows)) < 1.8


def test_an_average_is_one_distribution_in_every_method():
    posterior = cgp.GP("D[x0] f >= 0", domain=[(0, 1)]).fit(X, Y, seed=0)
    prediction, draws = posterior.predict(GRID), posterior.sample(GRID, 8000, seed=0)
    assert posterior.report().converged
    assert posterior.constraint_probability(GRID).min() > 0.985
    assert np.all(np.abs(draws.mean(axis=0) - prediction.mean) < 4 * prediction.std / np.sqrt(8000))
    np.testing.assert_allclose(np.mean(draws < prediction.quantile(0.9), axis=0), 0.9, atol=4 * 0.3 / np.sqrt(8000))
    assert np.all(np.diff(posterior.mode(GRID)) > -1e-4)


@pytest.mark.slow
def test_averaging_restores_the_coverage_that_plugging_in_loses():
    problem, coverages = pipeline(), []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        gp, data, test = (
            cgp.GP(problem.constraints, domain=problem.domain),
            problem.measure(25, rng),
            problem.uniform(200, rng),
        )
        fits = [
            gp.fit(*data, seed=seed, hyperparameters=m, max_points=20, candidates=100, draws=400)
            for m in ("auto", "mle")
        ]
        coverages.append(
            [cgp.metrics.coverage(problem.function(test), *each.predict(test).interval()) for each in fits]
        )
    default, plugged_in = np.mean(coverages, axis=0)
    assert default > 0.9 > plugged_in


@pytest.mark.parametrize("way", ["auto", "mle"])
def test_detail_far_finer_than_the_range_is_found(way):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 240)
    waves = cgp.GP().fit(
        x, np.sin(40 * np.pi * x) + 0.1 * rng.standard_normal(240), hyperparameters=way, seed=0, draws=64
    )
    assert waves.predict([1 / 80]).mean[0] == pytest.approx(1, abs=0.2)
    x = np.append(np.linspace(0, 1, 60), 9999)
    crowded = cgp.GP().fit(x, np.sin(6 * x) + 0.01 * rng.standard_normal(61), hyperparameters=way, seed=0, draws=64)
    assert crowded.predict([0.25]).mean[0] == pytest.approx(0.997, abs=0.015)


def test_two_plateaus_set_the_variance_together():
    def power(speed):
        return 500 * np.clip((speed**3 - 27) / 1701, 0, 1)

    rng = np.random.default_rng(0)
    speeds, ramp = 9 * rng.weibull(2, 120), np.linspace(3.5, 12, 50)
    y = power(speeds + 0.3 * rng.standard_normal(120)) + 2 * rng.standard_normal(120)
    posterior = cgp.GP(["f == 0 for x <= 3", "f == 500 for x >= 13"]).fit(speeds, y, seed=0, draws=64)
    assert posterior.kernel.variance > 1e4
    assert cgp.metrics.coverage(power(ramp), *posterior.predict(ramp).interval()) > 0.6


def test_an_optimiser_that_gives_up_and_residuals_with_structure_are_reported(monkeypatch):
    x = np.linspace(0, 1, 150)
    stiff = cgp.GP([], cgp.RBF(lengthscale=2.0) + cgp.RBF(variance=1e-12)).fit(x, np.sin(40 * x), hyperparameters="mle")
    assert any("overlooked some detail" in each for each in stiff.report().warnings)
    assert not cgp.GP().fit(X, Y, hyperparameters="mle").report().warnings
    monkeypatch.setattr("cgp.learn.optimise._STEPS", 1)
    assert any("gave up" in each for each in cgp.GP().fit(X, Y, hyperparameters="mle").report().warnings)


def test_a_likelihood_with_too_few_quadrature_nodes_says_so(monkeypatch):
    total = cgp.Observation("Int[x0=0..1] f", [0], [0.5], noise_variance=0.01)
    gp = cgp.GP([], cgp.Matern52(lengthscale=0.02))
    assert not gp.fit(X, Y, observations=total, hyperparameters="mle").report().warnings
    monkeypatch.setattr("cgp.learn.likelihood._MOST_NODES", 8)
    assert "too few quadrature nodes" in gp.fit(X, Y, observations=total, hyperparameters="mle").report().warnings[0]
