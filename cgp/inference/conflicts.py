"""Do the data contradict an inequality?

p(C | Y) cannot say: it shrinks with every virtual point, true constraint or not. The test here is a likelihood ratio
between the best fit that obeys the constraints and the best fit of all. It is allowed what chance gives a fit with
as many degrees of freedom. The hyperparameters are fitted afresh, so that a poor kernel is not taken for a conflict.
"""

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.inference.constrained import without_data
from cgp.inference.feasibility import check_feasible
from cgp.inference.likelihood import Likelihood
from cgp.inference.objections import FALSE_ALARMS, Objection, rows_at_odds
from cgp.inference.optimise import climb
from cgp.inference.space import Space
from cgp.kernels.base import Kernel
from cgp.solver.conditional import Conditional
from cgp.solver.mode import Mode, confined_mode
from cgp.solver.problem import Hyperparameters, Problem, Sites

_LENGTH_LEEWAY = 0.5
"""How far, in the log, a refit may move a lengthscale. Without a limit, it would call any awkward input idle."""
_ROUNDS = 6


@attrs.frozen(eq=False)
class ConstrainedFit:
    """The most probable function that obeys the constraints, at one θ."""

    mode: Mode

    @classmethod
    def at(cls, problem: Problem, theta: Hyperparameters, walls: Sites, candidates: Sites) -> "ConstrainedFit":
        """The fit confined at `walls`, and at any `candidates` that the mode would cross."""
        conditional = Conditional.given(problem, theta, problem.nowhere).extended(walls)
        return cls(confined_mode(conditional, candidates, rounds=_ROUNDS))

    @property
    def walls(self) -> Sites:
        """The sites that the mode was confined at."""
        return self.mode.conditional.virtual

    def prior_mode(self) -> Mode:
        """The mode without data. Its cost is the prior's quarrel with the constraints, which is no evidence."""
        given = self.mode.conditional
        return Mode.of(
            Conditional.given(without_data(given.problem), given.theta, given.problem.nowhere).extended(self.walls)
        )

    def critical_value(self) -> float:
        """The cost that a true constraint rarely exceeds: a χ² quantile at the fit's degrees of freedom."""
        given, rows = self.mode.conditional, self.mode.conditional.observed
        freedom = rows - given.problem.noise(given.theta) @ linalg.inverse_from(given.factor[:rows, :rows]).diagonal()
        # True constraints bind only where f is nearly flat against them, which is ever less of a large fit.
        binding = min(0.45 * max(freedom, 0), 3 * np.sqrt(max(freedom, 0)))
        return float(special.chdtri(binding + 1, FALSE_ALARMS))

    def is_insignificant(self) -> bool:
        """Whether the cost is within the critical value as it stands."""
        return bool(self.mode.cost < special.chdtri(1, FALSE_ALARMS) or self.mode.cost < self.critical_value())


def examine(
    problem: Problem, kernel: Kernel, theta: Hyperparameters, candidates: Sites
) -> tuple[list[Objection], ConstrainedFit]:
    """The rules that the data contradict, and the fit at `theta`. Rules that no function meets are an error."""
    fit = ConstrainedFit.at(problem, theta, problem.nowhere, candidates)
    if fit.is_insignificant():
        return [], fit
    check_feasible(problem, candidates)
    if not len(problem.data):
        return [], fit
    test = _RatioTest.of(problem, kernel, theta)
    if test.accepts(candidates):
        return [], fit
    rules = list(candidates.groups())
    alone = {rule: candidates[candidates.which == rule] for rule in rules}
    rejected = [rule for rule in rules if len(rules) == 1 or not test.accepts(alone[rule])]
    if rejected:
        return [_objection(rule, test.constrained_fit(alone[rule])) for rule in rejected], fit
    # None is wrong by itself: blame those whose removal would help, or else all that push.
    together = test.constrained_fit(candidates)
    pushing = np.unique(together.walls.which[np.abs(together.mode.forces) > 0]).tolist()
    rejected = [rule for rule in pushing if test.accepts(candidates[candidates.which != rule])] or pushing
    return [_objection(rule, together) for rule in rejected], fit


