"""The posterior at given hyperparameters, against brute force and the author's code."""

import numpy as np
import pytest
from scipy import optimize, stats

import cgp
from cgp import registry
from cgp.solver.component import draw_component
from cgp.solver.conditional import Conditional
from tests.cases import SHARED, case_model, read_case

X, Y, TEST = np.array([0.1, 0.5, 0.9]), np.array([0.2, 0.3, 1.0]), np.array([0.0, 0.3, 0.7, 1.0])
RISING, CAPPED = np.array([0.2, 0.35, 0.6, 1.0]), np.array([0.0, 1.0])
NOISE, SLACK, LEVEL = 0.01, 1e-4, 0.4
LOWER, UPPER = np.array([0, 0, 0, 0, 0, 0.0]), np.array([np.inf] * 4 + [1.2] * 2)


def joint():
    """f and its slope at TEST, and the virtual observations, given the data: written out for the RBF kernel."""
    x = np.concatenate([TEST, TEST, RISING, CAPPED, X])
    slope = np.repeat([0, 1, 1, 0, 0], [4, 4, 4, 2, 3])
    step, a, b = (x[:, None] - x) / 0.3**2, slope[:, None], slope[None]
    cov = 0.5 * np.exp(-((x[:, None] - x) ** 2) / 2 / 0.3**2) * ((-step) ** a * step**b + a * b / 0.3**2)
    cov += np.diag(np.repeat([0, SLACK, NOISE], [8, 6, 3]))
    gain = np.linalg.solve(cov[14:, 14:], cov[14:, :14]).T
    return LEVEL * (1 - slope[:14]) + gain @ (Y - LEVEL), cov[:14, :14] - gain @ cov[14:, :14]


@pytest.fixture(scope="module")
def brute():
    draws = np.random.default_rng(0).multivariate_normal(*joint(), 600_000, method="eigh")
    accepted = np.all((draws[:, 8:] >= LOWER) & (draws[:, 8:] <= UPPER), axis=1)
    return draws[accepted], accepted.mean()


def fit(**keywords):
    constraints = [cgp.Constraint("D[x0] f >= 0", at=RISING), cgp.Constraint("0 <= f <= 1.2", at=CAPPED)]
    gp = cgp.GP(constraints, cgp.RBF(0.5, 0.3), [(0, 1)], None, LEVEL, NOISE, SLACK)
    return gp.fit(X, Y, seed=0, **{"draws": 20_000} | keywords)


@pytest.fixture(scope="module")
def posterior():
    return fit()


def error(posterior, draws):
    """The Monte Carlo error of a difference of means, in standard deviations."""
    return np.sqrt(1 / len(draws) + (posterior.report().monte_carlo_error) ** 2)


@pytest.mark.parametrize("sampler", ["auto", "tilting", "hmc", "gibbs", "rejection"])
@pytest.mark.parametrize(("of", "columns"), [("f", slice(0, 4)), ("D[x0] f", slice(4, 8))])
def test_marginals_match_rejection_from_the_joint_gaussian(brute, sampler, of, columns):
    posterior, draws = fit(sampler=sampler, draws=5000), brute[0][:, columns]
    prediction, tolerance = posterior.predict(TEST, of), 4 * error(posterior, draws)
    assert np.all(np.abs(prediction.mean - draws.mean(axis=0)) < tolerance * prediction.std)
    np.testing.assert_allclose(prediction.std, draws.std(axis=0), rtol=tolerance)
    for level in (0.025, 0.5, 0.9):
        shares = np.mean(draws <= prediction.quantile(level), axis=0)
        np.testing.assert_allclose(shares, level, atol=tolerance * np.sqrt(level * (1 - level)))
    assert posterior.log_constraint_probability == pytest.approx(np.log(brute[1]), abs=tolerance)


