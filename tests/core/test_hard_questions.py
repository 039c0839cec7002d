"""Questions on data that fill a small part of their domain, span many powers of ten, or sit on a large offset."""

import numpy as np
import pytest
from scipy import special

import cgp
from cgp.questions import climbing, design

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
X = np.linspace(0, 1, 20)
LINE = 3 * X + 0.1 * np.random.default_rng(0).standard_normal(20)


def line(constraints=(), offset=0.0):
    gp = cgp.GP(constraints, cgp.RBF(4.0, 1.0), mean=offset, noise_variance=0.01)
    return gp.fit(X, LINE + offset, seed=0, method="projection")


def test_the_small_end_of_eight_powers_of_ten_is_not_put_on_the_bound():
    t = np.linspace(0, 10, 30)
    y = 1e8 * 10 ** (-0.8 * t) * np.random.default_rng(0).lognormal(0, 0.05, 30)
    posterior = cgp.GP("f >= 0").fit(t, y, seed=0)
    for low, high in (posterior.predict([9]).interval(), posterior.band([9, 1], seed=0)):
        assert 5 < low[0] < 10**0.8 < high[0] < 8
    assert posterior.solve(3, seed=0).interval() == pytest.approx([(8 - np.log10(3)) / 0.8] * 2, abs=0.08)
    assert posterior.minimum(seed=0).value.interval() == pytest.approx((1, 1), abs=0.2)


@pytest.mark.parametrize("offset", [1e9, 1e11])
def test_an_offset_moves_each_answer_and_changes_nothing_else(offset):
    def answers(offset):
        posterior = line("D[x] f >= 0", offset)
        values = [*np.ravel(posterior.band(X, seed=0)), *posterior.maximum(seed=0).value.interval()]
        return [*np.subtract(values, offset), *posterior.solve(offset + 1.5, seed=0).interval()]

    assert answers(offset) == pytest.approx(answers(0.0), abs=0.01)


def test_an_error_tells_values_apart_on_an_offset():
    with pytest.raises(cgp.CGPError, match=r"never reaches 1000000009: .* between 999999999\.\d+ and 1000000003\.\d"):
        line(offset=1e9).solve(1e9 + 9, seed=0)


def test_a_maximum_is_at_least_the_top_of_a_narrow_peak():
    points = np.random.default_rng(0).random((40, 4))
    y = 1.1 * np.exp(-np.sum((points - points[0]) ** 2, axis=1) / (2 * 0.04**2))
    found = cgp.GP([], cgp.RBF(0.04, 0.04), mean=0, noise_variance=1e-4).fit(points, y, seed=0).maximum(seed=0)
    assert found.value.interval()[0] > 1.07
    assert [each.median for each in found.location] == pytest.approx(points[0], abs=0.01)


def test_solve_finds_a_bump_in_a_vast_domain():
    x = np.linspace(0, 1, 30)
    gp = cgp.GP([], cgp.RBF(0.1, 0.08), [(0, 3000)], mean=0, noise_variance=1e-4)
    found = gp.fit(x, np.exp(-(((x - 0.5) / 0.1) ** 2)), seed=0).solve(0.9, seed=0)
    assert found.interval() == pytest.approx([0.5 - 0.1 * np.sqrt(-np.log(0.9))] * 2, abs=0.005)


def test_an_optimum_at_the_edge_of_the_domain_is_marked():
    at_the_end, inside = line().maximum(seed=0), line().maximum("f - 3*x^2", seed=0)
    assert (at_the_end.at_the_edge, inside.at_the_edge) == (("x0",), ())
    assert repr(at_the_end).endswith("where the domain ends")


def test_a_climb_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(climbing, "_MOST_ROUNDS", 0)
    with pytest.warns(cgp.ConstraintWarning, match="had not settled"):
        line().maximum(seed=0)


def test_no_failure_is_only_certain_where_a_constraint_rules_it_out():
    posterior = line("f <= 9")
    with pytest.warns(cgp.ConstraintWarning, match="no scenario fails. That does not rule it out"):
        posterior.failure_probability(X, above=5, seed=0)
    with pytest.warns(cgp.ConstraintWarning, match="no scenario is safe"):
        posterior.failure_probability(X, below=5, seed=0)
    assert posterior.failure_probability(X, above=9, seed=0).interval() == (0, 0)


def test_a_tail_beyond_the_draws_is_not_impossible():
    posterior = line("f >= -100")
    middle = posterior.predict([0.5])
    above, below = (posterior.exceedance_probability([0.5], middle.mean + k * middle.std)[0] for k in (4, -4))
    # The posterior is normal. Its tail is placed by 4 draws, and is drawn straight in the log.
    assert np.log10([above, 1 - below]) == pytest.approx([np.log10(special.ndtr(-4))] * 2, abs=1)


def test_a_tail_ends_at_a_bound():
    posterior = line("f <= 3.3")
    within, beyond = posterior.exceedance_probability([1, 1], [3.29, 3.3])
    assert (within > 0, beyond) == (True, 0)
    assert posterior.exceedance_probability([1], 3.6, noise=True)[0] > 0


def test_a_count_that_no_draw_has_is_not_impossible():
    shares = cgp.GP([], noise="binomial").fit(X, np.full(20, 1e-5), trials=100_000, seed=0, hyperparameters="mle")
    chances = shares.predict([0.5] * 3, noise=True, trials=1).exceedance([-0.5, 0.5, 1])
    assert (chances[0], 0 < chances[1] < 1e-3, chances[2]) == (1, True, 0)


def test_suggestions_know_where_readings_are_noisy():
    rng = np.random.default_rng(0)
    x = rng.random(150)
    y = (2 - 1.7 * x) * rng.standard_normal(150)
    posterior = cgp.GP().fit(x, y, seed=0, draws=256)
    sds = design._noise_variances(posterior._asked("f"), np.array([[0.1], [0.9]])) ** 0.5
    assert sds == pytest.approx([1.83, 0.47], rel=0.4)


@pytest.mark.parametrize("seed", range(3))
def test_a_band_at_one_point_holds_its_interval(seed):
    posterior = line()
    (low, high), (inner_low, inner_high) = posterior.band([0.5], seed=seed), posterior.predict([0.5]).interval()
    assert low <= inner_low + 1e-12 < inner_high - 1e-12 <= high
