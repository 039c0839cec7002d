"""The shortest point within bounds."""

import itertools

import numpy as np
import pytest

from cgp import linalg


def by_enumeration(factor, lower):
    """The shortest feasible point among those that lie on each subset of the walls."""
    subsets = (np.array(subset) for subset in itertools.product([False, True], repeat=len(lower)))
    points = [np.linalg.pinv(factor[subset]) @ lower[subset] for subset in subsets]
    return min((z for z in points if np.all(factor @ z >= lower - 1e-9)), key=np.linalg.norm)


@pytest.mark.parametrize("solver_fails", [None, "_by_active_set", "_by_least_squares"])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_either_solver_finds_the_shortest_point(monkeypatch, solver_fails, unit):
    if solver_fails:
        monkeypatch.setattr(linalg, solver_fails, lambda walls, heights: iter([np.zeros(6)]))
    rng = np.random.default_rng(0)
    factor, lower = np.tril(rng.standard_normal((6, 6))), rng.standard_normal(6)
    found = linalg.least_norm(factor, unit * lower, np.full(6, np.inf))
    np.testing.assert_allclose(found / unit, by_enumeration(factor, lower), atol=1e-8)


def test_nearly_opposite_walls_meet_far_away():
    found = linalg.least_norm(np.array([[1, 0], [-1, 1e-8]]), np.ones(2), np.full(2, np.inf))
    assert found[1] == pytest.approx(2e8, rel=1e-6)


def test_bounds_without_room_are_an_error_and_not_a_last_iterate():
    with pytest.raises(linalg.NotSolved):
        linalg.least_norm(np.array([[1.0, 0], [-1, 0]]), np.ones(2), np.full(2, np.inf))