def test_the_unconstrained_posterior_is_the_closed_form_and_fails_that_test(brute, posterior):
    (mean, cov), prediction = joint(), posterior.unconstrained().predict(TEST)
    np.testing.assert_allclose([prediction.mean, prediction.std**2], [mean[:4], cov.diagonal()[:4]], rtol=1e-9)
    np.testing.assert_allclose(
        prediction.interval(0.9), stats.norm.interval(0.9, prediction.mean, prediction.std), 1e-7
    )
    assert np.max(np.abs(prediction.mean - brute[0][:, :4].mean(axis=0)) / prediction.std) > 20 * error(
        posterior, brute[0]
    )


def test_joint_draws_have_the_right_covariance(brute, posterior):
    draws, expected = posterior.sample(TEST, 20_000, seed=0), np.cov(brute[0][:, :4].T)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.all(np.abs(np.cov(draws.T) - expected) < 4 * 2 * error(posterior, brute[0]) * scale)


def test_draws_that_are_thinned_for_new_points_match_brute_force(brute, posterior, monkeypatch):
    whole, rng = posterior._process.members[0], np.random.default_rng(0)
    half = Conditional.given(whole.problem, whole.theta, whole.equations).extended(whole.virtual[:3])
    fewer = draw_component(half, registry.resolve("sampler", "auto"), 40_000, 0, with_probability=True)
    assert fewer.narrowed(whole, rng) is None
    monkeypatch.setattr("cgp.solver.component._LEAST_SURVIVAL", 0.01)
    narrowed, expected = fewer.narrowed(whole, rng), brute[0][:, 8:]
    tolerance = 4 * np.sqrt(1 / len(expected) + 1 / narrowed.draws.effective_size)
    shift = whole.latent_mean + narrowed.draws.points.mean(axis=0) - expected.mean(axis=0)
    assert np.all(np.abs(shift) < tolerance * expected.std(axis=0))
    assert narrowed.draws.log_probability == pytest.approx(np.log(brute[1]), abs=tolerance)
    assert fewer.draws.log_probability != pytest.approx(np.log(brute[1]), abs=tolerance)


def test_probabilities_match_brute_force(brute, posterior):
    draws, room, tolerance = brute[0], np.sqrt(SLACK) * stats.norm.ppf(0.99), 2 * error(posterior, brute[0])
    holds = [np.mean(draws[:, 4:8] > -room, axis=0), np.mean(np.abs(draws[:, :4] - 0.6) < 0.6 + room, axis=0)]
    np.testing.assert_allclose(posterior.constraint_probability(TEST), np.transpose(holds), atol=tolerance)
    above = posterior.exceedance_probability(TEST, 1.5, of="D[x0] f + x0")
    np.testing.assert_allclose(above, np.mean(draws[:, 4:8] + TEST > 1.5, axis=0), atol=tolerance)


def test_quantiles_invert_the_exceedance_far_into_the_tails(posterior):
    prediction = posterior.predict(TEST)
    for level in (0.001, 0.3, 0.999):
        np.testing.assert_allclose(prediction.exceedance(prediction.quantile(level)), 1 - level, atol=2e-4)


def test_the_mode_solves_the_quadratic_programme(posterior):
    mean, cov = joint()
    root = np.linalg.cholesky(cov[8:, 8:])
    walls = optimize.LinearConstraint(root, LOWER - mean[8:], UPPER - mean[8:])
    white = optimize.minimize(lambda z: z @ z, np.zeros(6), method="SLSQP", constraints=walls, tol=1e-14).x
    assert np.linalg.norm(white) > 0.1
    np.testing.assert_allclose(posterior.mode(TEST), mean[:4] + cov[:4, 8:] @ np.linalg.solve(root.T, white), atol=1e-6)


def test_noise_and_gaussian_options(posterior):
    plain = posterior.predict(TEST)
    np.testing.assert_allclose(posterior.predict(TEST, noise=True).std ** 2, plain.std**2 + NOISE)
    np.testing.assert_allclose(posterior.predict(TEST, noise=0.5).std ** 2, plain.std**2 + 0.5)
    gaussian = posterior.predict(TEST, gaussian=True).interval()
    np.testing.assert_allclose(gaussian, stats.norm.interval(0.95, plain.mean, plain.std))
    assert gaussian[0][0] < -0.03 < plain.interval()[0][0]


