"""Warps, powers and groups, and the likelihood that learns them."""

import numpy as np
import pytest
import sympy
from scipy import stats

import cgp
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import Warp, Warped
from cgp.learn.likelihood import Likelihood
from cgp.learn.parts import Parts
from cgp.learn.pseudo_data import first_pilot
from cgp.learn.scaling import Scaling
from cgp.solver.conditional import Conditional
from cgp.specify.assembly import assemble
from cgp.specify.readings import checked_rows
from cgp.specify.specification import specify

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
QUICK = {"seed": 0, "draws": 256}
DOSES = np.repeat([0, *(100 / 3.0 ** np.arange(9)[::-1])], 2)
EFFECT = 100 / (1 + (DOSES / 0.3) ** 1.2)
X = np.linspace(1, 4, 15)
GROWTH = np.exp(X) * (1 + 0.05 * np.random.default_rng(0).standard_normal(15))


@pytest.mark.parametrize("warp", [Warp(0, 1, 3, 4.0), Warp(0, 1, 3, -2.0), Warp(0, 1, 3, 1.0, 3.0)])
def test_a_warped_kernel_has_sympys_derivatives(warp):
    x, z = sympy.symbols("x z")
    low, high = max(warp.bend, 1e-6) + warp.flare, max(-warp.bend, 0) + warp.flare
    w = 2 * (sympy.log(1 + np.expm1(low) * (x - 1) / 2) - sympy.log(1 + np.expm1(high) * (3 - x) / 2)) / (low + high)
    expected = sympy.exp(-((w - w.subs(x, z)) ** 2) / 2).diff(x, 3, z, 1).subs({x: 1.3, z: 2.2})
    found = Warped(cgp.RBF(1.0, 1.0), (warp,)).derivative(np.array([[1.3]]), np.array([[2.2]]), (3,), (1,))
    assert found[0] == pytest.approx(float(expected), rel=1e-7)
    np.testing.assert_allclose(warp.inverse(warp(np.array([1, 1.2, 3]))), [1, 1.2, 3])


@pytest.mark.parametrize(("power", "flares"), [(True, False), (False, True)])
def test_the_likelihood_on_learned_scales_is_that_of_its_model_and_has_its_gradient(power, flares):
    rng = np.random.default_rng(0)
    table, y = {"a": rng.random(12), "kind": list("ABC") * 4, "b": rng.random(12)}, np.exp(rng.normal(size=12))
    specification = specify(cgp.GP(), table, y, None, None)
    problem = assemble(specification)
    pilot = first_pilot(checked_rows(specification, None, None)[0], problem)
    scaling = Scaling((Warp(2, 0.0, 1.0, 1.0),), flares, power=power, growth=True)
    parts = Parts(pilot.problem(problem), Grouped.over(cgp.Matern52(), (1,)), scaling, pilot)
    density = Likelihood.of(parts, problem.nowhere, prior=True)
    points = density.space.centre + 0.05 * rng.standard_normal((2, len(density.space)))

    def plainly(point):
        model = density.model(point)
        slopes = model.problem.link.from_latent(model.problem.link.to_latent(y), 1)
        return Conditional.of_model(model).log_likelihood - np.log(slopes).sum() + density.space.log_prior(point)[0]

    assert np.diff(density.values(points))[0] == pytest.approx(plainly(points[1]) - plainly(points[0]), abs=1e-7)
    steps, (value, slope) = 1e-5 * np.eye(len(density.space)), density(points[0])
    assert value == pytest.approx(density.values(points[:1])[0])
    np.testing.assert_allclose(
        slope, (density.values(points[0] + steps) - density.values(points[0] - steps)) / 2e-5, atol=1e-3
    )


@pytest.mark.parametrize("scales", ["auto", {"dose": "log"}])
def test_a_dilution_series_with_a_zero_dose(scales):
    y, between = EFFECT + 3 * np.random.default_rng(0).standard_normal(20), np.geomspace(0.005, 100, 40)
    posterior = cgp.GP(["D[dose] f <= 0", "0 <= f <= 100"], scales=scales).fit({"dose": DOSES}, y, **QUICK)
    assert np.abs(posterior.predict(between).mean - 100 / (1 + (between / 0.3) ** 1.2)).max() < 6
    assert posterior.report().scales[0].kind == "log"
    assert "log(dose + 0.0" in str(posterior.report())


@pytest.mark.parametrize("keywords", [{}, {"p_target": 0.6}], ids=["projection", "truncation"])
def test_on_a_log_scale_everything_stays_in_the_users_units(keywords):
    posterior = cgp.GP(["D[x0] f >= 0", "f <= 70"], scales="log").fit(X, GROWTH, **QUICK, **keywords)
    for of, truth in (("f", np.exp(2.5)), ("D[x0] f", np.exp(2.5)), ("Int[x0=1..x0] f", np.exp(2.5) - np.e)):
        prediction = posterior.predict([2.5], of)
        assert abs(prediction.mean[0] - truth) < 3 * prediction.std[0] < 0.6 * truth
    assert posterior.mode([2.5])[0] == pytest.approx(np.exp(2.5), rel=0.06)


