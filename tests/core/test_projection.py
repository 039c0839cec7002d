"""The default posterior: its guarantee, and what it leaves as it was."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize, stats

import cgp
from cgp.constrain.projection.basis import Axis, Basis
from cgp.language.scope import Scope
from cgp.language.statements import read_operator
from cgp.operators.stencil import expand_one

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
X, GRID = np.linspace(0, 1, 12), np.linspace(0, 1, 401)
Y = np.tanh(5 * X) + 0.05 * np.random.default_rng(0).standard_normal(12)
RISES, QUICK = "D[x0] f >= 0", {"seed": 0, "draws": 128}


@pytest.fixture(scope="module")
def posterior():
    return cgp.GP([RISES, "0 <= f <= 1"], domain=[(0, 1)]).fit(X, Y, seed=0, draws=512)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_the_basis_is_scipys(order):
    breaks = np.array([2.0, 2.1, 3, 5, 5.5, 9])
    x, theirs = np.linspace(2, 8.99, 50), interpolate.BSpline(np.pad(breaks, 3, "edge"), np.eye(8), 3)
    np.testing.assert_allclose(Axis(breaks).dense(x, order), theirs(x, order), atol=1e-9)


@st.composite
def shapes(draw, inputs):
    """A derivative's text, a sign, and a box."""
    axis, order = draw(st.integers(0, inputs - 1)), draw(st.integers(0, 2))
    low, width = draw(st.sampled_from([0, 0.23, 0.5])), draw(st.sampled_from([0.3, 0.5, 1]))
    operator = f"D[{','.join([f'x{axis}'] * order)}] f" if order else "f"
    return operator, draw(st.sampled_from([-1, 1])), draw(st.integers(0, inputs - 1)), low, low + width


