"""Draws that do not follow the density are caught by the check, in a fit, and in the table."""

import numpy as np
import pytest
from scipy import special

import cgp
from cgp.testing import CheckFailed, check_sampler, compare_samplers

pytestmark = pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
RISING = cgp.Constraint("D[x0] f >= 0", at=np.linspace(0, 1, 20))
DATA = [0.1, 0.4, 0.6, 0.9], [0, 0.1, 0.1, 0.8]
PAIR = cgp.TruncatedNormal([0, 0], [[1, 0.8], [0.8, 1]], [0, None], None)


def short_gibbs(problem, n, rng):
    """Independent chains, which are right on easy boxes and stay at the mode on those of a fit."""
    precision, x = np.linalg.inv(problem.cov), np.tile(problem.mode(), (n, 1))
    for _ in range(20):
        for k, row in enumerate(precision):
            centre, sd = x[:, k] - (x - problem.mean) @ row / row[k], row[k] ** -0.5
            low, high = (special.ndtr((side[k] - centre) / sd) for side in (problem.lower, problem.upper))
            x[:, k] = centre + sd * special.ndtri(rng.uniform(low, high))
    return x


def exact(problem, n, rng):
    return problem.sample(n, "rejection", rng)


def shuffled(problem, n, rng):
    """Each coordinate is right by itself."""
    return rng.permuted(exact(problem, n, rng), axis=0)


def test_the_check_fails_a_chain_that_stays_at_its_start_unless_it_says_so():
    def candid(problem, n, rng):
        return cgp.Draws(short_gibbs(problem, n, rng), mixed=len(problem.mean) < 10)

    with pytest.raises(CheckFailed, match=r"density for 20 slopes .* its sd is 0\.00\d* times .* near its start"):
        check_sampler(short_gibbs, draws=500)
    check_sampler(candid, draws=500)


def test_a_fit_warns_of_wrong_draws_and_does_not_report_their_claim():
    gp = cgp.GP([RISING], cgp.RBF(1, 0.3), [(0, 1)], mean=0, noise_variance=0.01)
    with pytest.warns(cgp.ConstraintWarning) as caught:
        wrong = gp.fit(*DATA, sampler=short_gibbs, seed=0)
    assert any("'short_gibbs' gave draws that do not follow the density" in str(each.message) for each in caught)
    right = gp.fit(*DATA, sampler=exact, seed=0)
    truth = right.predict([1.0])
    assert abs(wrong.predict([1.0]).mean - truth.mean) < 2 * wrong.report().monte_carlo_error * truth.std
    assert right.report().effective_sample_size > 2000


def test_a_bias_that_no_member_shows_alone_is_found_in_their_mixture():
    def leaning(problem, n, rng):
        points = problem.sample(2 * n, "tilting", rng)
        return cgp.Draws(rng.permutation(points[np.argsort(points[:, 0])[n // 4 :]])[:n], effective_size=n)

    gp, x = cgp.GP([cgp.Constraint("D[x0] f >= 0", at=[0.2, 0.8])], scales="linear"), np.linspace(0, 1, 8)
    y = x + 0.1 * np.random.default_rng(0).standard_normal(8)
    with pytest.warns(cgp.ConstraintWarning) as caught:
        report = gp.fit(x, y, sampler=leaning, seed=0).report()
    assert any("do not follow the density" in str(each.message) for each in caught)
    assert report.components > 8


def test_wrong_correlations_are_found_outside_a_fit_too():
    with pytest.warns(cgp.ConstraintWarning, match="x1 given the coordinates before it"):
        PAIR.sample(2000, shuffled, seed=0)
    PAIR.sample(2000, exact, seed=0)


def test_the_table_sets_a_sampler_beside_the_built_in_ones():
    def unwilling(problem, n, rng):
        raise cgp.SamplerError("no")

    table = compare_samplers(shuffled, unwilling, exact, problem=PAIR)
    rows = {row.sampler: row for row in table}
    verdicts = [rows[name].verdict for name in ("shuffled", "unwilling", "exact", "tilting", "hmc")]
    assert verdicts == ["WRONG", "gives up", "right", "right", "right"]
    assert rows["exact"].mean_error < 4 / 1000**0.5
    assert rows["shuffled"].effective_size < 100 < rows["exact"].effective_size
    assert len(str(table).splitlines()) == 2 + len(table)
