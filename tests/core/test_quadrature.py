"""Integrals with sharp weights, means and paths, against SciPy's quadrature told where the features are."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special

import cgp
from cgp.language.scope import Scope
from cgp.language.statements import read_formula, read_operator
from cgp.operators.stencil import expand_one

LENGTH, CENTRE = 0.2, 0.45


def hat(x, centre, width):
    return np.maximum(0, 1 - abs(x - centre) / width) / width


def wave(x):
    """The covariance of f(x) with f(CENTRE): a function that the kernel's nodes must integrate."""
    return np.exp(-(((x - CENTRE) / LENGTH) ** 2) / 2)


def stencil(text, points=((0.0,),), spacing=LENGTH / 2, **symbols):
    points = np.array(points, dtype=float)
    scope = Scope(tuple(f"x{i}" for i in range(points.shape[1])), symbols=symbols)
    return expand_one(read_operator(text, scope).operator, points, np.full(points.shape[1], spacing))


def of_wave(rule):
    result = np.zeros(rule.size)
    for tap in rule.taps:
        result[tap.rows] += np.sum(tap.weights * wave(tap.nodes).prod(axis=-1), axis=1)
    return result


def quad(function, *breaks):
    return sum(integrate.quad(function, *ends, limit=500)[0] for ends in itertools.pairwise(breaks))


@pytest.mark.parametrize(
    ("text", "weight", "breaks"),
    [
        ("max(0, 1-abs(x-0.5)/0.04)/0.04", lambda x: hat(x, 0.5, 0.04), [0.46, 0.5, 0.54]),
        ("1 + max(0, 1-abs(x-0.317)/1e-6)/1e-6", lambda x: 1 + hat(x, 0.317, 1e-6), [0.316999, 0.317, 0.317001]),
        ("max(0, 1e4 - 1e12*(x-0.61)^2)", lambda x: max(0, 1e4 - 1e12 * (x - 0.61) ** 2), [0.6099, 0.6101]),
        ("x + 1e4*exp(-((x-0.3)/1e-4)^2)", lambda x: x + 1e4 * np.exp(-(((x - 0.3) / 1e-4) ** 2)), [0.299, 0.301]),
        ("1e5*2^(-((x-0.002)/1e-5)^2)", lambda x: 1e5 * 2 ** -(((x - 0.002) / 1e-5) ** 2), [0.0019, 0.0021]),
        ("1e3/(1 + 1e8*(x-0.7)^2)", lambda x: 1e3 / (1 + 1e8 * (x - 0.7) ** 2), [0.69, 0.7, 0.71]),
        ("(sign(x-0.41) - sign(x-0.4101))*1e4", lambda x: 2e4 * (0.41 < x < 0.4101), [0.41, 0.4101]),
        ("min(x, 0.3, 1-x)", lambda x: min(x, 0.3, 1 - x), [0.3, 0.7]),
        ("sin(60*x) + 0.1", lambda x: np.sin(60 * x) + 0.1, []),
        ("1/sqrt(x) + 1/sqrt(1-x)", lambda x: x**-0.5 + (1 - x) ** -0.5, [0.5]),
        ("1 + b(x)", lambda x: 1 + hat(x, 0.37, 0.002), [0.368, 0.37, 0.372]),
        ("b(x)", lambda x: hat(x, 0.37, 0.002), [0.368, 0.37, 0.372]),
    ],
)
def test_sharp_weights_are_integrated_on_few_nodes(text, weight, breaks):
    rule = stencil(f"Int[x=0..1](({text}) * f)", b=lambda X: hat(X[:, 0], 0.37, 0.002))
    assert of_wave(rule)[0] == pytest.approx(quad(lambda x: weight(x) * wave(x), 0, *breaks, 1), rel=1e-6)
    assert sum(tap.weights.size for tap in rule.taps) < 120
    assert not rule.coarse


def test_each_point_gets_its_own_rule_for_a_running_integral():
    ends = [0.0, 0.2, 0.48, 0.52, 1.0, 0.48]
    rule = stencil("Int[x=0..x](max(0, 1-abs(x-0.5)/0.04)/0.04 * f)", np.c_[ends])
    exact = [quad(lambda x: hat(x, 0.5, 0.04) * wave(x), *np.minimum([0.46, 0.5, 0.54], end)) for end in ends]
    np.testing.assert_allclose(of_wave(rule), exact, atol=1e-8)


def test_sharp_weights_in_two_inputs():
    both = stencil("Int[x0=0..1, x1=0..1](max(0, 1-abs(x0-0.3)/1e-3) * exp(-((x1-0.6)/1e-3)^2) * f)", [[0, 0]])
    first = quad(lambda x: 1e-3 * hat(x, 0.3, 1e-3) * wave(x), 0.299, 0.3, 0.301)
    second = quad(lambda x: np.exp(-(((x - 0.6) / 1e-3) ** 2)) * wave(x), 0.59, 0.61)
    disc = stencil(f"Int[x0=0..1, x1=0..1](max(0, 1e-4 - (x0-{CENTRE})^2 - (x1-{CENTRE})^2) * f)", [[0, 0]])
    radial = quad(lambda r: 2 * np.pi * r * (1e-4 - r**2) * wave(CENTRE + r), 0, 0.01)
    assert of_wave(both)[0] == pytest.approx(first * second, rel=1e-6)
    assert of_wave(disc)[0] == pytest.approx(radial, rel=1e-4)
    assert not both.coarse
    assert not disc.coarse


