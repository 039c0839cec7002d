"""Truncated normals against quadrature."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import cgp
from cgp.sampling import chains, univariate
from cgp.sampling.builtin import Auto
from tests.cases import SHARED, read_case

N = 2000
PROBLEMS = {
    "orthant": (np.full(12, 0.8), np.full(12, 0.6), 0.0, np.inf),
    "mixed": (
        np.array([1, -0.7, 0.4]),
        np.array([0.5, 0.5, 1]),
        np.array([-1, -np.inf, 0]),
        np.array([1, 0.2, np.inf]),
    ),
    "tail": (np.full(3, 0.7), np.full(3, 0.7), 6.0, np.inf),
    "narrow": (np.full(4, 0.9), np.full(4, 0.4), np.arange(4) / 4, np.arange(4) / 4 + 0.01),
}


def one_factor(name):
    """A problem with the covariance outer(loading, loading) + diag(noise²), and its answers by quadrature."""
    loading, noise, lower, upper = PROBLEMS[name]
    factor = np.linspace(-12, 12, 601)[:, None]
    low, high = (lower - factor * loading) / noise, (upper - factor * loading) / noise
    mass = np.where(low > 0, stats.norm.sf(low) - stats.norm.sf(high), stats.norm.cdf(high) - stats.norm.cdf(low))
    weights = stats.norm.pdf(factor[:, 0]) * mass.prod(axis=1) * 0.04
    means = factor * loading + noise * (stats.norm.pdf(low) - stats.norm.pdf(high)) / np.maximum(mass, 1e-300)
    problem = cgp.TruncatedNormal(0 * loading, np.outer(loading, loading) + np.diag(noise**2), lower, upper)
    return problem, weights @ means / weights.sum(), np.log(weights.sum())


def standard_errors(draws, mean):
    """How far the draws' mean is off, for draws that are worth half their number."""
    return np.max(np.abs(draws.mean(axis=0) - mean) / draws.std(axis=0)) * np.sqrt(len(draws) / 2)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("sampler", ["auto", "tilting", "guided_tilting", "hmc", "gibbs"])
def test_means_match_quadrature(sampler, name):
    problem, mean, _ = one_factor(name)
    draws = problem.sample(N, sampler, seed=0)
    assert draws.shape == (N, len(mean))
    assert np.all((problem.lower <= draws) & (draws <= problem.upper))
    assert standard_errors(draws, mean) < 4


def test_rejection_matches_quadrature_and_clipping_does_not():
    problem, mean, _ = one_factor("orthant")
    assert standard_errors(problem.sample(N, "rejection", seed=0), mean) < 4
    clipped = np.abs(np.random.default_rng(0).multivariate_normal(problem.mean, problem.cov, N))
    assert standard_errors(clipped, mean) > 8


@pytest.mark.parametrize("name", PROBLEMS)
def test_log_probability_matches_quadrature(name):
    problem, _, expected = one_factor(name)
    assert problem.log_probability(seed=0) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("sampler", ["auto", "guided_tilting", "hmc", "gibbs"])
def test_the_far_tail_has_the_right_distribution(sampler):
    draws = cgp.TruncatedNormal([0], [[1]], 30, None).sample(N, sampler, seed=0)[::4, 0]
    assert stats.kstest(draws, stats.truncnorm(30, np.inf).cdf).pvalue > 0.001


def test_hundreds_of_nearly_repeated_walls():
    problem = cgp.TruncatedNormal(np.zeros(300), 0.5 + 0.5 * np.eye(300), 0, None)
    assert problem.log_probability(seed=0) == pytest.approx(-np.log(301), abs=0.08)


