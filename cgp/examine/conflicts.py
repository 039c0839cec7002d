"""Do the data contradict an inequality?

p(C | Y) cannot say: it shrinks with every virtual point, true constraint or not. A conflict is reported only if three
tests in turn, each dearer than the last, find no function that obeys and fits the data as well as chance allows:
the likelihood ratio at the fitted θ, the residuals of a more supple fit, and on few rows the ratio with θ refitted.
"""

import functools

import attrs
import numpy as np

from cgp import linalg
from cgp.examine.constrained_fit import ConstrainedFit, supple_fit_is_as_good
from cgp.examine.feasibility import check_feasible
from cgp.examine.objections import Objection, rows_at_odds
from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import climb
from cgp.learn.parts import Parts
from cgp.solver.conditional import Conditional
from cgp.solver.mode import Mode
from cgp.solver.problem import Hyperparameters, Problem, Sites

_ROWS_FOR_A_PARAMETER, _MOST_ROWS_TO_REFIT = 30, 400
"""More rows than either of these pin θ down, so that a refit, which is slow there, would change nothing."""
_LENGTH_LEEWAY = 0.5
"""How far, in the log, a refit may move a lengthscale. Without a limit, it would call any awkward input idle."""
_NOISY_START = {"noise": -0.5, "variance": -3.0}
"""The coordinates at which most of the data's variation is noise: the other optimum that few rows often have."""
_REFITS, _STEPS_IN_A_REFIT = 3, 25
"""Each refit is followed by a new choice of walls."""


def examine(
    problem: Problem, kernel: Kernel, theta: Hyperparameters, candidates: Sites
) -> tuple[list[Objection], ConstrainedFit]:
    """The rules that the data contradict, and the fit at `theta`. Rules that no function meets are an error."""
    fit = ConstrainedFit.until_clear(problem, theta, candidates)
    if fit.is_insignificant():
        return [], fit
    check_feasible(problem, candidates)
    if not len(problem.data):
        return [], fit
    refitted = functools.cache(lambda: _RatioTest.of(problem, kernel, theta))
    parameters = len(theta.kernel.slots(problem.inputs)) + len(theta.noise) + 1
    few_rows = len(problem.data) <= min(_ROWS_FOR_A_PARAMETER * parameters, _MOST_ROWS_TO_REFIT)

    def accepts(sites: Sites) -> bool:
        if sites is not candidates and ConstrainedFit.until_clear(problem, theta, sites).is_insignificant():
            return True
        return supple_fit_is_as_good(problem, theta, sites) or (few_rows and refitted().accepts(sites))

    if accepts(candidates):
        return [], fit
    alone = {rule: candidates[candidates.which == rule] for rule in candidates.groups()}
    if len(alone) == 1:
        return [_objection(rule, fit) for rule in alone], fit
    if rejected := [rule for rule, sites in alone.items() if not accepts(sites)]:
        fits = {rule: ConstrainedFit.at(problem, theta, problem.nowhere, alone[rule]) for rule in rejected}
        return [_objection(rule, own) for rule, own in fits.items()], fit
    # None is wrong by itself: name those whose removal would help, or else all that push.
    pushing = np.unique(fit.walls.which[np.abs(fit.mode.forces) > 0]).tolist()
    decisive = [rule for rule in pushing if accepts(candidates[candidates.which != rule])]
    return [_objection(rule, fit) for rule in decisive or pushing], fit


@attrs.frozen(eq=False)
class _RatioTest:
    """The best fit without constraints, with the whole kernel free, against which fits that obey are measured."""

    likelihood: Likelihood
    best: np.ndarray
    level: float
    top: float

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, theta: Hyperparameters) -> "_RatioTest":
        likelihood = Likelihood.of(Parts(problem, kernel, whole_kernel=True), problem.nowhere, prior=False)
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
        noisy = np.array([_NOISY_START.get(kind, best) for kind, best in zip(space.kinds, self.best, strict=True)])
        return any(self._accepts_from(start, first.walls, candidates) for start in (self.best, noisy))

    def _accepts_from(self, coordinates: np.ndarray, walls: Sites, candidates: Sites) -> bool:
        for _ in range(_REFITS):
            objective = functools.partial(self._fit, walls=walls)
            coordinates = climb(objective, self.likelihood.space, coordinates, _STEPS_IN_A_REFIT)[1]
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
        slope = self._slope(coordinates, given, weights)
        return self._value(fit, prior, coordinates), slope - self._drift(coordinates) / _LENGTH_LEEWAY

    def _slope(self, coordinates: np.ndarray, given: Conditional, weights: np.ndarray) -> np.ndarray:
        """The gradient of Σ weights · covariance / 2, over the data and the walls of a conditional."""
        space, noise, row = self.likelihood.space, [], 0
        for series in given.problem.series:
            own, row = weights[row:, row:][: len(series.values), : len(series.values)], row + len(series.values)
            noise.append(
                np.sum(
                    own * series.relative_noise
                    if series.is_correlated
                    else own.diagonal() * series.relative_variances()
                )
            )
        kernel = blocks.block_gradient(given.theta.kernel, given.stencil, weights)
        return np.concatenate([kernel, noise])[space.free] * space.slopes(coordinates) / 2


def _objection(rule: int, fit: ConstrainedFit) -> Objection:
    """Where the rule pushes hardest, and the measurements that the constraints drag the fit furthest from."""
    given, walls = fit.mode.conditional, fit.walls
    push = np.abs(fit.mode.forces) * np.linalg.norm(given.latent_factor, axis=1) * (walls.which == rule)
    return Objection(
        rule, walls.points[push.argmax()], rows_at_odds(given, fit.mode.value(given.at(given.problem.data)))
    )
