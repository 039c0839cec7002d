"""cgp.testing passes the built-ins, and rejects wrong plugins for the right reason."""

import itertools
import math

import attrs
import numpy as np
import pytest
import sympy

import cgp
from cgp import registry
from cgp.testing import check_kernel, check_operator, check_sampler, check_search

CHECKS = {"kernel": check_kernel, "sampler": check_sampler, "search": check_search}
BUILT_INS = [
    (entry.kind, entry.name)
    for entry in registry.installed().entries
    if entry.package == registry.DISTRIBUTION and entry.kind in CHECKS
]


def assert_rejected(fault, check, *arguments, **options):
    with pytest.raises(AssertionError, match=fault) as error:
        check(*arguments, **options)
    assert isinstance(error.value, cgp.CGPError)


@pytest.mark.parametrize(("kind", "name"), BUILT_INS)
def test_built_ins_pass(kind, name):
    CHECKS[kind](name)


def test_built_in_operators_pass():
    check_operator("D", "x0, x1", reference=lambda u, X: u(X, 0, 1))
    check_operator("Lap", reference=lambda u, X: u(X, 0, 0) + u(X, 1, 1), known={"exp(x0) * sin(x1)": "0"})
    check_operator("Int", "x0=0..x1", known={"cos(x0)": "sin(x1)"})


def written(formula, kind="length"):
    """The kernel variance · formula(x, z, lengthscale) along the first input."""

    @attrs.frozen
    class Written(cgp.ExpressionKernel):
        variance: object = cgp.parameter("variance")
        lengthscale: object = cgp.parameter(kind)

        def expression(self, x, z, variance, length):
            return variance * formula(x[0], z[0], length[0] if kind == "length" else length)

    return Written


def bell(x, z, length):
    return sympy.exp(-(((x - z) / length) ** 2))


class WrongSign(cgp.RBF):
    def derivative(self, xa, xb, left, right):
        return super().derivative(xa, xb, left, right) * (-1) ** sum(right)


class WrongGradient(cgp.RBF):
    def gradient(self, *arguments):
        return super().gradient(*arguments) * [1, 1.01]


class WrongShape(cgp.RBF):
    def derivative(self, *arguments):
        return super().derivative(*arguments).ravel()


class FewNodes(cgp.Matern32):
    nodes_per_lengthscale = 0.01


class Undecorated(cgp.RBF):
    alpha: object = cgp.parameter("shape")


def overclaiming(kernel, smoothness):
    return type("Overclaiming", (kernel,), {"smoothness": smoothness})


@pytest.mark.parametrize(
    ("kernel", "fault"),
    [
        (written(lambda x, z, length: bell(x + 0.1, z, length)), "not symmetric"),
        (written(lambda x, z, length: sympy.exp(-(((x - z) / length) ** 4))), "not positive definite"),
        (written(lambda x, z, length: sympy.sin(x - z) / (x - z)), "not finite"),
        (written(bell, kind="shape"), "depends on the units"),
        (written(lambda x, z, length: x * z / length**2), "depends on the units or offsets"),
        (WrongSign, "transpose|finite differences"),
        (WrongGradient, "wrong gradient .* slot 1, a length"),
        (WrongShape, "returned the shape"),
        (FewNodes, "quadrature"),
        (Undecorated, "@attrs.frozen"),
        (overclaiming(cgp.Matern32, 2), "smoothness 2"),
        (overclaiming(cgp.Matern52, 3), "smoothness 3"),
        (overclaiming(cgp.Matern72, math.inf), "smoothness inf"),
        (dict, "must be a cgp.Kernel"),
    ],
)
def test_a_wrong_kernel_is_rejected(kernel, fault):
    assert_rejected(fault, check_kernel, kernel, inputs=1)


def test_a_kernel_is_compared_with_a_reference():
    def reference(factor):
        return lambda k, x, z: k.variance * np.exp(-factor * np.sum(((x - z) / k.lengthscale) ** 2))

    check_kernel("RBF", reference=reference(0.5))
    assert_rejected("'RBF' from constrained-gp differs from the reference", check_kernel, "RBF", reference=reference(1))