def test_concavity_is_in_the_dose_and_not_in_its_log():
    y = DOSES / (DOSES + 1) + 0.02 * np.random.default_rng(0).standard_normal(20)
    posterior, doses = cgp.GP("D[x0,x0] f <= 0").fit(DOSES, y, **QUICK), np.geomspace(0.01, 100, 60)
    draws = posterior.sample(doses, 20, seed=0)
    assert np.diff(np.diff(draws) / np.diff(doses)).max() < 1e-7
    assert np.diff(draws.mean(axis=0), 2).max() > 1e-3


def test_a_positive_response_gets_a_power_unless_its_meaning_was_fixed():
    def kind(**model):
        return cgp.GP(**model).fit(X, GROWTH, **QUICK).report().scales[-1].kind

    assert {kind(), kind(kernel="Matern52"), kind(constraints="f(1) == 2.7")} == {"log"}
    assert {kind(scales="linear"), kind(kernel=cgp.Matern52(variance=400))} == {"linear"}


@pytest.mark.parametrize(
    ("model", "fit", "words"),
    [
        ({"scales": "log"}, {"X": X - 2}, "x0 holds -1 at row 0, but a log scale"),
        ({"scales": {"f": "log"}}, {"y": np.where(X > 2, 0, X)}, "at row 5, but a log scale needs positive"),
        ({"scales": "logs"}, {}, "Did you mean 'log'"),
        ({"scales": {"dos": "log"}}, {"X": {"dose": X}}, "Did you mean 'dose'"),
        (
            {"scales": "log", "constraints": "D[x0,x0] f >= 0"},
            {"method": "truncation"},
            "cannot be kept .* only hard bounds",
        ),
        ({"scales": "log", "constraints": "f <= -1"}, {}, "f lies from 0"),
        ({"scales": "log", "mean": -3}, {}, "and so must the mean"),
        ({}, {"method": "project"}, "Did you mean 'projection'"),
        ({}, {"method": "projection", "sampler": "hmc"}, "no sampler"),
    ],
)
def test_what_cannot_be_done_says_why(model, fit, words):
    with pytest.raises(cgp.CGPError, match=words):
        cgp.GP(**model).fit(**{"X": X, "y": GROWTH} | fit)


def test_groups_share_strength_and_obey_each_their_own_rules(tmp_path):
    x, levels = np.linspace(0, 1, 6), np.array([0, 0.3, 0.5, 0.9])
    table = {"x": np.tile(x, 4), "kind": np.repeat(list("ABCD"), 6)}
    truth = np.sqrt(table["x"] + 0.05) + np.repeat(levels, 6)
    gp, errors = cgp.GP(["D[x] f >= 0", 'f <= 1.03 for kind == "A"']), []
    for y in truth + 0.1 * np.random.default_rng(0).standard_normal((4, 24)):
        gp.fit(table, y, **QUICK).save(tmp_path / "model.cgp")
        posterior = cgp.load(tmp_path / "model.cgp")
        errors.append(np.std(posterior.predict(table).mean - truth) / np.std(y - truth))
    assert np.mean(errors) < 0.65
    tops = posterior.sample([[1, "A"], [1, "B"]], 200, seed=0).max(axis=0)
    assert tops[0] <= 1.03 < tops[1]
    assert [status.everywhere for status in posterior.report().constraints] == [True, True]
    assert posterior.levels == {"kind": tuple("ABCD")}


def test_a_battery_that_is_steep_at_both_ends():
    def volts(s):
        return (
            3.25
            + 0.06 * s
            + 0.02 * np.tanh((s - 0.65) / 0.04)
            - 0.75 * np.exp(-s / 0.025)
            + 0.3 * np.exp((s - 1) / 0.008)
        )

    charge, middle = np.linspace(0, 1, 21), np.linspace(0.15, 0.9, 100)
    posterior = cgp.GP("D[x] f >= 0").fit(
        charge, volts(charge) + 0.001 * np.random.default_rng(0).standard_normal(21), **QUICK
    )
    assert np.abs(posterior.predict(middle).mean - volts(middle)).max() < 0.011


def test_a_distribution_function_from_seven_quantiles():
    levels, truth = np.array([1, 5, 25, 50, 75, 95, 99]) / 100, stats.lognorm(1)
    posterior, x = (
        cgp.GP(["D[x] f >= 0", "0 <= f <= 1"]).fit(truth.ppf(levels), levels, **QUICK),
        np.linspace(0.1, 10, 200),
    )
    assert np.abs(posterior.predict(x).mean - truth.cdf(x)).max() < 0.02


def test_forward_rates_from_exact_discount_factors():
    terms, t = np.array([0, 1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]), np.linspace(0, 30, 121)
    posterior = cgp.GP("D[x] f <= 0").fit(terms, np.exp(-0.04 * terms + 0.0525 * (1 - np.exp(-terms / 1.5))), **QUICK)
    forward = -posterior.predict(t, "D[x] f").mean / posterior.predict(t).mean
    assert np.abs(forward - (0.04 - 0.035 * np.exp(-t / 1.5))).max() < 0.002
