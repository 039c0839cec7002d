"""The questions, against closed forms and against brute force on draws from the textbook formulas."""

import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import cgp
from cgp.parallel import single_threaded
from cgp.questions import failure

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
GRID = np.linspace(0, 1, 201)
X_HILL = np.array([0.05, 0.2, 0.35, 0.65, 0.8, 0.95])
Y_HILL = np.sin(np.pi * X_HILL)
MEDIANS = {"A": 120, "B": 400, "C": 220}


@pytest.fixture(scope="module")
def hill():
    return cgp.GP([], cgp.RBF(1.0, 0.25), [(0, 1)], mean=0, noise_variance=0.01).fit(X_HILL, Y_HILL, seed=0)


@functools.cache
def textbook_draws():
    """20,000 draws of `hill` on the grid, without cgp."""

    def kernel(a, b):
        return np.exp(-(np.subtract.outer(a, b) ** 2) / (2 * 0.25**2))

    gain = np.linalg.solve(kernel(X_HILL, X_HILL) + 0.01 * np.eye(6), kernel(X_HILL, GRID)).T
    covariance = kernel(GRID, GRID) - gain @ kernel(X_HILL, GRID)
    return np.random.default_rng(0).multivariate_normal(gain @ Y_HILL, covariance, 20_000, method="eigh")


@pytest.fixture(scope="module", params=["projection", "truncation"])
def rising(request):
    """It reaches 0.5 at 0.5, and may or may not reach 0.985."""
    x = np.linspace(0, 1, 12)
    y = special.expit(8 * x - 4) + 0.02 * np.random.default_rng(0).standard_normal(12)
    options = {"p_target": 0.9} if request.param == "truncation" else {}
    gp = cgp.GP(["D[x] f >= 0", "f >= 0"], scales="linear")
    return gp.fit(x, y, seed=0, method=request.param, hyperparameters="mle", **options)


@pytest.fixture(scope="module")
def bowl():
    """Exact values of a paraboloid, whose least value is 1 at (0.3, 0.6)."""
    X = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    y = 1 + (X[:, 0] - 0.3) ** 2 + 2 * (X[:, 1] - 0.6) ** 2
    return cgp.GP([], cgp.RBF(100.0, 2.0), noise_variance=1e-8).fit(X, y, names=["width", "depth", "cost"], seed=0)


@pytest.fixture(scope="module")
def deaths():
    doses, compounds = np.tile([0.0, 50, 100, 200, 400, 800], 3), np.repeat(list(MEDIANS), 6)
    risks = doses**2.5 / (doses**2.5 + np.repeat(list(MEDIANS.values()), 6) ** 2.5)
    shares = np.random.default_rng(0).binomial(40, risks) / 40
    table = pd.DataFrame({"dose": doses, "compound": compounds})
    return cgp.GP("D[dose] f >= 0", noise="binomial").fit(table, shares, trials=40, seed=0)


def agrees(estimate, truth):
    """Whether the truth has 10, 50 and 90% below those quantiles, within 4 standard errors of 1,024 draws."""
    low, high = estimate.interval(0.8)
    shares = [(np.mean(truth < x) + np.mean(truth <= x)) / 2 for x in (low, estimate.median, high)]
    return bool(np.all(np.abs(np.subtract(shares, [0.1, 0.5, 0.9])) < 4 * np.array([0.3, 0.5, 0.3]) / 32))


def test_an_estimate_is_open_where_draws_never_get_there():
    estimate = cgp.Estimate([*range(90), *[np.inf] * 10])
    assert (estimate.probability, estimate.interval(0.9), estimate.interval(0.5)) == (0.9, (4, np.inf), (24, 75))
    assert "10% of the draws never get there" in repr(estimate)
    assert json.dumps(estimate.to_dict(), allow_nan=False)
    assert cgp.Estimate([1, 2, 3, np.nan]).interval() == (-np.inf, np.inf)
    assert "1000.05 (95% interval 1000 to 1000.1)" in repr(cgp.Estimate(np.linspace(1000, 1000.1, 3)))


def test_solve_finds_the_first_crossing(hill):
    draws = textbook_draws()
    firsts = GRID[np.argmax(draws >= 0.7, axis=1)] - GRID[1] / 2
    assert agrees(hill.solve(0.7, seed=0), firsts + np.random.default_rng(0).uniform(-1, 1, len(draws)) * GRID[1] / 2)
    assert not agrees(hill.solve(0.75, seed=0), firsts)