@pytest.mark.parametrize("ends", [(-1, 2), (5, np.inf), (-np.inf, -300), (1e4, np.inf), (3, 3 + 1e-9), (40, 40.1)])
def test_one_dimensional_moments_match_mpmath(ends):
    with mpmath.workdps(80):
        low, high = (mpmath.mpf(float(np.clip(end, -1e6, 1e6))) for end in ends)
        mass = mpmath.ncdf(-low) - mpmath.ncdf(-high) if low > 0 else mpmath.ncdf(high) - mpmath.ncdf(low)
        mean = (mpmath.npdf(low) - mpmath.npdf(high)) / mass
        expected = [mpmath.log(mass), mean, 1 + (low * mpmath.npdf(low) - high * mpmath.npdf(high)) / mass - mean**2]
    interval = np.array(ends, dtype=float)[:, None]
    found = np.concatenate([univariate.log_mass(*interval), *univariate.moments(*interval)])
    np.testing.assert_allclose(found, [float(each) for each in expected], rtol=1e-6)


def test_one_dimensional_draws_are_the_quantiles_in_easy_and_hard_intervals_at_once():
    lower, upper = np.array([(-1, 2), (5, np.inf), (-np.inf, -40), (-9, -7), (50, 50.1), (-np.inf, np.inf)]).T
    values, log_mass = univariate.draw(lower, upper, np.full(6, 0.3))
    np.testing.assert_allclose(values, stats.truncnorm.ppf(0.3, lower, upper), rtol=1e-9)
    np.testing.assert_allclose(log_mass, univariate.log_mass(lower, upper), rtol=1e-9)


@pytest.mark.parametrize("sampler", ["auto", "tilting", "guided_tilting", "hmc", "gibbs", "rejection"])
def test_a_seed_fixes_the_draws(sampler):
    problem = one_factor("mixed")[0]
    first, again, other = (problem.sample(50, sampler, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_sampler_that_cannot_do_a_problem_says_so():
    with pytest.raises(cgp.SamplerError, match="rejection cannot do this problem"):
        one_factor("tail")[0].sample(100, "rejection", seed=0)


def test_auto_falls_back_when_a_sampler_fails(monkeypatch):
    def failing(*arguments):
        raise cgp.SamplerError("broken")

    monkeypatch.setattr("cgp.sampling.tilting.minimax_proposal", failing)
    problem, mean, _ = one_factor("orthant")
    assert Auto()(problem, N, np.random.default_rng(0)).sampler == "guided_tilting"
    assert standard_errors(problem.sample(N, seed=0), mean) < 4


def test_a_chain_that_has_not_mixed_warns():
    def crawling(problem, n, rng):
        return chains.run_chains(problem, n, rng, lambda x, effort: (np.abs(x + 1e-3 * rng.normal(size=x.shape)), 1e8))

    with pytest.warns(cgp.ConstraintWarning, match="crawling has not mixed"):
        one_factor("orthant")[0].sample(500, crawling, seed=0)


def test_the_mode_is_the_nearest_point_of_the_box():
    np.testing.assert_allclose(cgp.TruncatedNormal([0, 0], [[1, 0.5], [0.5, 1]], [2, None], None).mode(), [2, 1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0, 0], np.eye(3), 0, 1), "shape"),
        (([0, 0], [[1, 2], [2, 1]], 0, 1), "positive definite"),
        (([0, 0], [[1, 0], [0.5, 1]], 0, 1), "symmetric"),
        (([0, 0], np.eye(2), [0, 2], 1), "empty in dimension 1"),
        (([0, np.nan], np.eye(2), 0, 1), "NaN"),
    ],
)
def test_bad_problems_are_refused(arguments, words):
    with pytest.raises(cgp.CGPError, match=words):
        cgp.TruncatedNormal(*arguments)


@pytest.mark.skipif(not SHARED, reason="needs CGP_SHARED")
def test_auto_is_right_on_the_hard_cases():
    for name, case in read_case("truncated_normal").items():
        cov = np.outer(case["loading"], case["loading"]) + np.diag(np.square(case["noise"]))
        problem, answers = cgp.TruncatedNormal(case["mean"], cov, case["lower"], case["upper"]), case["reference"]
        draws = problem.sample(4000, seed=0)
        assert standard_errors(draws, answers["mean"]) < 4, name
        np.testing.assert_allclose(draws.std(axis=0), answers["std"], rtol=0.1, err_msg=name)
        assert problem.log_probability(seed=0) == pytest.approx(answers["log_probability"], abs=0.05), name
