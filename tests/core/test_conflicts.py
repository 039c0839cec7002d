"""When the user is wrong."""

import numpy as np
import pytest

import cgp
from examples.problems import EXAMPLE_1_X, step
from tests.benchmarks.conflicts import CONVEX, FALSE, TRUE, alarm, hinge, verdict

X = np.linspace(0, 1, 15)
Y = X + 0.02 * np.random.default_rng(0).standard_normal(15)
PAPER = {"kernel": cgp.RBF(0.5, 0.1), "mean": 0, "noise_variance": 1e-6, "virtual_noise_variance": 1e-6}


def conflicted(constraints, x=X, y=Y, **model):
    with pytest.warns(cgp.ConstraintWarning) as caught:
        posterior = cgp.GP(constraints, domain=[(0, 1)], **model).fit(x, y, seed=0, draws=200)
    assert str(caught[0].message).startswith("Conflict")
    return posterior


@pytest.mark.parametrize(
    "constraints",
    [
        ["f >= 1", "f <= 0"],
        ["f >= 1e-6", "f <= 0"],
        ["D[x0] f >= 0", "-2 * D[x0] f >= 1"],
        ["D[x0] f >= 1", "0 <= f <= 0.5"],
        ["f >= 0", "Int[x0=0..1] f == -1"],
        ["f(x0=0) == 0", "f(x0=0) == 1"],
        ["D[x0] f == 1", "f(x0=0) == 0", "f(x0=1) == 0"],
        ["D[x0] f >= 0", "f(x0=0) >= 1", "f(x0=1) <= 0"],
    ],
)
def test_constraints_that_no_function_meets_are_an_error(constraints):
    with pytest.raises(cgp.CGPError, match="contradict each other") as error:
        cgp.GP([*constraints, "f <= 100"]).fit(X, Y, seed=0)
    assert all(text in str(error.value) for text in constraints)
    assert "f <= 100" not in str(error.value)


@pytest.mark.parametrize("model", [PAPER, {}])
def test_falling_on_example_1(model):
    posterior = conflicted(["f <= 5", "D[x0] f <= 0"], EXAMPLE_1_X, step(EXAMPLE_1_X), **model)
    assert posterior.report().conflicts == ["D[x0] f <= 0"]
    assert sum(map(len, posterior.virtual_points)) <= 30
    assert np.isfinite(posterior.predict(X).interval()).all()


def test_rising_and_falling_at_once_conflict_even_on_flat_data():
    both = ["D[x0] f >= 0", "D[x0] f <= 0"]
    assert conflicted(both, y=Y - X).report().conflicts == both


def test_the_report_names_the_place_and_the_row():
    y = np.where(np.arange(15) == 10, -1.0, 1 + Y)
    report = conflicted("f >= 0", y=y, noise_variance=4e-4).report()
    (conflict,) = report.conflict_details
    assert conflict.rows[0] == 10
    assert conflict.point[0] == pytest.approx(X[10], abs=0.05)
    assert "the data contradict 'f >= 0'" in str(report)


def test_only_the_wrong_equation_is_named():
    assert conflicted(["f(x0=1) == 1", "D[x0] f == -1"]).report().conflicts == ["D[x0] f == -1"]


@pytest.mark.filterwarnings("error::cgp.ConstraintWarning")
def test_a_soft_constraint_gives_way_without_an_alarm():
    posterior = cgp.GP(cgp.Constraint("D[x0] f <= 0", virtual_noise_variance=4.0)).fit(X, Y, seed=0)
    np.testing.assert_allclose(posterior.predict(X).mean, X, atol=0.05)


@pytest.mark.parametrize("case", [*TRUE, *FALSE])
def test_verdicts(case):
    assert alarm(case, seed=1000)[0] == (case in FALSE)


@pytest.mark.parametrize(
    ("case", "expected"),
    [("exact-vee-200", False), ("ridge-300", False), ("tariff-250", True), ("ramp-as-convex-200", True)],
)
def test_verdicts_on_many_rows(case, expected):
    assert alarm(case, seed=0)[0] == expected


@pytest.mark.parametrize(("rate", "expected"), [(2, False), (2.5, True)])
@pytest.mark.slow
def test_a_rough_fit_cannot_hide_a_wrong_equation_between_its_points(rate, expected):
    rng = np.random.default_rng(0)
    x = rng.random(40)
    assert verdict(f"D[x0] f == -{rate}*f", x, np.exp(-2 * x) + 0.02 * rng.standard_normal(40))[0] == expected


def test_a_kink_is_no_conflict_with_convexity():
    rng = np.random.default_rng(3)
    x = np.sort(rng.random(100))
    noise = 0.005 * rng.standard_normal(100)
    assert not verdict(CONVEX, x, hinge(x) + noise)[0]
    assert verdict(CONVEX, x, hinge(x) - 0.3 * hinge(x - 0.25) + noise)[0]


@pytest.mark.filterwarnings("ignore::cgp.ConstraintWarning")
@pytest.mark.parametrize(("text", "sign"), [("D[x0] f >= 0", -1), ("D[x0] f <= 0", 1)])
def test_the_evidence_falls_with_the_slack_only_for_a_true_constraint(text, sign):
    constraint = cgp.Constraint(text, at=np.linspace(0, 1, 12))
    posterior = cgp.GP(constraint, domain=[(0, 1)], **PAPER).fit(EXAMPLE_1_X, step(EXAMPLE_1_X), seed=0, draws=200)
    profile = posterior.slack_profile([1e-2, 1e2, 1e12], seed=0)
    assert sign * (profile[-1] - profile[0]) > 1
    cov = cgp.covariance(PAPER["kernel"], EXAMPLE_1_X, EXAMPLE_1_X) + 1e-6 * np.eye(7)
    y = step(EXAMPLE_1_X)
    assert profile[-1] == pytest.approx(
        -(y @ np.linalg.solve(cov, y) + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2, abs=0.01
    )
