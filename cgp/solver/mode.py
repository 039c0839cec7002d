"""The most probable function that obeys the constraints: a quadratic programme, with walls added where it strays."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from cgp import linalg
from cgp.solver.conditional import FLOOR, Conditional, Forecast
from cgp.solver.problem import Sites

_WALLS_IN_A_ROUND = 20
"""Each round solves the programme afresh, so it takes several walls, but few enough that most of them will bind."""
_WORST, _OTHERS = 32, 64
"""They are chosen among the worst violations, which cluster, and an even share of the others."""
_ALIKE = 0.7
"""A wall that is correlated this much with a new one is left for a later round, which may not need it."""


@attrs.frozen(eq=False)
class Mode:
    """The white latent values of least norm that keep the virtual observations within bounds."""

    conditional: Conditional
    white: np.ndarray

    @classmethod
    def of(cls, conditional: Conditional) -> "Mode":
        """The mode given the conditional's own virtual sites."""
        return cls(conditional, linalg.least_norm(conditional.latent_factor, *conditional.latent_bounds()))

    @property
    def cost(self) -> float:
        """Twice the log density that the constraints take from the unconstrained mode."""
        return float(self.white @ self.white)

    @property
    def forces(self) -> np.ndarray:
        """How hard each wall pushes: the Lagrange multipliers."""
        return linalg.solve_lower(self.conditional.latent_factor, self.white, transposed=True)

    def value(self, forecast: Forecast) -> np.ndarray:
        """The mode's functionals."""
        return forecast.mean + self.white @ forecast.loadings


def confined_mode(conditional: Conditional, candidates: Sites, *, rounds: int) -> Mode:
    """The mode after up to `rounds` of adding the candidates that it violates most."""
    *_, last = itertools.islice(tightening_modes(conditional, candidates), rounds + 1)
    return last


def tightening_modes(conditional: Conditional, candidates: Sites) -> Iterator[Mode]:
    """The conditional's own mode, and then one for each round of new walls, until none of `candidates` is violated."""
    mode, problem = Mode.of(conditional), conditional.problem
    yield mode
    if not len(candidates):
        return
    lower, upper = problem.bounds(candidates)
    pool = conditional.at(candidates)
    slack_sd = np.sqrt(np.maximum(problem.slack(candidates), FLOOR * pool.prior_variance) + linalg.TINY)
    unused = np.ones(len(candidates), dtype=bool)
    while True:
        pool = conditional.update(pool)
        value = mode.value(pool)
        excess = np.maximum(lower - value, value - upper) - slack_sd
        violated = np.flatnonzero((excess > 0) & unused)
        if not len(violated):
            return
        surprise = excess / np.hypot(pool.sd, slack_sd)
        violated = violated[np.argsort(-surprise[violated], kind="stable")]
        shortlist = np.concatenate([violated[:_WORST], violated[_WORST :: 1 + len(violated) // _OTHERS]])
        rows = _unlike(conditional, candidates, shortlist)
        unused[rows] = False
        conditional = conditional.extended(candidates[rows])
        mode = Mode.of(conditional)
        yield mode


def _unlike(conditional: Conditional, candidates: Sites, rows: np.ndarray) -> np.ndarray:
    """The first of `rows` that are not strongly correlated with an earlier one."""
    forecast = conditional.at(candidates[rows])
    alike = np.abs(conditional.covariance(forecast)) >= _ALIKE * np.outer(forecast.sd, forecast.sd)
    kept: list[int] = []
    available = np.ones(len(rows), dtype=bool)
    while available.any() and len(kept) < _WALLS_IN_A_ROUND:
        kept.append(int(available.argmax()))
        available &= ~alike[kept[-1]]
        available[kept[-1]] = False
    return np.sort(rows[kept])