def test_a_soft_constraint_is_the_probit_model():
    soft = cgp.Constraint("f >= 0", at=[0.0], virtual_noise_variance=3.0)
    posterior = cgp.GP(soft, cgp.RBF(1.0, 1.0), [(0, 1)], mean=-1).fit(seed=0, draws=20_000)
    score = -1 / np.sqrt(1 + 3)
    assert posterior.log_constraint_probability == pytest.approx(stats.norm.logcdf(score))
    assert posterior.predict([0]).mean[0] == pytest.approx(
        -1 + stats.norm.pdf(score) / stats.norm.cdf(score) / 2, abs=0.01
    )


def test_a_mean_in_text_is_differentiated_too():
    posterior = cgp.GP([], cgp.RBF(1.0, 0.01), mean="2*x0^2 + 1", noise_variance=0.1).fit([5.0], [0.0])
    np.testing.assert_allclose(posterior.predict(TEST, "D[x0] f + f").mean, 4 * TEST + 2 * TEST**2 + 1)


def test_predicting_outside_the_domain_warns(posterior):
    with pytest.warns(cgp.ConstraintWarning, match="1 of 2 points lie outside the domain"):
        posterior.predict([0.5, 1.5])


def test_no_points_give_empty_results(posterior):
    assert posterior.predict(np.empty((0, 1))).interval()[0].shape == (0,)
    assert posterior.sample([], 3).shape == (3, 0)


@pytest.mark.slow
def test_simulation_based_calibration():
    """With truths drawn from the constrained prior, their ranks are uniform; without the constraint they are not."""
    rng, kernel, at = np.random.default_rng(0), cgp.RBF(1.0, 0.4), np.linspace(0, 1, 5)
    parts = [("f", np.array([0.2, 0.5, 0.95])), ("D[x0] f", at)]
    cov = np.block([[cgp.covariance(kernel, a, b, left, right) for right, b in parts] for left, a in parts])
    prior = rng.multivariate_normal(np.zeros(8), cov + np.diag([0] * 3 + [1e-4] * 5), 20_000)
    gp = cgp.GP(cgp.Constraint("D[x0] f >= 0", at=at), kernel, [(0, 1)], None, 0, 0.04, 1e-4)
    ranks = []
    for truth in prior[np.all(prior[:, 3:] >= 0, axis=1)][:120]:
        posterior = gp.fit([0.2, 0.5], truth[:2] + 0.2 * rng.standard_normal(2), seed=rng, draws=200)
        ranks.append(
            [each.exceedance_probability([0.95], truth[2])[0] for each in (posterior, posterior.unconstrained())]
        )
    constrained, control = (stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))
    assert constrained > 0.01
    assert control < 1e-6


@pytest.mark.skipif(not SHARED, reason="needs CGP_SHARED")
@pytest.mark.parametrize("name", ["example_1", "robot_arm", "pipeline"])
def test_the_papers_cases_match_the_authors_code(name):
    case = read_case(name)
    answers = case["reference"]
    constraints = list(map(cgp.Constraint, case["constraints"], answers["virtual_points"]))
    posterior = case_model(case, constraints).fit(case["X"], case["y"], seed=0, draws=20_000)
    prediction = posterior.predict(case["X_test"][:100])
    tolerance = 4.5 * error(posterior, range(answers["draws"])) * np.array(answers["std"])
    # A 2.5% quantile's error is 2.7 times a mean's.
    found = zip(
        ("mean", "std", "lower", "upper"), (prediction.mean, prediction.std, *prediction.interval()), strict=True
    )
    for (key, values), factor in zip(found, (1, 1, 2.7, 2.7), strict=True):
        assert np.all(np.abs(values - answers[key]) < factor * tolerance), key
    assert posterior.log_constraint_probability == pytest.approx(answers["log_constraint_probability"], abs=0.05)
