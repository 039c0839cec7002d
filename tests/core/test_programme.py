"""Both solvers of the projection against a general one, and what is said where they fall short."""

import numpy as np
import pytest
from scipy import optimize, sparse

from cgp.constrain.projection import programme
from cgp.constrain.projection.basis import Axis, Basis
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.programme import NEAR, Projection, Unsolved, nearest
from cgp.constrain.projection.shapes import Shape, sweeping_ranks, walls_of
from cgp.constrain.projection.walls import Walls

BOX = [np.array([[0.0, 1], [0, 1]])]
BASIS = Basis((Axis(np.array([0, 0.3, 0.5, 1])), Axis(np.array([0, 0.6, 1]))))
SHAPES = [Shape((1, 0), 0, np.inf, BOX), Shape((0, 2), 0, np.inf, BOX), Shape((0, 0), -1, 1, BOX)]
WALLS, RANKS = walls_of(SHAPES, BASIS, 0.0), sweeping_ranks(SHAPES, BASIS)


@pytest.fixture(scope="module")
def known():
    """A metric with a few pins, some points, and the nearest ones by SLSQP."""
    rng, design = np.random.default_rng(0), BASIS.at(BASIS.nodes).toarray()
    pins = 10 * BASIS.at(rng.random((3, 2))).toarray()
    metric = Metric([design.T * rng.uniform(0.5, 3, BASIS.size) @ design], pins)
    points, limits = rng.standard_normal((3, BASIS.size)), (WALLS.rows.toarray(), WALLS.lower, WALLS.upper)
    best = [
        optimize.minimize(
            lambda x, point=point: (x - point) @ metric.matrix @ (x - point),
            np.zeros(BASIS.size),
            jac=lambda x, point=point: 2 * metric.matrix @ (x - point),
            method="SLSQP",
            constraints=optimize.LinearConstraint(*limits),
            options={"maxiter": 500, "ftol": 1e-13},
        ).x
        for point in points
    ]
    return metric, points.T, np.transpose(best)


@pytest.fixture
def only_splitting(monkeypatch):
    monkeypatch.setattr(programme._Work, "of_solving", lambda self, points: points + np.inf)


def distances(metric, points, others):
    return np.sqrt(metric.squares(points - others) / metric.size)


def test_the_exact_solver_finds_the_nearest_point(known):
    metric, points, best = known
    found = nearest(metric, WALLS, points, RANKS)
    assert WALLS.excess(points).max(axis=0).min() > 1
    assert WALLS.excess(found.points).max() <= 0
    assert distances(metric, found.points, best).max() < 1e-4


@pytest.mark.usefixtures("only_splitting")
def test_splitting_ends_within_its_own_bound_of_the_nearest_point(known):
    metric, points, best = known
    found = nearest(metric, WALLS, points, RANKS)
    assert WALLS.excess(found.points).max() < 1e-10
    assert np.all(distances(metric, found.points, best) <= found.errors + 1e-4)
    assert 0 < found.errors.max() <= NEAR
    assert not found.doubts


def test_draws_that_may_be_far_from_the_nearest_are_reported():
    assert "did not converge" in Projection(np.zeros((1, 2)), np.array([0.5, 1.0])).mended()[1][0]


def test_a_draw_that_stands_in_for_another_is_reported():
    points, doubts = Projection(np.arange(40.0)[None], np.where(np.arange(40) == 7, np.inf, 0)).mended()
    assert points[0, 7] == 8
    assert "1 of 40 draws could not be moved" in doubts[0]


@pytest.mark.parametrize("count", [1, 3000])
def test_walls_without_room_end_in_an_error(count):
    rows = sparse.csr_array([[1.0, -1, 0], [0, 1, -1], [-1, 0, 1]])
    with pytest.raises(Unsolved, match="contradict"):
        nearest(Metric.of(np.eye(3)), Walls(rows, np.ones(3), np.full(3, np.inf)), np.zeros((3, count))).mended()
