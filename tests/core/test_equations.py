"""Equations and observations of operators, against closed forms."""

import numpy as np
import pytest

import cgp
from tests.benchmarks import equations
from tests.benchmarks.harness import quietly

GRID = np.linspace(0, 1, 41)
SQUARE = np.random.default_rng(1).random((200, 2))
pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")


@pytest.mark.parametrize(
    ("constraints", "solution"),
    [
        (["D[x] f == -2*f", "f(0) == 1"], np.exp(-2 * GRID)),
        (["D[x,x] f == -36*f", "f(0) == 0", "D[x] f(0) == 6"], np.sin(6 * GRID)),
        (["D[x,x] f == 2", "f(0) == 0", "Int[x=0..1] f == 1/3"], GRID**2),
        (["f == 1 + Int[x=0..x] f"], np.exp(GRID)),
    ],
)
def test_an_equation_without_data_is_solved(constraints, solution):
    posterior = cgp.GP(constraints, domain=[(0, 1)]).fit(seed=0)
    np.testing.assert_allclose(posterior.predict(GRID).mean, solution, atol=2e-3)
    assert all(len(points) == 1 for points in posterior.virtual_points[1:])


OSCILLATOR = ["D[x,x] f == -f", "f(0) == 0", "D[x] f(0) == 1"]


@pytest.mark.parametrize(
    ("constraints", "end", "solution"),
    [
        (OSCILLATOR, 60, np.sin),
        (["D[x] f == f", "f(0) == 1"], 7, np.exp),
        (["D[x] f == -f", "f(0) == 1"], 200, lambda x: np.exp(-x)),
    ],
)
def test_an_equation_is_solved_over_a_long_domain(constraints, end, solution):
    x = np.linspace(0, end, 601)
    posterior = cgp.GP(constraints, domain=[(0, end)]).fit(seed=0)
    np.testing.assert_allclose(posterior.predict(x).mean, solution(x), atol=2e-3, rtol=2e-3)


def test_a_wide_prior_does_not_excuse_a_residual():
    with pytest.warns(cgp.ConstraintWarning, match="keeps a residual|could not be estimated"):
        posterior = cgp.GP(OSCILLATOR, cgp.RBF(1e4, 10.0), [(0, 60)], mean=0).fit(seed=0)
    assert abs(posterior.predict([20.0]).mean[0] - np.sin(20)) > 0.1


def test_poisson_with_edges_given_by_pins_and_by_regions():
    edges = ["f(x0=0) == 0", "f(x0=1) == 0", "f == 0 for x1 == 0", "f == 0 for x1 == 1"]
    source = {"s": lambda X: -2 * np.pi**2 * np.sin(np.pi * X).prod(axis=1)}
    posterior = cgp.GP(["Lap f == s(x)", *edges], domain=[(0, 1)] * 2, symbols=source).fit(np.empty((0, 2)), [], seed=0)
    np.testing.assert_allclose(posterior.predict(SQUARE).mean, np.sin(np.pi * SQUARE).prod(axis=1), atol=2e-3)
    residual = posterior.predict(SQUARE, "Lap f - s(x)")
    assert 0.2 < np.hypot(residual.mean, residual.std).max() / posterior.report().constraints[0].residual < 2
    assert posterior.constraint_probability(SQUARE).min() > 0.99


def test_symmetry_carries_data_to_the_other_half():
    X = np.sort(SQUARE[:25], axis=1)
    posterior = cgp.GP("f(x0=x1, x1=x0) == f", domain=[(0, 1)] * 2).fit(X, np.sin(3 * X.prod(axis=1)), seed=0)
    np.testing.assert_allclose(posterior.predict(X[:, ::-1]).mean, np.sin(3 * X.prod(axis=1)), atol=0.01)


def test_periodicity_carries_data_to_the_next_period():
    posterior = cgp.GP("f(x0=x0 + 1) == f", domain=[(0, 2)]).fit(GRID[::3], np.sin(2 * np.pi * GRID[::3]), seed=0)
    np.testing.assert_allclose(posterior.predict(GRID + 1).mean, np.sin(2 * np.pi * GRID), atol=0.01)


def test_an_equation_with_too_few_points_warns_of_its_residual():
    with pytest.warns(cgp.ConstraintWarning, match="keeps a residual|could not be estimated"):
        posterior = cgp.GP("f == sin(20*x0)", cgp.Matern52(1.0, 0.1), [(0, 1)], mean=0).fit(max_points=3, seed=0)
    assert not posterior.report().converged


