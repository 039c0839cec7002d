"""The most probable function that obeys the constraints: a quadratic programme, with walls added where it strays."""

import attrs
import numpy as np

from cgp import linalg
from cgp.solver.conditional import FLOOR, Conditional, Forecast
from cgp.solver.problem import Sites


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


def confined_mode(conditional: Conditional, candidates: Sites, *, rounds: int, too_costly: float = np.inf) -> Mode:
    """The mode after up to `rounds` of adding the candidates that it violates most, or once it is `too_costly`."""
    mode, problem = Mode.of(conditional), conditional.problem
    if not len(candidates):
        return mode
    (lower, upper), pool = problem.bounds(candidates), conditional.at(candidates)
    noise = np.sqrt(np.maximum(problem.slack(candidates), FLOOR * pool.prior_variance) + 1e-290)
    unused = np.ones(len(candidates), dtype=bool)
    for _ in range(rounds):
        pool = conditional.update(pool)
        value = mode.value(pool)
        excess = np.maximum(lower - value, value - upper) - noise
        straying = np.flatnonzero((excess > 0) & unused)
        if not len(straying) or mode.cost > too_costly:
            break
        straying = straying[np.argsort(-excess[straying] / np.hypot(pool.sd, noise)[straying], kind="stable")]
        rows = _unlike(
            conditional, candidates, np.concatenate([straying[:32], straying[32 :: 1 + len(straying) // 64]])
        )
        conditional, unused[rows] = conditional.extended(candidates[rows]), False
        mode = Mode.of(conditional)
    return mode


def _unlike(conditional: Conditional, candidates: Sites, rows: np.ndarray) -> np.ndarray:
    """The first of `rows` that are not strongly correlated with an earlier one."""
    forecast = conditional.at(candidates[rows])
    correlation = np.abs(conditional.covariance(forecast)) / np.outer(forecast.sd, forecast.sd)
    kept: list[int] = []
    for row in range(len(rows)):
        if len(kept) < 20 and correlation[row, kept].max(initial=0) < 0.7:
            kept.append(row)
    return np.sort(rows[kept])