@pytest.mark.parametrize(("inputs", "examples"), [(1, 6), (2, 2), (3, 1)])
def test_any_shapes_hold_everywhere_for_every_draw(inputs, examples):
    @settings(max_examples=examples + 1, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
    @given(st.lists(shapes(inputs), min_size=2, max_size=3, unique_by=lambda each: each[0]), st.integers(0, 99))
    def holds(rules, seed):
        warnings.simplefilter("ignore", cgp.ConstraintWarning)  # Random shapes may well conflict with random data.
        rng = np.random.default_rng(seed)
        texts = [f"{sign} * {of} >= 0 for {low} <= x{axis} <= {high}" for of, sign, axis, low, high in rules]
        points = rng.random((9, inputs))
        gp = cgp.GP(texts, cgp.Matern72(1.0, 1.0) if inputs > 1 else None, [(0, 1)] * inputs, noise_variance=0.5)
        fitted = gp.fit(points, rng.normal(size=9), seed=0, draws=32, method="projection")
        assert str(fitted.report()).count("holds everywhere") == len(rules)
        for of, sign, axis, low, high in rules:
            points = rng.random((1500, inputs)).round(3)
            points = points[(low <= points[:, axis]) & (points[:, axis] <= high)]
            assert np.min(sign * fitted.sample(points, 32, of, seed=0)) > -1e-8
            assert np.min(sign * fitted.unconstrained().predict(points[:50], of).interval(0.9)[(1 - sign) // 2]) < 0

    holds()


def test_the_band_and_the_mode_obey_and_reach_the_plateau(posterior):
    prediction = posterior.predict(GRID)
    for curve in (prediction.mean, *prediction.interval(), posterior.mode(GRID)):
        assert np.diff(curve).min() >= 0
        assert 0 <= curve[0] < curve[-1] <= 1
    assert cgp.metrics.coverage(np.tanh(5 * GRID), *prediction.interval()) > 0.9
    paper = cgp.GP([RISES, "0 <= f <= 1"], domain=[(0, 1)]).fit(X, Y, seed=0, draws=200, p_target=0.9)
    assert cgp.metrics.coverage(np.tanh(5 * GRID), *paper.predict(GRID).interval()) < 0.7


def test_a_draw_that_obeys_stays_as_it_is():
    gp = cgp.GP("f <= 100", cgp.Matern52(1.0, 0.4), mean=0.0, noise_variance=0.01)
    fitted = gp.fit(X, Y, seed=0, method="projection", draws=4000)
    moved, free = fitted.predict(GRID[::20]), fitted.unconstrained().predict(GRID[::20])
    assert np.all(np.abs(moved.mean - free.mean) < 0.02 * free.std)
    np.testing.assert_allclose(moved.std, free.std, rtol=4 / np.sqrt(4000))
    assert fitted.log_constraint_probability == 0


def test_operators_of_draws_agree_with_the_draws(posterior):
    draws = posterior.sample(GRID, 3, seed=1)
    total = posterior.sample([0.5], 3, "Int[x0=0..1] f", seed=1)[:, 0]
    np.testing.assert_allclose(total, np.trapezoid(draws, GRID), atol=1e-4)
    np.testing.assert_allclose(
        posterior.sample(GRID, 3, "D[x0] f", seed=1), np.gradient(draws, GRID, axis=1, edge_order=2), atol=0.05
    )


def test_outside_the_domain_a_draw_goes_on_and_spreads(posterior):
    with pytest.warns(cgp.ConstraintWarning, match="outside the domain"):
        prediction, draws = posterior.predict([1, 1.3, 3]), posterior.sample([1, 1 + 1e-5], 20, seed=0)
    assert 3 * prediction.std[0] < prediction.std[1] < prediction.std[2]
    assert np.abs(np.diff(draws)).max() < 1e-3


def test_what_belongs_to_virtual_points_keeps_working(posterior):
    report = posterior.report()
    assert (report.method, report.converged, report.history) == ("projection", True, ((0, 1.0),))
    assert [points.shape for points in posterior.virtual_points] == [(0, 1), (0, 1)]
    assert posterior.constraint_probability(GRID).min() == 1
    assert posterior.unconstrained().sample(GRID, 200, seed=0).max() > 1
    assert -10 < posterior.log_constraint_probability < 0
    assert np.isfinite(posterior.slack_profile([1e-4, 1], seed=0)).all()


@pytest.mark.parametrize(("inputs", "miss"), [(1, 1e-4), (2, 1e-4), (3, 1e-3), (4, 1e-4)])
def test_exact_data_stay_interpolated(inputs, miss):
    points = np.random.default_rng(0).random((10, inputs))
    y = np.tanh(3 * points.prod(axis=1))
    warnings.filterwarnings("ignore", "The constraints are imposed at")  # Ten rows say little of four inputs.
    fitted = cgp.GP([RISES, "f >= 0"], noise_variance=0).fit(points, y, **QUICK)
    assert np.abs(fitted.sample(points, 20, seed=0) - y).max() < miss


def test_equations_observations_and_other_inequalities_work_beside_shapes():
    slopes = cgp.Observation("D[x0] f", [0.5], [3.0], noise_variance=1e-8)
    gp = cgp.GP([RISES, "f(0) == 0", "Int[x0=0..1] f == 1", "f <= 0.005 + 3.02*x0^2"], domain=[(0, 1)])
    fitted = gp.fit(X[1::3], 3 * X[1::3] ** 2 + Y[1::3] - np.tanh(5 * X[1::3]), observations=slopes, **QUICK)
    draws, statuses = fitted.sample(GRID, 100, seed=0), fitted.report().constraints
    assert [status.everywhere for status in statuses] == [True, False, False, False]
    assert np.diff(draws).min() >= 0
    assert np.max(draws - 0.005 - 3.02 * GRID**2) < 0.01
    assert statuses[3].points > 0
    np.testing.assert_allclose(
        [draws[:, 0] + 1, np.trapezoid(draws, GRID), fitted.sample([0.5], 100, "D[x0] f")[:, 0] / 3], 1, atol=2e-3
    )


def test_in_four_inputs_the_draws_obey_at_the_points_and_the_breach_is_measured():
    rng = np.random.default_rng(0)
    points, line = rng.random((20, 4)), np.tile(np.linspace(0, 1, 12), 40)
    y, lines = (
        points[:, 1] + 0.1 * rng.standard_normal(20),
        np.column_stack([line, np.repeat(rng.random((40, 3)), 12, axis=0)]),
    )
    gp = cgp.GP(RISES, domain=[(0, 1)] * 4)
    fitted = gp.fit(points, y, **QUICK)
    assert fitted.sample(fitted.virtual_points[0], 50, "D[x0] f", seed=0).min() > -1e-3
    with pytest.warns(cgp.ConstraintWarning, match="the mean breaks 'D.x0. f >= 0' by up to .* large"):
        idle = gp.fit(points, y - 0.3 * points[:, 0], method="projection", max_points=0, **QUICK)
    curves = idle.predict(lines).mean.reshape(40, 12)
    assert 0.5 < idle.report().constraints[0].breach / np.max(curves[:, 0] - curves[:, -1]) < 2
    assert fitted.report().constraints[0].breach < idle.report().constraints[0].breach / 10


def test_the_seed_picks_the_draws_and_not_the_points():
    rng = np.random.default_rng(0)
    points = rng.random((20, 4))
    y = points[:, 1] + 0.1 * rng.standard_normal(20)
    one, other = (cgp.GP(RISES).fit(points, y, seed=seed, draws=128) for seed in (0, 1))
    assert len(one.virtual_points[0])
    assert np.array_equal(one.virtual_points[0], other.virtual_points[0])
    assert not np.array_equal(one.predict(points).mean, other.predict(points).mean)


def test_a_conflict_warns_and_gives_the_best_curve_that_obeys():
    x = np.linspace(0, 1, 60)
    y = x + 0.3 * np.sin(14 * x) + 0.03 * np.random.default_rng(0).standard_normal(60)
    with pytest.warns(cgp.ConstraintWarning, match="Conflict"):
        mean = cgp.GP(RISES).fit(x, y, **QUICK).predict(x).mean
    assert np.diff(mean).min() >= 0
    assert np.std(mean - y) < 1.05 * np.std(optimize.isotonic_regression(y).x - y)


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        ({}, {"p_target": 0.6}),
        ({}, {"max_points": 2}),
        ({}, {"search": "greedy"}),
        ({}, {"sampler": "auto"}),
        ({}, {"candidates": 5}),
        ({"virtual_noise_variance": 1.0}, {}),
        ({"constraints": cgp.Constraint("f <= 9", at=[0.5])}, {}),
        ({"kernel": cgp.RBF(1.0, 0.3)}, {}),
    ],
)
def test_whoever_speaks_of_the_papers_method_gets_it(model, keywords):
    warnings.simplefilter("ignore", cgp.ConstraintWarning)
    gp = cgp.GP(**{"constraints": "f <= 9", "kernel": cgp.RBF(1.0), "noise_variance": 0.01} | model)
    assert gp.fit(X, Y, hyperparameters="mle", **QUICK, **keywords).report().method == "truncation"
    assert cgp.GP("f <= 9", cgp.RBF(1.0)).fit(X, Y, hyperparameters="mle", **QUICK).report().method == "projection"


@pytest.mark.parametrize(("inputs", "constraints"), [(1, [RISES]), (1, []), (4, [RISES])])
def test_saving_and_pickling_keep_every_answer(inputs, constraints, tmp_path):
    points = np.random.default_rng(0).random((14, inputs))
    fitted = cgp.GP(constraints).fit(points, np.exp(3 * points[:, 0] + Y[0] * points[:, -1] ** 2), **QUICK)
    fitted.save(tmp_path / "model.cgp")

    def answers(model):
        prediction = model.predict(points, noise=True)
        return [prediction.std, *prediction.interval(), model.mode(points), *model.sample(points, 2, "D[x0] f", seed=0)]

    for copy in (cgp.load(tmp_path / "model.cgp"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_array_equal(answers(copy), answers(fitted))
        assert copy.report() == fitted.report()


def test_a_tail_beyond_the_draws_warns(posterior):
    with pytest.warns(cgp.ConstraintWarning, match="cannot show so far a tail"):
        posterior.predict([0.5]).interval(0.9999)


def test_an_exact_step_is_met():
    step = (X > 0.5).astype(float)
    assert np.abs(cgp.GP(RISES, noise_variance=0).fit(X, step, **QUICK).sample(X, 20, seed=0) - step).max() < 1e-4


def test_an_exact_corner_is_met_by_knots_of_its_own_or_else_said_to_be_missed(monkeypatch):
    gp, corner = cgp.GP("D[x0,x0] f >= 0", noise_variance=0), np.abs(X - X[5])
    assert np.abs(gp.fit(X, corner, **QUICK).sample(X, 20, seed=0) - corner).max() < 1e-3
    monkeypatch.setattr("cgp.constrain.projection.spline_fit._REFINEMENTS", 0)
    with pytest.warns(cgp.ConstraintWarning, match="exact data: row 5, counted from 0, is missed by"):
        gp.fit(X, corner, **QUICK)


def test_costly_integrals_of_splines_are_refused_before_the_work():
    basis = Basis((Axis(np.linspace(0, 1, 8)),) * 3)
    volume = read_operator("Int[x0=0..x0,x1=0..x1,x2=0..x2] f", Scope(("x0", "x1", "x2"))).operator
    few, many = (expand_one(volume, np.ones((count, 3)), basis.node_spacing) for count in (2, 1000))
    np.testing.assert_allclose(basis.of_stencil(few).sum(axis=1), 1)
    with pytest.raises(cgp.InputError, match=r"Too many spline evaluations.*fewer"):
        basis.of_stencil(many)


@pytest.mark.slow
def test_true_constraints_do_not_spoil_a_surface_of_call_prices():
    t, z = np.repeat([1 / 12, 0.25, 0.5, 1, 2], 11), np.tile(np.linspace(-2, 2, 11), 5)
    sd = 0.2 * t**0.5
    rows = {"K": 100 * np.exp(sd * z), "t": t}
    prices = 100 * stats.norm.cdf(sd / 2 - z) - rows["K"] * stats.norm.cdf(-sd / 2 - z)
    y = prices + 0.02 * np.random.default_rng(2).standard_normal(55)
    fitted = cgp.GP(["-1 <= D[K] f <= 0", "D[K,K] f >= 0", "D[t] f >= 0", "f >= 0"]).fit(rows, y, **QUICK)
    assert all(status.everywhere for status in fitted.report().constraints)
    assert np.sqrt(np.mean((fitted.predict(rows).mean - prices) ** 2)) < 0.02


def test_the_small_end_of_data_that_span_many_powers_of_ten_is_kept():
    t = np.linspace(0, 10, 30)
    y = 1e8 * 10 ** (-0.8 * t) * np.random.default_rng(0).lognormal(0, 0.05, 30)
    draws = cgp.GP(["f >= 0", "D[x0] f <= 0"]).fit(t, y, **QUICK).sample([9], 128, seed=0)
    np.testing.assert_allclose(draws, 10**0.8, rtol=0.15)


def test_a_slope_is_kept_along_an_input_that_never_varies():
    points = np.column_stack([X, np.full(12, 2.0)])
    fitted = cgp.GP("D[x1] f >= 1").fit(points, Y, **QUICK)
    assert fitted.report().constraints[0].everywhere
    assert fitted.sample(points, 50, "D[x1] f", seed=0).min() >= 1


@pytest.mark.parametrize(("noise", "most"), [("poisson", np.inf), ("binomial", 1)])
def test_counts_and_shares_keep_their_range_outside_the_domain(noise, most):
    y = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1]) * (1 if noise == "binomial" else np.arange(12) ** 2)
    fitted = cgp.GP(RISES, noise=noise).fit(X, y, **QUICK)
    with pytest.warns(cgp.ConstraintWarning, match="outside the domain"):
        draws = fitted.sample([-3, -0.5, -1e-6, 0, 1.5, 4], 128, seed=0)
    assert 0 <= draws.min() < draws.max() <= most
    np.testing.assert_allclose(draws[:, 2], draws[:, 3], atol=0.01)
