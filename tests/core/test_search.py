"""The searches for virtual points."""

import numpy as np
import pytest
from scipy import stats

import cgp
from examples.problems import EXAMPLE_1, EXAMPLE_1_X, ROBOT_ARM, step

GRID = np.linspace(0, 1, 501)
GP = cgp.GP(EXAMPLE_1.constraints, cgp.RBF(0.5, 0.1), [(0, 1)], None, 0, 1e-6, 1e-6)
pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")


def fit(**keywords):
    return GP.fit(EXAMPLE_1_X, step(EXAMPLE_1_X), **{"seed": 0, "draws": 2000} | keywords)


def count(posterior):
    return sum(map(len, posterior.virtual_points))


@pytest.mark.parametrize(("target", "authors_count"), [(0.9, 20), (0.99, 38)])
def test_example_1_takes_up_to_a_quarter_more_points_than_the_authors_code(target, authors_count):
    """This search also looks between the candidates, and aims a little past the target."""
    posterior = fit(p_target=target)
    report = posterior.report()
    assert report.converged
    assert 0.95 * authors_count <= count(posterior) <= 1.25 * authors_count
    assert posterior.constraint_probability(GRID).min() > target - 0.1 * (1 - target)
    assert report.history[0][0] == 0
    assert report.history[-1] == (count(posterior), min(each.least_probability for each in report.constraints))


@pytest.mark.slow
def test_the_constrained_likelihood_has_the_papers_lengthscale_but_a_likelier_variance():
    """The paper has 0.86 and 0.26 without the constraints, and 0.42 and 0.17 with them."""
    places = [0, 0.7, 1], np.linspace(0, 1, 17)
    constraints = [cgp.Constraint(text, at=at) for text, at in zip(EXAMPLE_1.constraints, places, strict=True)]
    y = step(EXAMPLE_1_X)

    def fitted(kernel, **keywords):
        return cgp.GP(constraints, kernel, [(0, 1)], None, 0, 1e-6, 1e-6).fit(EXAMPLE_1_X, y, seed=0, **keywords)

    def log_likelihood(kernel):
        cov = cgp.covariance(kernel, EXAMPLE_1_X, EXAMPLE_1_X) + 1e-6 * np.eye(len(y))
        return stats.multivariate_normal(cov=cov).logpdf(y) + fitted(kernel, draws=20_000).log_constraint_probability

    plain, ours = (fitted(cgp.RBF(), hyperparameters=way, draws=200).kernel for way in ("mle", "constrained_mle"))
    assert (plain.variance, plain.lengthscale[0]) == pytest.approx((0.86, 0.26), abs=0.01)
    assert (ours.variance, ours.lengthscale[0]) == pytest.approx((0.33, 0.17), abs=0.02)
    # Each has a Monte Carlo error of about 0.01.
    assert log_likelihood(ours) > log_likelihood(cgp.RBF(0.42, 0.17)) + 0.04


def test_a_batch_takes_the_points_that_algorithm_3_would_take_one_at_a_time():
    rng = np.random.default_rng(0)
    data, candidates = ROBOT_ARM.measure(40, rng), ROBOT_ARM.uniform(500, rng)
    gp = cgp.GP(ROBOT_ARM.constraints, cgp.Matern52(0.6, [1.2, 1.2, 1.4, 2.2]), ROBOT_ARM.domain, None, 0, 1e-6, 1e-6)
    regrets = []

    def search(state):
        """Run 30 points ahead, and see how much worse than the 30th the true worst is once the others are in."""
        if not state.round:
            search.last = state.worst_in_turn(30)
            return state.worst_in_turn(29)
        least = min(state.probability(each).min() for each in state.constraints)
        chosen = min(state.probability(each, points).min() for each, points in search.last.items())
        regrets.append(chosen - least)
        return {}

    with pytest.warns(cgp.ConstraintWarning, match="stopped short"):
        posterior = gp.fit(*data, seed=0, candidates=candidates, search=search, draws=1000)
    assert count(posterior) == 29
    assert max(regrets) < 0.03  # three standard errors of p̂


@pytest.mark.parametrize(
    ("rows", "keywords", "advice"),
    [
        (600, {"candidates": 990_000}, "fewer candidates"),
        (10, {"candidates": 1_000_000}, "fewer candidates"),
        (10, {"draws": 9_000_000}, "fewer draws"),
    ],
)
def test_what_would_exhaust_the_memory_is_refused_with_advice(rows, keywords, advice):
    x = np.linspace(0, 0.5, rows)
    with pytest.raises(cgp.CGPError, match=advice):
        cgp.GP("D[x0] f >= 0", cgp.RBF(1.0, 0.2), [(0, 1)], noise_variance=0.01).fit(x, x, p_target=0.9, **keywords)


