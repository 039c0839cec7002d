"""Covariance blocks against mpmath and closed forms."""

import itertools

import mpmath
import numpy as np
import pytest
import sympy
from scipy import special

import cgp
from cgp.kernels import blocks
from cgp.language.scope import Scope
from cgp.language.statements import read_operator
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import expand, expand_one


def matern(*coefficients):
    def profile(r):
        s = mpmath.sqrt(2 * len(coefficients) - 1) * r
        return sum(mpmath.mpf(1) / c * s**power for power, c in enumerate(coefficients)) * mpmath.exp(-s)

    return profile


PROFILES = {
    cgp.RBF: lambda r: mpmath.exp(-(r**2) / 2),
    cgp.Matern32: matern(1, 1),
    cgp.Matern52: matern(1, 1, 3),
    cgp.Matern72: matern(1, 1, 2.5, 15),
}
LENGTHS = [0.7, 1.9]


def text(order):
    inputs = ["x0"] * order[0] + ["x1"] * order[1]
    return f"D[{','.join(inputs)}] f" if inputs else "f"


def reference(profile, step, left, right):
    def kernel(a, b):
        return profile(mpmath.hypot(a / LENGTHS[0], b / LENGTHS[1]))

    with mpmath.workdps(150):
        orders = [a + b for a, b in zip(left, right, strict=True)]
        point = [mpmath.mpf(float(value)) for value in step]
        return float((-1) ** sum(right) * mpmath.diff(kernel, point, orders, h=mpmath.mpf("1e-18")))


def check_against_mpmath(kernel, profile, smoothness):
    orders = [order for order in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (1, 2), (3, 0)] if sum(order) <= smoothness]
    steps = np.outer([0, 1e-300, 1e-12, 1e-8, 1e-6, 1e-3, 0.3, 2, 15], [0.6, -0.8])
    for left, right in itertools.combinations_with_replacement(orders, 2):
        scale = np.sqrt(np.prod([reference(profile, [0, 0], order, order) for order in (left, right)]))
        block = cgp.covariance(kernel, steps, [[0, 0]], text(left), text(right))[:, 0]
        np.testing.assert_allclose(block, [reference(profile, step, left, right) for step in steps], 0, 1e-9 * scale)


@pytest.mark.parametrize("family", PROFILES)
def test_blocks_match_mpmath_from_distance_zero_up(family):
    check_against_mpmath(family(1.0, LENGTHS), PROFILES[family], family().smoothness)


def test_sums_and_products_match_mpmath():
    kernel = cgp.RBF(2.0, LENGTHS) * cgp.Matern52(1.5, LENGTHS) + cgp.Matern72(0.5, LENGTHS)
    check_against_mpmath(
        kernel, lambda r: 3 * PROFILES[cgp.RBF](r) * PROFILES[cgp.Matern52](r) + PROFILES[cgp.Matern72](r) / 2, 2
    )


def test_inputs_far_from_zero_lose_nothing():
    x, kernel = np.array([0.0, 0.25, 1.5]), cgp.Matern52(1.0, 0.7)
    near, far = (cgp.covariance(kernel, x + shift, x + shift, "D[x0] f", "D[x0,x0] f") for shift in (0, 1e13))
    np.testing.assert_allclose(far, near, atol=1e-12)


@pytest.mark.parametrize("length", [3, 0.3, 0.03, 0.003])
def test_integrals_stay_accurate_at_short_lengthscales(length):
    x, kernel, whole = np.linspace(0, 1, 23), cgp.RBF(1.0, length), "Int[x0=0..1] f"
    root = np.sqrt(2) * length
    single = root * np.sqrt(np.pi) / 2 * (special.erf((x[:, None] - x) / root) + special.erf(x / root))
    double = root * np.sqrt(np.pi) * special.erf(1 / root) + root**2 * np.expm1(-1 / root**2)
    np.testing.assert_allclose(cgp.covariance(kernel, x, x, "Int[x0=0..x0] f"), single, 0, 1e-6 * single.max())
    np.testing.assert_allclose(cgp.covariance(kernel, [0], [0], whole, whole), double, 1e-6)


def test_a_quadrature_that_is_too_coarse_warns():
    with pytest.warns(cgp.ConstraintWarning, match="quadrature"):
        cgp.covariance(cgp.RBF(1.0, 1e-3), [[0, 0]], [[0, 0]], "Int[x0=0..1, x1=0..1] f")


def test_an_integral_gives_back_the_derivative_that_it_takes():
    x, kernel = np.linspace(0, 1, 4), cgp.Matern32(1.0, 0.5)
    np.testing.assert_allclose(
        cgp.covariance(kernel, x, x, "D[x0,x0] Int[x0=0..x0] f"), cgp.covariance(kernel, x, x, "D[x0] f")
    )


