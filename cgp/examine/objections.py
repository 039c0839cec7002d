"""What is said of a rule that is contradicted."""

import attrs
import numpy as np

from cgp import linalg
from cgp.solver.conditional import FLOOR, Conditional

FALSE_ALARMS = 0.002
"""The nominal rate of each test. The measured rates are in docs/conflicts.md."""
_MOST_ROWS = 5
"""As many as a warning can list."""
_NOTABLE = 0.05
"""A row is listed if its fit worsens by at least this share of the worst row's."""


@attrs.frozen(eq=False)
class Objection:
    """A rule that is contradicted."""

    rule: int
    point: np.ndarray
    """Where the contradiction is strongest."""
    rows: tuple[int, ...] = ()
    """The measurements most at odds with it."""
    rival: int | None = None
    """The rule that contradicts it, if it is not the data that do."""


def rows_at_odds(free: Conditional, constrained_fit: np.ndarray) -> tuple[int, ...]:
    """The few measurements that the constrained fit misses by most, beyond what the `free` one does."""
    problem = free.problem
    data, values = free.at(problem.data), problem.observed(problem.nowhere)
    noise = problem.noise(free.theta) + FLOOR * data.prior_variance + linalg.TINY
    worsening = ((values - constrained_fit) ** 2 - (values - data.mean) ** 2) / noise
    rows = np.argsort(-worsening, kind="stable")[:_MOST_ROWS]
    return tuple(rows[worsening[rows] >= min(_NOTABLE * worsening.max(), worsening.max())].tolist())
