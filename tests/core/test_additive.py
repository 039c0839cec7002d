"""The additive kernel, against its terms one by one."""

import pickle

import numpy as np
import pytest

import cgp
from cgp.kernels.text import read_kernel

X, Z = np.random.default_rng(0).random((2, 5, 3))
PAIR, SINGLE = cgp.RBF(2.0, [0.5, 1.5]), cgp.Matern52(3.0, 0.7)
KERNEL = cgp.Additive([PAIR, SINGLE], groups=[[0, 2], [1]])


def test_blocks_are_those_of_the_terms_that_survive():
    pair, single = (X[:, [0, 2]], Z[:, [0, 2]]), (X[:, [1]], Z[:, [1]])
    np.testing.assert_allclose(
        cgp.covariance(KERNEL, X, Z), cgp.covariance(PAIR, *pair) + cgp.covariance(SINGLE, *single)
    )
    np.testing.assert_allclose(cgp.covariance(KERNEL, X, Z, "D[x1] f"), cgp.covariance(SINGLE, *single, "D[x0] f"))
    np.testing.assert_allclose(
        cgp.covariance(KERNEL, X, Z, "D[x2] f", "D[x0] f"), cgp.covariance(PAIR, *pair, "D[x1] f", "D[x0] f")
    )
    assert not cgp.covariance(KERNEL, X, Z, "D[x0] f", "D[x1] f").any()


@pytest.mark.parametrize("groups", [None, [[0, 1], [1, 2]]])
def test_it_passes_the_checks_of_a_kernel(groups):
    cgp.testing.check_kernel(cgp.Additive(cgp.Matern52(), groups), inputs=3)


def test_each_term_has_its_own_slots_and_takes_its_own_lengthscale():
    kernel = cgp.Additive(cgp.RBF(lengthscale=[1, 2, 3]), groups=[[2, 0], [1]])
    free = ("variance", None, None)
    assert kernel.slots(3) == [free, ("length", 0, 1), ("length", 2, 3), free, ("length", 1, 2)]
    assert kernel.terms(3) == [((0, 2), cgp.RBF(lengthscale=[1, 3])), ((1,), cgp.RBF(lengthscale=2))]


def test_a_fit_predicts_corners_that_the_data_never_visit():
    def truth(X):
        return np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + 0 * X[:, 2]

    along = np.linspace(0, 1, 8)[:, None]
    X = np.vstack([along * axis for axis in np.eye(3)])
    posterior = cgp.GP(kernel=cgp.Additive(cgp.RBF()), noise_variance=1e-8).fit(X, truth(X), hyperparameters="mle")
    np.testing.assert_allclose(pickle.loads(pickle.dumps(posterior)).predict(Z).mean, truth(Z), atol=2e-3)


def test_it_reads_back_from_text():
    assert read_kernel("Additive(Matern52)") == cgp.Additive(cgp.Matern52())
    grouped = cgp.Additive(cgp.RBF(lengthscale=2), [[0, 1], [2]])
    assert read_kernel("Additive(RBF(lengthscale=2), groups=[[0,1],[2]])") == grouped
    for kernel in (KERNEL, grouped + SINGLE, cgp.Additive(PAIR * SINGLE)):
        assert read_kernel(repr(kernel)) == kernel


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Additive", "takes a kernel"),
        ("Additive(RBF, size=2)", "takes a kernel"),
        ("Additive([])", "needs a kernel"),
        ("Additive(RBF, groups=[[0], []])", "positions"),
        ("Additive(RBF, groups=[['a']])", "positions"),
        ("Additive(RBF, groups=[[0, 0]])", "positions"),
        ("Additive(RBF, groups=[[3]])", "the input 3"),
        ("Additive([RBF, RBF])", "2 kernel"),
        ("Additive(RBF(lengthscale=[1, 2]))", "2 values"),
    ],
)
def test_mistakes_are_refused(text, words):
    with pytest.raises(cgp.CGPError, match=words):
        read_kernel(text).slots(3)