@pytest.mark.parametrize(
    ("kernel", "order", "advice"),
    [(cgp.Matern32(), 2, "Matern52"), (cgp.RBF() * cgp.Matern52(), 3, "Matern72"), (cgp.Matern72(), 4, "RBF")],
)
def test_a_kernel_that_is_too_rough_is_refused(kernel, order, advice):
    with pytest.raises(cgp.CGPError, match=f"too rough.*Use {advice}"):
        cgp.GP(f"{text((order, 0))} >= 0", kernel).fit([0, 1], [0, 1])


@pytest.mark.parametrize(("order", "family"), [(0, cgp.Matern52), (1, cgp.Matern52), (2, cgp.Matern72), (3, cgp.RBF)])
def test_the_default_kernel_has_a_derivative_to_spare(order, family):
    constraint = cgp.Constraint(f"{text((order, 0))} >= 0", at=[])
    assert type(cgp.GP(constraint).fit([0, 1, 2], [0, 1, 4], hyperparameters="mle").kernel) is family


@pytest.mark.parametrize(
    "arguments", [{"variance": -1}, {"lengthscale": [1, 0]}, {"variance": [1, 2]}, {"variance": "a"}]
)
def test_bad_parameters_are_refused(arguments):
    with pytest.raises(cgp.CGPError, match=next(iter(arguments))):
        cgp.RBF(**arguments)


class Spherical(cgp.RadialKernel):
    def profile(self, r):
        return sympy.jn(0, r)


class Whittle(cgp.RadialKernel):
    smoothness = 0

    def profile(self, r):
        return r * sympy.besselk(1, r)


class Scaled(cgp.RadialKernel):
    def profile(self, r):
        return sympy.sinc(r) * sympy.erfi(1) / sympy.gamma(1 + r**2)


@pytest.mark.parametrize(
    ("family", "profile"),
    [
        (Spherical, mpmath.sinc),
        (Whittle, lambda r: r * mpmath.besselk(1, r) if r else 1),
        (Scaled, lambda r: mpmath.sinc(r) * mpmath.erfi(1) / mpmath.gamma(1 + r**2)),
    ],
)
def test_special_functions_mean_what_sympy_means(family, profile):
    np.testing.assert_allclose(cgp.covariance(family(), [0], [0, 2])[0], [float(profile(r)) for r in (0, 2)])


def test_derivatives_of_special_functions():
    assert cgp.covariance(Spherical(), [2], [0], "D[x0] f") == pytest.approx(float(mpmath.diff(mpmath.sinc, 2)))
    stencil = expand_one(LinearOperator.identity(1), np.array([[0.0], [2.0]]), np.ones(1))
    gradient = blocks.block_gradient(Whittle(1.0, 1.0), stencil, np.ones((2, 2)))
    np.testing.assert_allclose(gradient, [2 + 4 * special.k1(2), 8 * special.k0(2)])


def test_a_symmetric_block_and_its_gradient_agree_with_the_general_one():
    rng, scope = np.random.default_rng(0), Scope(("x0", "x1"))
    operators = [read_operator(text, scope).operator for text in ("f", "x0*D[x1] f - f", "Int[x0=0..x0] f")]
    sites = rng.choice(3, 300, p=[0.6, 0.35, 0.05]), rng.random((300, 2))
    stencil, twin = (expand(operators, *sites, np.full(2, 0.1)) for _ in range(2))
    values, weights = np.array([2.0, 0.5, 0.8]), rng.standard_normal((300, 300))

    def general(values):
        return blocks.block(cgp.Matern52(values[0], values[1:]), stencil, twin)

    kernel = cgp.Matern52(values[0], values[1:])
    np.testing.assert_allclose(blocks.block(kernel, stencil, stencil), general(values), atol=1e-12)
    np.testing.assert_allclose(blocks.variances(kernel, stencil), general(values).diagonal(), atol=1e-12)
    slopes = [np.sum(weights * (general(values + step) - general(values - step))) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(blocks.block_gradient(kernel, stencil, weights), slopes, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "rows"), [("Int[x0=0..x0,x1=0..x1,x2=0..x2] f", 1000), ("Int[x0=0..x0] " * 6 + "f", 20_000)]
)
def test_costly_integrals_are_refused_before_the_work(text, rows):
    points = np.ones((rows, 3))
    with pytest.raises(cgp.InputError, match=r"Too many.*integrals.*fewer"):
        blocks.variances(
            cgp.RBF(1.0, 0.3),
            expand_one(read_operator(text, Scope(("x0", "x1", "x2"))).operator, points, np.full(3, 0.15)),
        )


def test_a_total_asked_at_many_points_costs_one_variance():
    total = read_operator("Int[x0=0..1, x1=0..1] f", Scope(("x0", "x1"))).operator
    stencil = expand_one(total, np.random.default_rng(0).random((1000, 2)), np.full(2, 0.05))
    root = np.sqrt(2) * 0.1
    single = root * np.sqrt(np.pi) * special.erf(1 / root) + root**2 * np.expm1(-1 / root**2)
    np.testing.assert_allclose(blocks.variances(cgp.RBF(1.0, 0.1), stencil), np.full(1000, single**2), rtol=1e-6)
