"""The searches for virtual points."""

import numpy as np
import pytest

import cgp
from examples.problems import EXAMPLE_1, EXAMPLE_1_X, ROBOT_ARM, step

GRID = np.linspace(0, 1, 501)
GP = cgp.GP(EXAMPLE_1.constraints, cgp.RBF(0.5, 0.1), [(0, 1)], None, 0, 1e-6, 1e-6)
pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")


def fit(**keywords):
    return GP.fit(EXAMPLE_1_X, step(EXAMPLE_1_X), **{"seed": 0, "draws": 2000} | keywords)


def count(posterior):
    return sum(map(len, posterior.virtual_points))


@pytest.mark.parametrize(("target", "least", "most"), [(0.9, 16, 24), (0.99, 32, 50)])
def test_example_1_takes_as_many_points_as_the_authors_code(target, least, most):
    posterior = fit(p_target=target)
    report = posterior.report()
    assert report.converged
    assert least <= count(posterior) <= most
    assert posterior.constraint_probability(GRID).min() > target - 0.1 * (1 - target)
    assert report.history[0][0] == 0
    assert report.history[-1] == (count(posterior), min(each.least_probability for each in report.constraints))


def test_draws_obey_the_constraint_as_often_as_promised():
    posterior = fit(p_target=0.95)
    for each, least, most in ((posterior, 0, 0.065), (posterior.unconstrained(), 0.5, 1)):
        assert least < np.mean(each.sample(GRID[::5], 4000, "D[x0] f", seed=0) < -0.002, axis=0).max() < most


@pytest.mark.parametrize("search", ["shared", "moments", "correlation_free", "differential_evolution"])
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
