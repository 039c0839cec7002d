import numpy as np
import pytest

import cgp
from cgp.testing import check_operator

pytest.importorskip("cgp_physics")


@pytest.mark.parametrize(
    ("name", "arguments", "inputs", "reference"),
    [
        ("Heat", "x0, 0.3", 3, lambda u, X: u(X, 0) - 0.3 * (u(X, 1, 1) + u(X, 2, 2))),
        ("Heat", "x0, 0.3, x2", 3, lambda u, X: u(X, 0) - 0.3 * u(X, 2, 2)),
        ("Heat", "time=x1, diffusivity=1 + x0", 2, lambda u, X: u(X, 1) - (1 + X[:, 0]) * u(X, 0, 0) - u(X, 0)),
        ("Wave", "x1, 2.5", 2, lambda u, X: u(X, 1, 1) - 6.25 * u(X, 0, 0)),
        ("Helmholtz", "3", 2, lambda u, X: u(X, 0, 0) + u(X, 1, 1) + 9 * u(X)),
        ("Helmholtz", "3, x1", 2, lambda u, X: u(X, 1, 1) + 9 * u(X)),
        ("Advection", "x1, -0.5, x0", 3, lambda u, X: u(X, 1) - 0.5 * u(X, 0) + X[:, 0] * u(X, 2)),
    ],
)
def test_agrees_with_finite_differences(name, arguments, inputs, reference):
    check_operator(name, arguments, inputs=inputs, reference=reference)


def test_a_moving_average_has_its_closed_forms():
    known = {"x0": "x0", "x1 * x0**2": "x1 * (x0**2 + 0.6**2/12)", "sin(5*x0)": "sin(5*x0) * sin(1.5)/1.5"}
    check_operator("MovingAverage", "x0, 0.6", known=known)


def test_advection_carries_a_profile_to_times_without_data():
    x = np.linspace(-1, 1, 12)
    X, later = np.column_stack([x, 0 * x]), np.column_stack([x / 4 + 0.5, 0 * x + 1])
    gp = cgp.GP("Advection[x1, 0.5] f == 0", cgp.RBF(1, [0.5, 1]), [(-1, 1), (0, 1)], mean=0, noise_variance=1e-6)
    posterior, truth = gp.fit(X, np.sin(3 * x), seed=0), np.sin(3 * x / 4)
    assert posterior.predict(later).mean == pytest.approx(truth, abs=0.02)
    assert posterior.unconstrained().predict(later).mean != pytest.approx(truth, abs=0.3)


@pytest.mark.parametrize(
    ("text", "inputs", "message"),
    [
        ("Heat[x1] f", 2, r"Heat\[time, diffusivity"),
        ("Heat[0.1, x1] f", 2, "time must be the name of an input"),
        ("Heat[x1, -0.1] f", 2, "diffusivity must be positive"),
        ("Heat[x1, x0=0..1] f", 2, "diffusivity must be a finite number"),
        ("Heat[x0, 0.1] f", 1, "needs an input for space"),
        ("Wave[x1, 1, x1] f", 2, "only once"),
        ("Wave[x1, 1, x0, x0] f", 2, "only once"),
        ("Wave[x1, inf] f", 2, "speed must be a finite number"),
        ("Helmholtz[x0] f", 2, "wavenumber comes first"),
        ("Helmholtz[x0, 3] f", 2, "must be the name of an input"),
        ("Advection[x2, 1] f", 3, "needs 2 component"),
        ("MovingAverage[x0, 0] f", 1, "width must be positive"),
        ("MovingAverage[0.2, x0] f", 1, "must be the name of an input"),
    ],
)
def test_wrong_arguments_are_explained(text, inputs, message):
    X = np.zeros((1, inputs))
    with pytest.raises(cgp.CGPError, match=message):
        cgp.covariance(cgp.RBF(), X, X, text)


def test_divergence_and_curl_are_their_derivatives():
    X = np.random.default_rng(0).random((8, 2))
    gp = cgp.GP(kernel=cgp.RBF(1, 1), noise_variance=1e-4, outputs=["u", "v"])
    posterior = gp.fit({"x": X[:, 0], "y": X[:, 1]}, {"u": 5 + X.prod(axis=1), "v": np.sin(X[:, 0])})
    for text, meant in {
        "Div(u, v)": "D[x] u + D[y] v",
        "Div[y, x](u, x*v)": "D[y] u + v + x*D[x] v",
        "Curl(u + y^2, v)": "D[x] v - D[y] u - 2*y",
    }.items():
        np.testing.assert_allclose(posterior.predict(X, text).mean, posterior.predict(X, meant).mean)
    for text, words in {"Div(u)": "1 component", "Curl(u, v, u)": "two inputs", "D[x](u, v)": "one item"}.items():
        with pytest.raises(cgp.CGPError, match=words):
            posterior.predict(X, text)