def test_draws_obey_the_constraint_as_often_as_promised():
    posterior = fit(p_target=0.95)
    for each, least, most in ((posterior, 0, 0.065), (posterior.unconstrained(), 0.5, 1)):
        assert least < np.mean(each.sample(GRID[::5], 4000, "D[x0] f", seed=0) < -0.002, axis=0).max() < most


@pytest.mark.parametrize("search", ["shared", "moments", "correlation_free", "differential_evolution"])
@pytest.mark.slow
def test_every_search_reaches_the_target(search):
    posterior = fit(search=search, p_target=0.8, candidates=GRID[::5], max_points=200)
    assert posterior.constraint_probability(GRID[::5]).min() >= 0.8
    if search == "shared":
        np.testing.assert_array_equal(*posterior.virtual_points)


def test_differential_evolution_finds_what_few_candidates_miss():
    plain, thorough = (
        fit(search=name, p_target=0.9, candidates=[0, 0.5, 1]) for name in ("greedy", "differential_evolution")
    )
    assert thorough.constraint_probability(GRID).min() > 0.87
    assert plain.constraint_probability(GRID).min() < 0.6
    assert min(each.unseen_probability for each in plain.report().constraints) < 0.6


def test_stopping_short_warns_and_a_later_fit_goes_on():
    with pytest.warns(cgp.ConstraintWarning, match="stopped short of p_target 0.99 at 8 .*max_points") as caught:
        first = fit(max_points=8)
    assert caught[0].filename == __file__
    assert not first.report().converged
    assert "NOT reached" in str(first.report())
    second = fit(start=first, p_target=0.9)
    assert second.report().converged
    for old, new in zip(first.virtual_points, second.virtual_points, strict=True):
        np.testing.assert_array_equal(new[: len(old)], old)


def test_the_reported_least_probability_is_that_of_the_posterior():
    rng = np.random.default_rng(0)
    gp, candidates = (
        cgp.GP(ROBOT_ARM.constraints, domain=ROBOT_ARM.domain, noise_variance=1e-6),
        ROBOT_ARM.uniform(500, rng),
    )
    with pytest.warns(cgp.ConstraintWarning, match="stopped short"):
        posterior = gp.fit(
            *ROBOT_ARM.measure(40, rng), seed=0, candidates=candidates, max_points=40, hyperparameters="mle"
        )
    reported = [each.least_probability for each in posterior.report().constraints]
    np.testing.assert_allclose(reported, posterior.constraint_probability(candidates).min(axis=0), atol=2e-3)


def test_the_mode_obeys_the_constraints_between_the_points():
    posterior = fit(p_target=0.9)
    assert posterior.mode(GRID, "D[x0] f").min() > -0.01
    assert posterior.mode(GRID).min() > -0.002


def test_a_constrained_likelihood_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr("cgp.constrain.truncation.placing._MOST_ALTERNATIONS", 1)
    gp = cgp.GP(EXAMPLE_1.constraints, cgp.RBF(variance=0.5), [(0, 1)], None, 0, 1e-6, 1e-6)
    with pytest.warns(cgp.ConstraintWarning, match="constrained likelihood had not settled"):
        gp.fit(EXAMPLE_1_X, step(EXAMPLE_1_X), seed=0, hyperparameters="constrained_mle", p_target=0.7, draws=200)


def test_a_mode_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr("cgp.constrain.truncation.process._ROUNDS_FOR_THE_MODE", 0)
    with pytest.warns(cgp.ConstraintWarning, match="mode still crosses a bound"):
        fit(p_target=0.7, draws=200).mode([0.5])


def test_a_chain_with_f_in_every_link_is_one_constraint():
    posterior = cgp.GP("-f <= D[x0] f <= f", cgp.RBF(1.0, 1.0), [(0, 1)], None, 1, 1e-4).fit([0.5], [1], seed=0)
    assert posterior.constraint_probability(GRID).shape == (501, 1)
    low, high = posterior.predict([1.0]).interval(0.99)
    assert np.exp(-0.5) - 0.03 < low[0] < high[0] < np.exp(0.5) + 0.03


def test_a_seed_fixes_the_fit_and_progress_sees_each_round(capsys):
    seen = []
    first, again = fit(p_target=0.8, progress=lambda *round: seen.append(round)), fit(p_target=0.8, progress=True)
    np.testing.assert_array_equal(first.predict(GRID).mean, again.predict(GRID).mean)
    assert dict(seen) == dict(first.report().history)
    assert "virtual points" in capsys.readouterr().err