def test_solve_says_how_many_draws_get_there(hill):
    estimate, share = hill.solve(1.05, seed=0), np.mean(textbook_draws().max(axis=1) >= 1.05)
    assert estimate.probability == pytest.approx(share, abs=4 * 0.5 / 32)
    assert np.isfinite(estimate.interval()[0])
    assert estimate.interval()[1] == np.inf
    assert "to above 1;" in repr(estimate)


def test_a_rising_curve_has_crossed_where_it_lies_above(rising):
    low, high = rising.solve(0.5, seed=0).interval(0.8)
    assert rising.exceedance_probability([low, high], 0.5) == pytest.approx([0.1, 0.9], abs=4 * 0.3 / 32)


@pytest.mark.parametrize(("of", "sign"), [("f", 1), ("-f", -1)])
def test_the_open_end_is_the_one_that_the_crossing_lies_past(rising, of, sign):
    first, last = rising.predict([0, 1]).quantile(0.7)
    early, late = (rising.solve(sign * value, of=of, seed=0).interval() for value in (first, last))
    assert (early[0], late[1]) == (-np.inf, np.inf)
    assert np.isfinite([early[1], late[0]]).all()


def test_solve_is_as_exact_as_the_posterior(bowl):
    assert bowl.solve(1.04, "Width", {"depth": 0.6}, seed=0).median == pytest.approx(0.1, abs=2e-3)
    assert bowl.solve(0, at={"width": 0.9}, of="D[depth] cost", seed=0).median == pytest.approx(0.6, abs=2e-3)
    line = cgp.GP([], cgp.RBF(1.0, 1.0), noise_variance=0).fit(GRID[::10], GRID[::10] ** 2, seed=0)
    assert line.solve(0.0901, seed=0).median == pytest.approx(0.0901**0.5, abs=2e-6)


def test_the_median_dose_of_three_compounds(deaths):
    found = deaths.solve(0.5, seed=0)
    assert list(found) == ["A", "B", "C"]
    for compound, median in MEDIANS.items():
        low, high = found[compound].interval()
        assert median / 1.5 < low < median < high < 1.5 * median
        assert f"  {compound}  {found[compound].summary()}" in repr(found)
    assert np.array_equal(deaths.solve(0.5, at={"compound": "b"}, seed=0).draws, found["B"].draws)
    assert deaths.maximum(seed=0).location["compound"].summary().startswith("A (")


def test_a_group_that_never_gets_there_does_not_stop_the_others(deaths):
    with pytest.warns(cgp.ConstraintWarning, match="group.* 'B'"):
        found = deaths.solve(0.992, seed=0)
    assert (found["B"].probability, found["B"].median) == (0, np.inf)
    assert found["A"].probability > 0


def test_a_dilution_series_is_searched_on_its_own_scale():
    doses = np.append(0, np.logspace(-6, 2, 17))
    gp = cgp.GP("D[dose] f >= 0", scales={"dose": "log"}, noise_variance=1e-4)
    posterior = gp.fit({"dose": doses}, doses / (doses + 1e-4), seed=0, hyperparameters="mle")
    assert posterior.solve(0.5, seed=0).interval() == pytest.approx((1e-4, 1e-4), rel=0.25)
    assert np.abs(np.log10(posterior.suggest(2, 0.5, seed=0)) + 4).max() < 0.5


def test_dates_are_printed_and_suggested_as_dates():
    days = pd.date_range("2024-01-01", periods=11, freq="10D")
    gp = cgp.GP([], cgp.RBF(100.0, 200.0), noise_variance=0.25)
    posterior = gp.fit(pd.DataFrame({"day": days}), np.arange(11.0), seed=0)
    assert posterior.solve(4.5, seed=0).summary().startswith("2024-02-1")
    assert posterior.solve(4.5, seed=0).to_dict()["lower"].startswith("2024-02-")
    assert all(len(day) == len("2024-01-01") for day in posterior.columns(posterior.suggest(3, seed=0))["day"])


def test_the_maximum(hill):
    draws, found = textbook_draws(), hill.maximum(seed=0)
    assert agrees(found.value, draws.max(axis=1))
    assert agrees(found.location[0], GRID[draws.argmax(axis=1)])
    assert not agrees(found.value, draws[:, 75])


def test_the_minimum_is_as_exact_as_the_posterior(bowl):
    found = bowl.minimum(seed=0)
    assert found.value.interval() == pytest.approx((1, 1), abs=5e-4)
    assert found.location["width"].interval() == pytest.approx((0.3, 0.3), abs=2e-3)
    assert found.location[1].interval() == pytest.approx((0.6, 0.6), abs=2e-3)
    held = bowl.maximum("cost + width", at={"depth": 0.5}, seed=0)
    assert [each.median for each in (held.value, *held.location)] == pytest.approx([2.51, 1, 0.5], abs=2e-3)


