import numpy as np
import pytest
from scipy import integrate

import cgp
from cgp.testing import check_kernel

cgp_kernels = pytest.importorskip("cgp_kernels")
Linear, Periodic = cgp_kernels.Linear, cgp_kernels.Periodic
Polynomial, RationalQuadratic = cgp_kernels.Polynomial, cgp_kernels.RationalQuadratic


def periodic(k, x, z):
    return k.variance * np.exp(-2 * np.sum(np.sin(np.pi * (x - z) / k.period) ** 2) / k.lengthscale**2)


def rational(k, x, z):
    return k.variance * (1 + np.sum(((x - z) / k.lengthscale) ** 2) / (2 * k.alpha)) ** -k.alpha


def polynomial(k, x, z):
    return k.variance * (1 + np.sum((x - k.centre) * (z - k.centre) / k.lengthscale**2)) ** getattr(k, "degree", 1)


@pytest.mark.parametrize(
    ("kernel", "reference"),
    [
        ("Periodic", periodic),
        ("RationalQuadratic", rational),
        (RationalQuadratic(alpha=0.01, lengthscale=[1000, 0.001]), rational),
        ("Linear", polynomial),
        ("Polynomial", polynomial),
        (Polynomial(degree=5, centre=1e4), polynomial),
    ],
)
def test_passes_the_check(kernel, reference):
    check_kernel(kernel, reference=reference)


def test_a_sum_of_products_passes_the_check():
    check_kernel(Periodic() * cgp.Matern32() + Linear())


def test_a_period_is_recovered_and_carries_the_forecast():
    def truth(x):
        return np.exp(np.sin(2 * np.pi * x / 1.3))

    rng, later = np.random.default_rng(0), np.linspace(12, 15, 30)
    x = rng.uniform(0, 10, 35)
    y = truth(x) + 0.05 * rng.standard_normal(35)
    fitted, control = (cgp.GP(kernel=name).fit(x, y, seed=0, hyperparameters="mle") for name in ("Periodic", "RBF"))
    assert fitted.kernel.period == pytest.approx([1.3], rel=0.005)
    assert np.abs(fitted.predict(later).mean - truth(later)).max() < 0.15
    assert np.abs(control.predict(later).mean - truth(later)).max() > 1


def test_a_season_on_a_trend_is_found_at_any_units_and_offsets():
    rng, new = np.random.default_rng(1), np.arange(11.0)
    x = rng.integers(640, size=30) / 64  # still exact when moved to 1e13
    y = np.sin(2 * np.pi * x / 2.3) + 0.5 * x + 0.05 * rng.standard_normal(30)
    gp = cgp.GP(kernel=Periodic() + Linear())
    plain = gp.fit(x, y, seed=0, hyperparameters="mle")
    moved = gp.fit(1e13 + 1024 * x, 1e-6 * y + 3, seed=0, hyperparameters="mle")
    assert moved.kernel.first.period == pytest.approx([1024 * 2.3], rel=0.01)
    slopes = 1024e6 * moved.predict(1e13 + 1024 * new, of="D[x0] f").mean
    assert slopes == pytest.approx(plain.predict(new, of="D[x0] f").mean, abs=1e-3)
    assert slopes == pytest.approx(2 * np.pi / 2.3 * np.cos(2 * np.pi * new / 2.3) + 0.5, abs=0.25)


def test_high_derivatives_are_exact_far_from_the_origin():
    x = np.array([0.0, 0.125, 0.75])
    near, far = (
        cgp.covariance(Polynomial(1, 0.7, centre, degree=3) * Periodic(1, 1, 1.3), *[x + centre] * 2, "D[x0,x0] f")
        for centre in (0, 1e13)
    )
    assert far == pytest.approx(near, rel=1e-12)


@pytest.mark.parametrize(("kernel", "coefficients"), [(Linear(), [2, -1]), (Polynomial(degree=3), [1, 0, -2, 0.5])])
def test_a_polynomial_is_extrapolated_with_its_slope_and_integral(kernel, coefficients):
    truth, x = np.poly1d(coefficients), np.linspace(-1, 2, 12)
    posterior = cgp.GP(kernel=kernel, noise_variance=1e-8).fit(x, truth(x), seed=0, hyperparameters="mle")
    for text, expected in {"f": truth, "D[x0] f": truth.deriv(), "Int[x0=0..x0] f": truth.integ()}.items():
        assert posterior.predict([4.0], of=text).mean == pytest.approx([expected(4)], rel=1e-3)


@pytest.mark.parametrize(
    ("kernel", "reference"), [(Periodic(2, 0.3, 0.4), periodic), (RationalQuadratic(2, 0.1, 0.05), rational)]
)
def test_an_integral_over_many_lengthscales_is_accurate(kernel, reference):
    expected = integrate.quad(lambda x: reference(kernel, np.array([x]), 0.7), 0, 2, limit=500)[0]
    assert cgp.covariance(kernel, [0], [0.7], "Int[x0=0..2] f")[0, 0] == pytest.approx(expected, rel=1e-6)


def test_along_ignores_the_other_inputs():
    X = np.random.default_rng(0).random((5, 2))
    expected = cgp.covariance(Periodic(1, 1, 0.3), X[:, 1], X[:, 1]) * (1 + np.outer(X[:, 0], X[:, 0]))
    assert cgp.covariance(Periodic(1, 1, 0.3, along=1) * Linear(1, 1, 0, along=0), X, X) == pytest.approx(expected)


def test_settings_survive_a_model_file(tmp_path):
    X = np.random.default_rng(0).random((10, 2))
    kernel = Polynomial(degree=3, along=[0]) * Periodic(period=0.5, along=1) + RationalQuadratic()
    posterior = cgp.GP(kernel=kernel).fit(X, X[:, 0] ** 3, seed=0, hyperparameters="mle")
    posterior.save(tmp_path / "model.cgp")
    reopened = cgp.load(tmp_path / "model.cgp")
    assert reopened.kernel == posterior.kernel
    assert reopened.predict(X / 2).mean == pytest.approx(posterior.predict(X / 2).mean)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Polynomial(degree=0), "degree must be a whole number"),
        (lambda: Polynomial(degree=2.5), "degree must be a whole number"),
        (lambda: Periodic(period=-1), "period must be positive"),
        (lambda: Periodic(along="time"), "along must be the position"),
        (lambda: cgp.covariance(Linear(along=1), [0], [0]), "there are 1 input"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(cgp.CGPError, match=message):
        make()


def test_extreme_parameters_overflow_without_an_accident():
    assert cgp.covariance(Periodic(period=1e308), [0], [1]) == 1
    assert cgp.covariance(Periodic(variance=1e308), [0], [0]) == 1e308