def test_curved_limits():
    rule = stencil("Int[x0=-0.3..0.3, x1=-sqrt(0.09 - x0^2)..sqrt(0.09 - x0^2)] f(x0 + 0.45, x1 + 0.45)", [[0, 0]])
    assert of_wave(rule)[0] == pytest.approx(2 * np.pi * LENGTH**2 * (1 - wave(CENTRE + 0.3)), rel=1e-6)
    assert not rule.coarse


@pytest.mark.parametrize(
    ("path", "function"), [("abs(x - 0.3)", lambda x: abs(x - 0.3)), ("sin(50*x)", lambda x: np.sin(50 * x))]
)
def test_curved_paths_are_followed(path, function):
    exact = quad(lambda x: wave(function(x)), 0, 0.3, 1)
    assert of_wave(stencil(f"Int[x=0..1] f({path})"))[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("weight", ["sin(1e6*x)", "b(x)"])
def test_what_cannot_be_resolved_is_marked_coarse(weight):
    assert stencil(f"Int[x=0..1]({weight} * f)", b=lambda X: hat(X[:, 0], 0.123, 1e-9)).coarse


@pytest.mark.parametrize("power", [0.2, 0.5, 0.9, 0.99])
def test_a_fractional_integral_is_right(power):
    ends = [1e-3, 0.3, 1]
    rule = stencil(f"Int[s=0..x](f(s)/(x - s)^{power})", np.c_[[0, *ends]])
    exact = [integrate.quad(wave, 0, end, weight="alg", wvar=(0, -power))[0] for end in ends]
    np.testing.assert_allclose(of_wave(rule), [0, *exact], rtol=2e-5)
    assert not rule.coarse


def test_abel_and_a_pole_within_the_range():
    offsets = np.array([0, 0.01, 0.5, 0.999, 1])
    rule = stencil("Int[r=x..1](2*r*f(r)/sqrt(r^2 - x^2))", np.c_[offsets])
    chords = [2 * quad(lambda z, x=x: wave(np.hypot(x, z)), 0, np.sqrt(1 - x**2)) for x in offsets]
    np.testing.assert_allclose(of_wave(rule), chords, rtol=1e-5)
    sides = [((0, 0.3), (0, -0.8)), ((0.3, 1), (-0.8, 0))]
    exact = sum(integrate.quad(wave, *ends, weight="alg", wvar=powers)[0] for ends, powers in sides)
    assert of_wave(stencil("Int[s=0..1](f(s)/abs(x - s)^0.8)", [[0.3]]))[0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "Int[x=0..1](f/x)",
        "Int[s=0..x](f(s)/(x - s)^1.5)",
        "D[x] Int[s=0..x](f(s)/sqrt(x - s))",
        "Int[s=0..x, r=0..1](f(s*r)/(x - s)^0.9)",
        "Int[s=0..x](f(s)*log(x - s)/(x - s)^0.9)",
    ],
)
def test_a_pole_that_cannot_be_integrated_is_refused(text):
    with pytest.raises(cgp.InputError, match="pole"):
        stencil(text, [[0.5]])


def test_a_narrow_average_of_a_fit():
    x = np.linspace(0, 1, 9)
    posterior = cgp.GP(kernel=cgp.RBF(1.0, 1.0), noise_variance=1e-10, mean=1.5).fit(x, 1 + x, seed=0)
    average = posterior.predict([0], of="Int[x0=0..1](max(0, 1-abs(x0-0.5)/0.04)/0.04*f)")
    assert average.mean[0] == pytest.approx(1.5, abs=1e-4)


def test_the_mean_is_integrated_at_its_own_scale():
    x = np.linspace(0, 1, 9)
    gp = cgp.GP(kernel=cgp.RBF(1.0, 1.0), noise_variance=1e-10, mean="10*exp(-((x0-0.5)/0.02)^2)")
    posterior = gp.fit(x, x + 10 * np.exp(-(((x - 0.5) / 0.02) ** 2)), seed=0)
    running = x**2 / 2 + 0.1 * math.sqrt(math.pi) * (1 + special.erf((x - 0.5) / 0.02))
    np.testing.assert_allclose(posterior.predict(x, of="Int[x0=0..x0] f").mean, running, atol=1e-4)
    assert posterior.predict([0], of="Int[x0=0..1] f").mean[0] == pytest.approx(0.8545, abs=1e-4)


def test_a_mean_that_cannot_be_resolved_warns():
    with pytest.warns(cgp.ConstraintWarning, match="quadrature"):
        stencil("Int[x=0..1] f").of_formula(read_formula("sin(1e6*x)", Scope(("x0",))))
