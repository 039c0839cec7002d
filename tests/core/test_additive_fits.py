"""Fits with an additive kernel, whose terms are drawn and moved as splines."""

import pickle

import numpy as np
import pytest

import cgp

INPUTS = 6
RISING = [f"D[x{axis}] f >= 0" for axis in range(INPUTS)]
UNIT = [(0, 1)] * INPUTS


def truth(X):
    """Two strong inputs, a weak one and three idle ones."""
    return 2 * X[:, 0] ** 2 + np.tanh(4 * X[:, 1]) + 0.2 * X[:, 2]


def measured(rows=60, noise=0.1, inputs=INPUTS, function=truth, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, inputs))
    return X, function(X) + noise * rng.standard_normal(rows)


def points(count, inputs=INPUTS):
    return np.random.default_rng(1).random((count, inputs))


def fitted(constraints, kernel, X, y, draws=128, **keywords):
    model = cgp.GP(constraints, kernel=kernel, domain=[(0, 1)] * X.shape[1], **keywords)
    return model.fit(X, y, seed=0, draws=draws, method="projection")


def everywhere(posterior):
    return [status.everywhere for status in posterior.report().constraints]


@pytest.fixture(scope="module")
def posterior():
    return fitted([*RISING, "D[x0,x0] f >= 0"], "Additive(Matern52)", *measured(), draws=256)


@pytest.fixture(scope="module")
def given():
    """A fit whose rule never binds, and the exact posterior under the same hyperparameters."""
    X, y = measured(30, inputs=3)
    kernel, known = cgp.Additive(cgp.Matern52(0.5, 0.7)), {"noise_variance": 0.01, "mean": 1.0}
    return fitted("D[x0] f >= -1000", kernel, X, y, draws=4000, **known), cgp.GP((), kernel, **known).fit(X, y)


def test_every_draw_obeys_everywhere(posterior):
    assert all(everywhere(posterior))
    assert not posterior.report().conflicts
    for of in [*(f"D[x{axis}] f" for axis in range(INPUTS)), "D[x0,x0] f"]:
        assert posterior.sample(points(300), 256, of, seed=0).min() >= -1e-9
        assert posterior.mode(points(300), of).min() >= -1e-9
    assert posterior.unconstrained().sample(points(300), 256, "D[x5] f", seed=0).min() < -0.01


def test_the_fit_is_nearer_the_truth_than_without_the_rules(posterior):
    X = points(400)
    errors = [
        np.sqrt(np.mean((each.predict(X).mean - truth(X)) ** 2)) for each in (posterior, posterior.unconstrained())
    ]
    low, high = posterior.predict(X).interval()
    assert errors[0] < min(errors[1], 0.06)
    assert np.mean((low < truth(X)) & (truth(X) < high)) > 0.85
    assert posterior.noise_variance == pytest.approx(0.01, rel=0.5)


@pytest.mark.filterwarnings("ignore:.*outside the domain")
@pytest.mark.parametrize("of", ["f", "D[x1] f", "Int[x0=0..1] f", "f - f(x2=0.5)", "D[x0,x1] f + f"])
@pytest.mark.parametrize("shift", [0, 0.6, 3])
def test_draws_that_need_no_move_are_the_exact_posterior(given, of, shift):
    X = points(8, 3) + np.array([0, shift, 0])
    ours, exact = (each.predict(X, of) for each in given)
    # 2,000 mirrored pairs leave an error of 1.6% in a standard deviation.
    np.testing.assert_allclose(ours.std, exact.std, rtol=0.08)
    assert np.abs((ours.mean - exact.mean) / exact.std).max() < 0.08


@pytest.mark.filterwarnings("ignore:.*outside the domain")
def test_joint_draws_have_the_exact_covariance_inside_and_outside(given):
    X = np.column_stack([[0.5, 0.9, 1.2, 1.3, 2.5, -1], np.full((6, 2), 0.5)])
    ours, exact = (np.corrcoef(each.sample(X, 4000, seed=0).T) for each in given)
    np.testing.assert_allclose(ours, exact, atol=0.1)


def test_a_new_reading_adds_the_noise(posterior):
    plain, noisy = (posterior.predict(points(20), noise=noise).std for noise in (False, True))
    np.testing.assert_allclose(noisy**2 - plain**2, posterior.noise_variance, rtol=0.25)


@pytest.mark.filterwarnings("ignore:.*outside the domain")
def test_copies_predict_the_same(posterior, tmp_path):
    X = 1.2 * points(10)
    posterior.save(tmp_path / "model.cgp")
    for copy in (cgp.load(tmp_path / "model.cgp"), pickle.loads(pickle.dumps(posterior))):
        np.testing.assert_array_equal(
            copy.predict(X, noise=True).interval(), posterior.predict(X, noise=True).interval()
        )
        np.testing.assert_array_equal(copy.mode(X), posterior.mode(X))
        assert all(everywhere(copy))