def test_gradients_stand_in_for_values():
    slopes = cgp.Observation("D[x0] f", GRID[::4], 3 * np.cos(3 * GRID[::4]), noise_variance=1e-8)
    posterior = cgp.GP(noise_variance=1e-8).fit([0.0], [0.0], observations=[slopes], seed=0)
    np.testing.assert_allclose(posterior.predict(GRID).mean, np.sin(3 * GRID), atol=3e-3)


def test_each_observation_gets_its_own_noise():
    rng = np.random.default_rng(0)
    slopes = cgp.Observation("D[x0] f + 5", GRID, 2 * GRID + 5 + 0.5 * rng.standard_normal(41))
    posterior = cgp.GP().fit(GRID, GRID**2 + 0.01 * rng.standard_normal(41), observations=slopes, seed=0)
    assert np.sqrt(posterior.noise_variance) == pytest.approx(0.01, rel=0.35)
    assert posterior.predict([0.5], "D[x0] f", noise=True).std[0] == pytest.approx(0.5, rel=0.35)


@pytest.mark.parametrize(("name", "most"), [("half-loaded", 1e-3), ("disc", 1e-4), ("pulse", 1e-3)])
@pytest.mark.slow
def test_the_intervals_hold_the_error_between_the_points(name, most):
    case = equations.CASES[name]
    posterior = cgp.GP(case.texts, domain=case.domain).fit(seed=0)
    error, coverage, sd_over_error = equations.scores(case, posterior)
    assert error < most
    assert coverage > 0.85
    assert sd_over_error < 20
    assert posterior.report().equation_error < most


def test_a_budget_that_is_too_small_says_so():
    case = equations.CASES["ten-cycles"]
    with pytest.warns(cgp.ConstraintWarning) as caught:
        posterior = cgp.GP(case.texts, domain=case.domain).fit(max_points=8, seed=0)
    assert any("could not be estimated" in str(each.message) for each in caught)
    assert posterior.report().equation_error is None


def test_boundary_values_that_differ_by_rounding_agree():
    texts = ["Lap f == 0", "f(y=0) == sin(pi*x)", "f(x=0) == 0", "f(x=1) == 0", "f(y=1) == 0"]
    found = cgp.GP(texts, domain=equations.SQUARE).fit(seed=0).predict([[0.5, 0.5]])
    assert found.mean[0] == pytest.approx(np.sinh(np.pi / 2) / np.sinh(np.pi), rel=1e-3)


@pytest.mark.parametrize("noise_variance", [None, 1e-6])
def test_an_equation_carries_early_readings_through_the_domain(noise_variance):
    early, later = np.array([0.1, 0.4, 0.7]), np.linspace(0, 4, 9)
    gp = cgp.GP("D[x,x] f + 9*f == 0", domain=[(0, 4)], noise_variance=noise_variance)
    np.testing.assert_allclose(
        gp.fit(early, np.sin(3 * early), seed=0).predict(later).mean, np.sin(3 * later), atol=0.01
    )


@pytest.mark.parametrize("scales", ["auto", {"x": "log"}])
def test_a_warp_spans_the_domain_of_an_equation(scales):
    x, ends = np.geomspace(0.05, 30, 10), np.array([0.01, 100])
    gp = cgp.GP("x*D[x] f + f/2 == 0", domain={"x": ends}, noise_variance=1e-6, scales=scales)
    np.testing.assert_allclose(gp.fit({"x": x}, x**-0.5, seed=0).predict(ends).mean, ends**-0.5, rtol=0.01)


@pytest.mark.slow
def test_more_points_do_not_remove_the_fast_part_of_a_stiff_solution():
    x = np.geomspace(0.002, 8, 14)
    truth = np.exp(-x) - np.exp(-100 * x)
    gp = cgp.GP("D[x,x] f + 101*D[x] f + 100*f == 0", domain={"x": (0, 8)}, noise_variance=0.01**2)
    for seed in (1, 5):  # With these, the least residual comes from a kernel that cannot follow that part.
        y = truth + 0.01 * np.random.default_rng(seed).standard_normal(len(x))
        assert np.abs(quietly(gp.fit, {"x": x}, y, seed=0).predict(x).mean - truth).max() < 0.015
