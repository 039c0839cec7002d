import numpy as np
import pytest
from scipy import stats

import cgp
from cgp.testing import check_sampler

EllipticalSlice = pytest.importorskip("cgp_elliptical_slice").EllipticalSlice


def test_passes_the_check():
    check_sampler("elliptical_slice", draws=20_000)


@pytest.mark.parametrize(("lower", "upper"), [(6, np.inf), (-0.01, 0.02), (-np.inf, np.inf)])
def test_has_the_exact_marginal(lower, upper):
    # One draw from each chain, so that they are independent.
    draws = cgp.TruncatedNormal(0, 1, lower, upper).sample(256, "elliptical_slice", seed=0)[:, 0]
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 0.01
    assert stats.kstest(draws, stats.truncnorm(lower, upper, loc=draws.std()).cdf).pvalue < 1e-6


def test_the_effective_size_matches_the_error_of_the_mean():
    problem, truth = cgp.TruncatedNormal(np.zeros(4), np.eye(4), 0, None), stats.halfnorm()
    runs = [EllipticalSlice()(problem, 1000, np.random.default_rng(seed)) for seed in range(15)]
    scores = [(run.points.mean(axis=0) - truth.mean()) / truth.std() * run.effective_size**0.5 for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_says_when_a_thin_slab_keeps_it_from_mixing():
    slab = cgp.TruncatedNormal([0, 0], np.eye(2), [0, None], [1e-4, None])
    with pytest.warns(cgp.ConstraintWarning, match="has not mixed"):
        slab.sample(1000, EllipticalSlice(most_steps=100), seed=0)


def test_gives_up_on_a_box_that_is_out_of_reach():
    with pytest.raises(cgp.CGPError, match=r"elliptical_slice .* cannot reach"):
        cgp.TruncatedNormal(0, 1, 50, None).sample(10, "elliptical_slice", seed=0)


def test_a_fit_has_the_closed_form_of_one_virtual_point():
    gp = cgp.GP(cgp.Constraint("f >= 0", at=[[0.0]]), cgp.RBF(1, 0.1), [(0, 9)], mean=0, noise_variance=0.01)
    prediction = gp.fit([9.0], [1.0], seed=0, sampler="elliptical_slice").predict([0.0])
    assert [*prediction.mean, *prediction.std] == pytest.approx([stats.halfnorm.mean(), stats.halfnorm.std()], abs=0.04)


def test_a_bad_effort_is_refused():
    with pytest.raises(cgp.CGPError, match="most_steps must be a whole number"):
        EllipticalSlice(most_steps=0)
