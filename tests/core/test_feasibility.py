"""Only a contradiction that is proved is refused."""

import numpy as np
import pytest

import cgp
from cgp.examine.feasibility import check_feasible
from cgp.solver.problem import Sites
from cgp.specify.assembly import assemble
from cgp.specify.specification import specify


def is_refused(constraints, inputs):
    problem = assemble(specify(cgp.GP(constraints, domain=[(0, 1)] * inputs), np.eye(2, inputs), [0, 1], None, None))
    rules = len(problem.rules)
    try:
        check_feasible(problem, Sites(np.arange(rules), np.zeros((rules, inputs))))
    except cgp.CGPError as error:
        return "contradict each other" in str(error) or pytest.fail(str(error))
    return False


# Each has a function that obeys up to the limit, and none beyond it.
LIMITS = [
    (["D[x0] f >= {}", "0 <= f <= 0.5"], 1, 0.5),
    (["D[x0] f >= {}", "0 <= f <= 0.5", *(f"D[x{i}] f >= 0" for i in range(1, 9))], 9, 0.5),
    (["D[x0] f >= {}", "D[x1] f >= 1", "0 <= f <= 1.5"], 2, 0.5),
    (["D[x0] f >= {} for x0 >= 0.7", "0 <= f <= 3"], 1, 10),
    (["D[x0,x0] f >= 0", "f(0) == 0", "f(1) == 1", "f(0.3) >= {}"], 1, 0.3),
    (["D[x0,x0] f >= {}", "0 <= f <= 1"], 1, 8),
    (["D[x0,x0,x0] f == {}", "f(0) == 0", "D[x0] f(0) == 0", "D[x0,x0] f(0) == 0", "f(1) <= 1"], 1, 6),
    (["f >= {}", "Int[x0=0..1, x1=0..0.5] f == 1"], 2, 2),
    (["-(1 + x0) * D[x0] f <= -{} * (1 + x0)", "f(1) - f(0) == 2"], 1, 2),
    (["D[x0,x1] f >= {}", "0 <= f <= 1"], 2, 2),
]


@pytest.mark.parametrize(("texts", "inputs", "limit"), LIMITS)
def test_the_refusal_starts_exactly_where_no_function_is_left(texts, inputs, limit):
    assert not is_refused([text.format(limit) for text in texts], inputs)
    assert is_refused([text.format(1.001 * limit) for text in texts], inputs)


@pytest.mark.parametrize(
    "texts",
    [
        ["D[x0] f == 50*f", "f(0) == 1", "f >= 0"],
        ["D[x0,x0] f >= 2500*f", "D[x0] f >= 0", "f(0) == 1"],
        ["D[x0] f == cos(40*x0)", "f(0) == 0", "f(1) == sin(40)/40"],
        ["f >= 1 for x0 <= 0.5", "f <= 0 for x0 >= 0.500001"],
        ["(x0 - 0.5) * D[x0] f >= abs(x0 - 0.5)^2", "0 <= f <= 0.125"],
        [cgp.Constraint("D[x0] f >= 1", at=np.linspace(0, 1, 5)), "0 <= f <= 0.1"],
        [cgp.Constraint("D[x0] f >= 1", virtual_noise_variance=1.0), "0 <= f <= 0.1"],
    ],
)
def test_what_is_hard_but_possible_is_not_refused(texts):
    assert not is_refused(texts, 1)