def test_a_wrong_sign_is_reported_and_no_other_rule():
    with pytest.warns(cgp.ConstraintWarning, match=r"D\[x1\] f <= 0"):
        posterior = fitted(
            ["D[x0] f >= 0", "D[x1] f <= 0", "D[x2] f >= 0"], cgp.Additive(cgp.RBF()), *measured(inputs=3)
        )
    assert list(posterior.report().conflicts) == ["D[x1] f <= 0"]
    assert posterior.sample(points(50, 3), 100, "D[x1] f", seed=0).max() <= 1e-9


def test_terms_that_share_an_input_keep_its_slope_together():
    X, y = measured(40, 0.05, 3, lambda X: X[:, 0] * X[:, 1] + X[:, 0] * (1 - X[:, 2]))
    kernel = cgp.Additive(cgp.RBF(1, 1.5), groups=[[0, 1], [0, 2]])
    posterior = fitted(["0 <= D[x0] f <= 2", "D[x2] f <= 0 for x0 >= 0.2"], kernel, X, y)
    slopes = posterior.sample(points(400, 3), 128, "D[x0] f", seed=0)
    assert all(everywhere(posterior))
    assert slopes.min() >= -1e-9
    assert slopes.max() <= 2 + 1e-9
    assert np.std(posterior.predict(X).mean - y) < 0.06


def test_moving_the_terms_keeps_the_fit_where_inputs_go_together():
    rng = np.random.default_rng(0)
    X = 0.95 * rng.random((40, 1)) + 0.05 * rng.random((40, INPUTS))
    y = X[:, 0] + 0.02 * rng.standard_normal(40)
    posterior = fitted(RISING, cgp.Additive(cgp.Matern52(1, 2)), X, y, noise_variance=0.02**2)
    # The terms are far from known, so moving each by itself would tilt their sum by several times the noise.
    assert posterior.unconstrained().predict(X[:1], "D[x5] f").std > 0.1
    assert np.std(posterior.predict(X).mean - X[:, 0]) < 0.015


def test_a_bound_and_a_value_are_imposed_at_points_beside_the_slopes():
    X, y = measured(30, inputs=3)
    rules = [*RISING[:3], "f <= 3.15", "f(0, 0, 0) == 0"]
    posterior = fitted(rules, cgp.Additive(cgp.Matern52(2, 1)), X, y)
    corners = np.array([[0.0] * 3, [1.0] * 3])
    lowest, highest = posterior.sample(corners, 128, seed=0).T
    assert everywhere(posterior) == [True, True, True, False, False]
    assert posterior.unconstrained().exceedance_probability(corners[1:], 3.15) > 0.2
    assert highest.max() < 3.155
    assert np.abs(lowest).max() < 0.01


def test_a_mixed_derivative_that_no_term_has_is_zero():
    X, y = measured(10, inputs=3)
    with pytest.raises(cgp.InputError, match="one group"):
        fitted("D[x0,x1] f >= 1", cgp.Additive(cgp.RBF(1, 1)), X, y)


def test_shares_rise_everywhere_under_their_link():
    X, rng = points(60, 3), np.random.default_rng(0)
    risk = 1 / (1 + np.exp(2 - 4 * X[:, 0]))
    model = cgp.GP([*RISING[:3], "f <= 0.85"], cgp.Additive(cgp.RBF(4, 1)), [(0, 1)] * 3, noise="binomial")
    posterior = model.fit(X, rng.binomial(20, risk) / 20, trials=20, seed=0, draws=128, method="projection")
    step = np.array([1e-6, 0, 0])
    slopes = (posterior.predict(X + step).mean - posterior.predict(X - step).mean) / 2e-6
    assert everywhere(posterior) == [True, True, True, False]
    assert posterior.sample(X, 128, "D[x2] f", seed=0).min() >= -1e-9
    assert posterior.sample(np.ones((1, 3)), 128, seed=0).max() < 0.851
    assert np.abs(posterior.predict(X).mean - risk).mean() < 0.04
    np.testing.assert_allclose(posterior.predict(X, "D[x0] f").mean, slopes, rtol=1e-5, atol=1e-8)


def test_shapes_that_leave_a_term_no_room_are_named():
    with pytest.raises(cgp.InputError, match=r"'0 <= D\[x0\] f <= 1' and 'D\[x0,x0\] f >= 5'"):
        fitted(["0 <= D[x0] f <= 1", "D[x0,x0] f >= 5"], cgp.Additive(cgp.RBF(1, 1)), *measured(10, inputs=3))


@pytest.mark.parametrize(
    ("kernel", "rules", "keywords", "what"),
    [
        (None, 0, {}, "kernel parameters"),
        ("Additive(Matern52)", 0, {"hyperparameters": "mle"}, "additive terms"),
        ("Additive(Matern52)", 34, {"method": "truncation"}, "constraints at points"),
    ],
)
def test_a_fit_in_many_inputs_that_would_not_end_is_refused(kernel, rules, keywords, what):
    model = cgp.GP([f"f >= -{bound}" for bound in range(rules)], kernel)
    with pytest.raises(cgp.InputError, match=f"Too many {what}.*Additive"):
        model.fit(*measured(10, inputs=300), **keywords)
