import numpy as np
import pytest
from scipy.spatial import distance

import cgp
from cgp.testing import check_search

cgp_designs = pytest.importorskip("cgp_designs")
SpaceFilling, Spread = cgp_designs.SpaceFilling, cgp_designs.Spread

pytestmark = pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")


def fit(search, constraints="f >= 0", y=0.5, **options):
    gp = cgp.GP(constraints, cgp.RBF(1, 20), [(0, 64)], mean=0, noise_variance=1e-4)
    return gp.fit([32.0], [y], search=search, seed=0, draws=1000, **options)


@pytest.mark.parametrize("name", ["space_filling", "spread"])
def test_passes_the_check(name):
    check_search(name)


@pytest.mark.parametrize("y", [0.1, 3])
def test_the_design_is_an_even_grid_whatever_the_data(y):
    (points,) = fit("space_filling", y=y, candidates=np.arange(65.0)).virtual_points
    assert np.sort(points[:, 0]).tolist() == list(range(0, 65, 4))


def test_the_design_keeps_to_regions_and_shares_a_small_budget():
    left, right = fit("space_filling", ["f >= 0 for x0 <= 20", "f <= 1 for x0 >= 40"], max_points=6).virtual_points
    assert np.sort(left[:, 0]) == pytest.approx([0, 10, 20], abs=0.5)
    assert np.sort(right[:, 0]) == pytest.approx([40, 52, 64], abs=0.5)


def test_a_constraint_that_does_not_vary_gets_one_point():
    assert len(fit(SpaceFilling(9), "Int[x0=0..64] f >= 30").virtual_points[0]) == 1


def test_one_round_of_spread_holds_several_points_far_apart():
    posterior = fit(Spread(4), max_points=4)
    assert [points for points, _ in posterior.report().history] == [0, 4]
    assert distance.pdist(posterior.virtual_points[0]).min() > 8


def test_spread_reaches_the_target():
    posterior = fit("spread", p_target=0.95)
    assert posterior.report().converged
    assert (posterior.sample(np.linspace(0, 64, 50), 2000, seed=0) < -0.01).mean(axis=0).max() < 0.07
    assert (posterior.unconstrained().sample([0.0], 2000, seed=0) < -0.01).mean() > 0.3


@pytest.mark.parametrize("search", [SpaceFilling, Spread])
@pytest.mark.parametrize("points", [0, 2.5])
def test_a_bad_count_is_refused(search, points):
    with pytest.raises(cgp.CGPError, match="points must be a whole number"):
        search(points)