def test_the_location_is_as_wide_as_a_plateau(bowl):
    along_width, along_depth = bowl.minimum("cost(width=0.5)", seed=0).location
    assert np.ptp(along_width.interval()) > 0.8
    assert np.ptp(along_depth.interval()) < 0.01


def test_each_draw_climbs_to_its_own_top_in_four_inputs():
    X = np.random.default_rng(0).uniform(size=(60, 4))
    gp = cgp.GP([], cgp.RBF(100.0, 3.0), [(0, 1)] * 4, noise_variance=1e-8)
    found = gp.fit(X, -np.sum((X - [0.2, 0.4, 0.6, 1.1]) ** 2, axis=1), seed=0).maximum(seed=0)
    assert [each.median for each in found.location] == pytest.approx([0.2, 0.4, 0.6, 1], abs=0.01)
    assert found.value.median == pytest.approx(-0.01, abs=2e-3)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.997])
def test_a_band_holds_the_whole_curve(hill, level):
    def held(low, high):
        return np.mean(((low <= textbook_draws()) & (textbook_draws() <= high)).all(axis=1))

    error = 4 * (level * (1 - level) / 2048) ** 0.5
    assert held(*hill.band(GRID, level, seed=0)) == pytest.approx(level, abs=error + 0.1 * (1 - level))
    assert held(*hill.predict(GRID).interval(level)) < level - error


def test_a_band_obeys(rising):
    low, high = rising.band(GRID, seed=0)
    draws = rising.sample(GRID[::4], 2000, seed=1)
    assert np.mean(((low[::4] - 1e-9 <= draws) & (draws <= high[::4] + 1e-9)).all(axis=1)) > 0.92
    if rising.report().method == "projection":
        assert min(low.min(), np.diff(low).min(), np.diff(high).min()) > -1e-9


def test_draws_that_touch_a_bound_are_on_it():
    x = np.linspace(0, 1, 15)
    y = np.minimum(2 * x, 1) + 0.03 * np.random.default_rng(0).standard_normal(15)
    gp = cgp.GP("0 <= f <= 1", cgp.Matern52(0.3, 0.5), noise_variance=1e-3)
    posterior = gp.fit(x, y, seed=0, method="projection")
    low, high = posterior.band(x, seed=0)
    assert (low[0], high[-1]) == (0, 1)
    touching = np.mean(posterior.sample(GRID, 1000, seed=0).max(axis=1) > 1 - 1e-5)
    assert posterior.solve(1, seed=0).probability == pytest.approx(touching, abs=0.1)
    assert touching > 0.2


def test_the_share_that_fails(hill):
    draws = textbook_draws()
    assert agrees(hill.failure_probability(GRID, above=0.8, seed=0), np.mean(draws > 0.8, axis=1))
    both = hill.failure_probability(GRID, above=0.9, below=GRID / 2, seed=0)
    assert agrees(both, np.mean((draws > 0.9) | (draws < GRID / 2), axis=1))
    assert not agrees(both, np.mean(draws > 0.9, axis=1))


def counted_one_by_one(posterior, scenarios, limit):
    with single_threaded():
        curves = posterior._asked("f").drawn(np.random.default_rng(0))
        return sum((values > limit).sum(axis=1) for _, values in curves.in_chunks(scenarios)) / len(scenarios)


def test_interpolation_keeps_each_draw_one_function(rising):
    scenarios = np.random.default_rng(0).beta(2, 2, (30_000, 1))
    found = rising.failure_probability(scenarios, above=0.9, seed=0)
    assert found.draws == pytest.approx(counted_one_by_one(rising, scenarios, 0.9), abs=1e-4)


def test_interpolation_keeps_groups_apart(deaths):
    rng = np.random.default_rng(0)
    scenarios = np.column_stack([rng.uniform(0, 800, 20_000), rng.integers(3, size=20_000)])
    found = deaths.failure_probability(scenarios, above=0.5, seed=0)
    assert found.draws == pytest.approx(counted_one_by_one(deaths, scenarios, 0.5), abs=2e-4)


def test_a_tight_posterior_has_every_scenario_counted(bowl):
    scenarios = np.random.default_rng(0).uniform(size=(25_000, 2))
    found = bowl.failure_probability(scenarios, above=1.05, seed=0)
    assert np.array_equal(found.draws, counted_one_by_one(bowl, scenarios, 1.05))
    assert 1 - found.median == pytest.approx(np.pi * 0.05 / 2**0.5, abs=4 * (0.1 / 25_000) ** 0.5)


