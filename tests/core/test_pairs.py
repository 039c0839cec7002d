"""Additive(order=2): slopes and curvature that hold everywhere, although the inputs interact."""

import numpy as np
import pytest

import cgp
from tests.benchmarks import pairs

X = np.random.default_rng(0).random((40, 5))
RISES = [f"D[x{axis}] f >= 0" for axis in range(5)]


def truth(X):
    return 3 * X[:, 0] * X[:, 1] + X[:, 2] ** 2 - 2


Y = truth(X) + 0.05 * np.random.default_rng(1).standard_normal(len(X))


@pytest.fixture(scope="module")
def posterior():
    return cgp.GP([*RISES, "D[x2,x2] f >= 0"], pairs.PAIRS, [(0, 1)] * 5).fit(X, Y, seed=0, draws=256)


def test_no_draw_breaks_a_slope_or_a_curvature(posterior):
    rng = np.random.default_rng(2)
    assert all(status.everywhere for status in posterior.report().constraints)
    assert pairs.breach(posterior, 5, rng) < 1e-9
    assert pairs.breach(posterior.unconstrained(), 5, rng) > 0.01
    assert posterior.sample(rng.random((200, 5)).round(), 100, "D[x2,x2] f", seed=0).min() > -1e-8


def test_it_follows_a_product_that_main_effects_cannot(posterior):
    test = np.random.default_rng(3).random((300, 5))
    alone = cgp.GP(RISES, "Additive(Matern52)", [(0, 1)] * 5).fit(X, Y, seed=0, draws=128)
    paired, plain = (np.std(each.predict(test).mean - truth(test)) for each in (posterior, alone))
    assert paired < plain / 3


def test_it_is_saved_and_its_kernel_reads_back(posterior, tmp_path):
    posterior.save(tmp_path / "pairs.cgp")
    np.testing.assert_allclose(cgp.load(tmp_path / "pairs.cgp").predict(X).mean, posterior.predict(X).mean)
    assert cgp.GP(kernel=posterior.report().kernel).kernel.order == 2


def test_the_plot_shows_the_strongest_pair_first(posterior):
    strongest = posterior.plot().axes[5]
    assert (strongest.get_xlabel(), strongest.get_ylabel()) == ("x0", "x1")


@pytest.mark.parametrize(
    ("keywords", "words"), [({"order": 3}, "1, or 2"), ({"order": 2, "groups": [[0]]}, "not both")]
)
def test_a_bad_order_is_refused(keywords, words):
    with pytest.raises(cgp.InputError, match=words):
        cgp.Additive(cgp.Matern52(), **keywords)