def test_the_check_of_units_can_be_waived():
    check_kernel(written(bell, kind="shape"), inputs=1, units=False)


def forgetful(f):
    return cgp.LinearOperator(f.inputs, f.terms[:1])


def drifting(counter):
    return lambda f: f * next(counter)


@pytest.mark.parametrize(
    ("operator", "options", "fault"),
    [
        (lambda f: cgp.LinearOperator.identity(2), {}, "not linear"),
        (forgetful, {}, "'forgetful' is not linear"),
        (lambda f: f * (1 + f.order), {}, "does not compose"),
        (lambda f: f * f, {}, "failed with"),
        (lambda f: 3, {}, "must return a cgp.LinearOperator"),
        (lambda f: f * sympy.log(f.inputs[0] - 2), {}, "not finite"),
        (drifting(itertools.count(1)), {}, "another result each time"),
        (lambda f: f.derivative(f.inputs[0]), {"reference": lambda u, X: u(X, 1)}, "differs from the reference"),
        (lambda f: f.derivative(f.inputs[0]), {"known": {"x0**2": "x0"}}, r"wrong for f = x0\*\*2"),
    ],
)
def test_a_wrong_operator_is_rejected(operator, options, fault):
    assert_rejected(fault, check_operator, operator, **options)


def exact(problem, n, rng):
    return problem.sample(n, "rejection", rng)


def untruncated(problem, n, rng):
    return rng.multivariate_normal(problem.mean, problem.cov, n)


def altered(cov):
    return lambda p, n, rng: exact(cgp.TruncatedNormal(p.mean, cov(p.cov), p.lower, p.upper), n, rng)


def unseeded(rng):
    return lambda problem, n, _: exact(problem, n, rng)


class WrongWeights:
    __call__ = staticmethod(exact)

    def weighted(self, problem, n, rng):
        points = exact(problem, n, rng)
        return cgp.Draws(points, weights=np.abs(points[:, 0]))


def test_a_plain_function_passes_as_a_sampler_for_any_seed():
    for seed in range(10):
        check_sampler(exact, draws=1000, seed=seed)


@pytest.mark.parametrize(
    ("sampler", "fault"),
    [
        (untruncated, "outside the box"),
        (lambda p, n, rng: exact(p, n, rng).T, "shape"),
        (lambda p, n, rng: np.clip(untruncated(p, n, rng), p.lower, p.upper), "wrong mean"),
        (altered(lambda cov: np.diag(cov.diagonal())), "wrong .* for a box in unequal units"),
        (altered(lambda cov: 1.3 * cov), "wrong mean"),
        (lambda p, n, rng: np.tile(exact(p, 1, rng), (n, 1)), "does not mix|wrong mean"),
        (lambda p, n, rng: cgp.Draws(np.resize(exact(p, 20, rng), (n, len(p.mean))), effective_size=n), "beyond the"),
        (lambda p, n, rng: cgp.Draws(exact(p, n, rng), log_probability=-1.0), "wrong log probability"),
        (unseeded(np.random.default_rng(0)), "different draws for the same seed"),
        (lambda p, n, rng: exact(p, n, 0), "same draws for different seeds"),
        (WrongWeights(), "in its method weighted"),
    ],
)
def test_a_wrong_sampler_is_rejected(sampler, fault):
    assert_rejected(fault, check_sampler, sampler)


def at_random(state, rng, count=20):
    return {each: rng.permutation(state.candidates(each))[:count] for each in state.constraints}


def with_its_own_stream(rng):
    return lambda state: {} if state.round else at_random(state, rng)


@pytest.mark.parametrize(
    ("search", "fault"),
    [
        (lambda state: {}, "does not raise"),
        (lambda state: {} if state.round else {0: [[17.0]]}, "does not raise"),
        (lambda state: at_random(state, state.rng), "does not end"),
        (lambda state: {0: state.rng.random((3, 1))}, "outside the domain"),
        (lambda state: state.candidates(0), "returned something wrong"),
        (with_its_own_stream(np.random.default_rng(0)), "other points for the same seed"),
    ],
)
def test_a_wrong_search_is_rejected(search, fault):
    assert_rejected(fault, check_search, search)
