"""Constraints on curves, surfaces and slivers."""

import numpy as np
import pytest

import cgp

T = np.linspace(0.01, 0.99, 37)
X = np.random.default_rng(0).random((12, 3))
CURVES = {
    "x0 == x1": np.column_stack([T, T]),
    "x0^2 + x1^2 == 1": np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)]),
    "abs(x0 - x1) <= 1e-6": np.column_stack([T, T]),
    "(x0 - x1^2)^2 <= 0": np.column_stack([T**2, T]),
    "x0 == x1, 1e6 * (x0 + x2) == 1e6": np.column_stack([T, T, 1 - T]),
}


def fit(text, inputs, **keywords):
    kernel = cgp.RBF(1.0, 0.4)
    gp = cgp.GP(text, kernel, [(0, 1)] * inputs, mean=-1, noise_variance=1.0)
    return gp.fit(X[:, :inputs], np.full(12, -0.5), seed=0, **keywords)


@pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
@pytest.mark.parametrize(("region", "curve"), CURVES.items())
def test_an_equation_holds_along_its_curve_and_only_there(region, curve):
    posterior = fit(f"f == 0 for {region}", curve.shape[1])
    along = posterior.predict(curve)
    assert np.hypot(along.mean, along.std).max() < 1e-3
    assert posterior.report().constraints[0].residual < 1e-3
    assert posterior.predict(X[:, : curve.shape[1]]).std.max() > 0.3


@pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
@pytest.mark.parametrize("region", list(CURVES)[:2])
def test_an_inequality_holds_along_its_curve(region):
    posterior = fit(f"f >= 0 for {region}", 2, p_target=0.95, draws=1000)
    assert np.mean(posterior.sample(CURVES[region], 2000, seed=0) < -1e-3, axis=0).max() < 0.07
    assert posterior.report().constraints[0].unseen_probability > 0.9


def test_too_few_points_on_a_curve_leave_a_residual():
    with pytest.warns(cgp.ConstraintWarning, match="residual"):
        assert not fit("f == 0 for x0 == x1", 2, max_points=2).report().converged


def test_a_curve_outside_the_domain_is_refused():
    with pytest.raises(cgp.CGPError, match="is empty"):
        fit("f == 0 for x0^2 + x1^2 == 3", 2)


def test_a_region_without_check_points_is_no_pass():
    """Only two corners are ever found on this line."""
    with pytest.warns(cgp.ConstraintWarning):
        assert not fit("f == 0 for sign(x0 + x1 - 1) == 0", 2).report().converged
