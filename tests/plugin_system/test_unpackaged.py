"""Objects that are passed directly."""

import attrs
import numpy as np
import pytest
import sympy
from scipy import stats

import cgp


@attrs.frozen
class Cosine(cgp.ExpressionKernel):
    variance: object = cgp.parameter("variance")
    period: object = cgp.parameter("period")

    def expression(self, x, z, variance, period):
        return variance * sympy.cos(2 * sympy.pi * (x[0] - z[0]) / period[0])


def step(f, x, size):
    return f.at({x: x + size}) - f


def test_a_kernel_and_an_operator_are_given_again_on_loading(tmp_path):
    x, path = np.linspace(0, 0.6, 8), tmp_path / "model.cgp"
    gp = cgp.GP("Step[x0, 0.1] f <= 1", Cosine(period=1), [(0, 1)], noise_variance=1e-6, operators={"Step": step})
    gp.fit(x, np.sin(2 * np.pi * x), seed=0, hyperparameters="mle").save(path)
    with pytest.raises(cgp.CGPError, match=r"operators=\{'Step'"):
        cgp.load(path, kernels={"Cosine": Cosine})
    with pytest.raises(cgp.CGPError, match=r"kernels=\{'Cosine'"):
        cgp.load(path, operators={"Step": step})
    reopened = cgp.load(path, kernels={"Cosine": Cosine}, operators={"Step": step})
    assert reopened.predict([0.25], of="Step[x0, 0.5] f").mean == pytest.approx([-2], abs=0.01)


def test_a_sampler_and_a_search_are_used_and_not_needed_again(tmp_path):
    def folded(problem, n, rng):
        return np.abs(rng.standard_normal((n, 1))) * problem.cholesky[0, 0]

    def left_end(state):
        return {} if state.round else {0: np.zeros((1, 1))}

    gp = cgp.GP("f >= 0", cgp.RBF(1, 0.1), [(0, 9)], mean=0, noise_variance=0.01)
    with pytest.warns(cgp.ConstraintWarning, match="left_end"):
        gp.fit([9.0], [1.0], seed=0, sampler=folded, search=left_end).save(tmp_path / "model.cgp")
    reopened = cgp.load(tmp_path / "model.cgp")
    assert reopened.report().sampler == "folded"
    assert reopened.virtual_points[0].tolist() == [[0]]
    assert reopened.predict([0.0]).mean == pytest.approx([stats.halfnorm.mean()], abs=0.04)


@pytest.mark.parametrize(
    ("formula", "fault"),
    [
        (lambda x: 1.0, "must return a sympy expression"),
        (lambda x: sympy.Symbol("stray") * x, "stray"),
        (np.exp, "TypeError"),
    ],
)
def test_a_faulty_expression_is_named_even_inside_a_sum(formula, fault):
    class Faulty(Cosine):
        def expression(self, x, z, *parameters):
            return formula(x[0])

    with pytest.raises(cgp.CGPError, match=f"kernel 'Faulty'.*{fault}"):
        cgp.covariance(cgp.RBF() + Faulty(), [0], [0])