@attrs.frozen(eq=False)
class _RatioTest:
    """The best fit without constraints, against which fits that obey them are measured."""

    likelihood: Likelihood
    best: np.ndarray
    level: float
    top: float

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, theta: Hyperparameters) -> "_RatioTest":
        likelihood = Likelihood.of(problem, Space.of(problem, kernel, whole_kernel=True), problem.nowhere, prior=False)
        best = climb(likelihood, likelihood.space, likelihood.space.encode(theta))[1]
        at = likelihood.evaluate(best)
        return cls(likelihood, best, at.theta.level, at.value)

    def constrained_fit(
        self, candidates: Sites, coordinates: np.ndarray | None = None, walls: Sites | None = None
    ) -> ConstrainedFit:
        theta = self.likelihood.space.decode(self.best if coordinates is None else coordinates, self.level)
        return ConstrainedFit.at(self.likelihood.problem, theta, candidates[:0] if walls is None else walls, candidates)

    def accepts(self, candidates: Sites) -> bool:
        """Whether some θ fits the data within the critical value, under the rules of `candidates`."""
        first, space = self.constrained_fit(candidates), self.likelihood.space
        if self._excess(self.best, first) <= 0:
            return True
        noisy = np.select([space.kinds == "noise", space.kinds == "variance"], [-0.5, -3.0], self.best)
        return any(self._accepts_from(start, first.walls, candidates) for start in (self.best, noisy))

    def _accepts_from(self, coordinates: np.ndarray, walls: Sites, candidates: Sites) -> bool:
        for _ in range(3):
            coordinates = climb(lambda at, walls=walls: self._fit(at, walls), self.likelihood.space, coordinates, 25)[1]
            if self._excess(coordinates, self.constrained_fit(candidates[:0], coordinates, walls)) > 0:
                return False
            # The new θ may only have slipped between the walls.
            fit = self.constrained_fit(candidates, coordinates, walls)
            if self._excess(coordinates, fit) <= 0:
                return True
            walls = fit.walls
        return False

    def _excess(self, coordinates: np.ndarray, fit: ConstrainedFit) -> float:
        ratio = 2 * (self.top - self._value(fit, fit.prior_mode(), coordinates))
        return ratio - fit.critical_value()

    def _value(self, fit: ConstrainedFit, prior: Mode, coordinates: np.ndarray) -> float:
        drift = self._drift(coordinates)
        return float(
            self.likelihood.evaluate(coordinates, self.level).value - (fit.mode.cost - prior.cost + drift @ drift) / 2
        )

    def _drift(self, coordinates: np.ndarray) -> np.ndarray:
        return (self.likelihood.space.kinds == "length") * (coordinates - self.best) / _LENGTH_LEEWAY

    def _fit(self, coordinates: np.ndarray, walls: Sites) -> tuple[float, np.ndarray]:
        """The log likelihood less half the cost. By the envelope theorem, the mode stands still in the gradient."""
        fit = self.constrained_fit(walls[:0], coordinates, walls)
        given, prior, rows = fit.mode.conditional, fit.prior_mode(), fit.mode.conditional.observed
        pull = linalg.solve_lower(given.factor, np.concatenate([given.white, fit.mode.white]), transposed=True)
        weights = np.outer(pull, pull)
        weights[:rows, :rows] -= linalg.inverse_from(given.factor[:rows, :rows])
        weights[rows:, rows:] -= np.outer(prior.forces, prior.forces)
        slope = self.likelihood.gradient(coordinates, given.stencil, weights, 0.0)
        return self._value(fit, prior, coordinates), slope - self._drift(coordinates) / _LENGTH_LEEWAY


def _objection(rule: int, fit: ConstrainedFit) -> Objection:
    """Where the rule pushes hardest, and the measurements that the constraints drag the fit furthest from."""
    given, walls = fit.mode.conditional, fit.walls
    push = np.abs(fit.mode.forces) * np.linalg.norm(given.latent_factor, axis=1) * (walls.which == rule)
    return Objection(
        rule, walls.points[push.argmax()], rows_at_odds(given, fit.mode.value(given.at(given.problem.data)))
    )