def test_a_random_part_stands_for_scenarios_that_would_add_nothing(hill, monkeypatch):
    monkeypatch.setattr(failure.Lattice, "under", lambda *_, **__: None)
    scenarios = np.sort(np.random.default_rng(0).uniform(size=(40_000, 1)), axis=0)
    found, exact = hill.failure_probability(scenarios, above=0.8, seed=0), counted_one_by_one(hill, scenarios, 0.8)
    assert "from a random 20,000" in repr(found)
    assert np.abs(found.draws - exact).max() < 0.3 * exact.std()


def test_suggestions_go_where_the_goal_is_in_doubt(hill):
    assert hill.suggest(seed=0).shape == (1, 1)
    assert hill.suggest(1, seed=0)[0, 0] == pytest.approx(0.5, abs=0.06)
    assert np.abs(hill.suggest(3, "maximum", seed=0) - 0.5).max() < 0.15
    assert np.abs(hill.suggest(2, "minimum", seed=0) - 0.5).min() > 0.4
    assert np.sort(hill.suggest(2, 0.5, seed=0)[:, 0]) == pytest.approx([1 / 6, 5 / 6], abs=0.06)


@pytest.mark.parametrize(("goal", "gap"), [("accuracy", 0.07), ("maximum", 0.01), (0.5, 0.01)])
def test_a_batch_is_spread_out_and_stays_in_the_domain(rising, goal, gap):
    batch = np.sort(rising.suggest(5, goal, seed=0)[:, 0])
    assert 0 <= batch[0] < batch[-1] <= 1
    assert np.diff(batch).min() > gap


def test_suggestions_serve_every_group(deaths):
    assert sorted(deaths.columns(deaths.suggest(3, 0.5, seed=0))["compound"]) == ["A", "B", "C"]


def test_no_run_is_wasted_where_the_constraints_settle_the_answer():
    x = np.array([0, 0.1, 0.2, 0.3, 0.4, 1])
    gp = cgp.GP(["D[x] f >= 0", "f <= 1"], cgp.Matern52(0.3, 0.25), noise_variance=1e-4)
    posterior = gp.fit(x, [0, 0.3, 0.8, 0.99, 1, 1], seed=0, method="projection")
    assert posterior.unconstrained().suggest(seed=0)[0, 0] > 0.5
    assert posterior.suggest(seed=0)[0, 0] < 0.4


def test_a_seed_fixes_each_answer_and_a_loaded_model_gives_the_same(rising, tmp_path):
    def answers(posterior, seed):
        estimates = posterior.solve(0.5, seed=seed), posterior.maximum(seed=seed).value
        estimates += (posterior.failure_probability(GRID, below=0.2, seed=seed),)
        assert repr(pickle.loads(pickle.dumps(estimates))) == repr(estimates)
        others = *posterior.band(GRID[::20], seed=seed), posterior.suggest(2, seed=seed)[:, 0]
        return np.concatenate([*(each.draws for each in estimates), *others])

    rising.save(tmp_path / "model.cgp")
    first = answers(rising, 0)
    assert answers(cgp.load(tmp_path / "model.cgp"), 0) == pytest.approx(first, abs=1e-5)
    assert not np.array_equal(rising.solve(0.5, seed=1).draws, first[:1024])


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (
            lambda p: p.solve(5, "width", [0.5]),
            "never reaches 5: for width from 0 to 1, its draws stay between 1.02 and",
        ),
        (lambda p: p.solve(1.1), "which of 'width', 'depth'"),
        (lambda p: p.solve(1.1, "width"), "depends on 'depth'"),
        (lambda p: p.solve(1.1, "widht"), "Did you mean 'width'"),
        (lambda p: p.solve(1.1, "width", {"width": 0, "depth": 0}), "at cannot hold it"),
        (lambda p: p.solve(np.nan, "width", 0.5), "NaN"),
        (lambda p: p.maximum(at={"depth": "deep"}), "takes real numbers"),
        (lambda p: p.band([[0, 0]], 95), "between 0 and 1"),
        (lambda p: p.failure_probability([], above=1), "no scenarios"),
        (lambda p: p.failure_probability([[0, 0]]), "above= or below="),
        (lambda p: p.failure_probability([[0, 0]], above=1, below=2), "Every value would fail"),
        (lambda p: p.failure_probability([[0, 0]], above=[1, 2]), "one for each of 1 scenarios"),
        (lambda p: p.suggest(0), "at least 1"),
        (lambda p: p.suggest(10**6), "Too many points"),
        (lambda p: p.suggest(goal="max"), "Did you mean 'maximum'"),
        (lambda p: p.suggest(goal=0.5), "never crosses 0.5"),
    ],
)
def test_a_bad_question_gets_its_cause(bowl, ask, cause):
    with pytest.raises(cgp.CGPError, match=cause):
        ask(bowl)
