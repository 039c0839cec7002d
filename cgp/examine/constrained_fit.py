"""The most probable function that obeys the inequalities, and two tests of it against the data that need no refit."""

import functools
import itertools

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.examine.objections import FALSE_ALARMS
from cgp.solver.conditional import FLOOR, Conditional, Forecast
from cgp.solver.mode import Mode, confined_mode, tightening_modes
from cgp.solver.problem import Hyperparameters, Problem, Sites

_ROUNDS = 6
"""Of new walls for the mode. By then its cost has all but settled."""
_ROUNDS_WHEN_SUPPLE = 12
"""Half the lengthscale needs twice the walls, or the mode would reach the data by slipping between them."""
_LEAST_CRITICAL_VALUE = float(special.chdtri(1, FALSE_ALARMS))
_BINDING_SHARE, _BINDING_ROOTS = 0.45, 3.0
"""A true constraint takes up to this share of a fit's degrees of freedom, or this many times their root. It binds only
where f is nearly flat against it, which is ever less of a large fit. Both are set by tests/benchmarks/conflicts.py."""
_SUPPLENESS = 2.0
"""How much shorter a supple fit's lengthscales are, in one or two inputs. That is enough to turn a kink."""
_BINDS = 1e-6
"""A wall whose force is a smaller share of the whole is only touched by rounding."""


@attrs.frozen(eq=False)
class ConstrainedFit:
    """The mode under the inequalities, at one θ. Its cost is a likelihood ratio, twice in the log."""

    mode: Mode

    @classmethod
    def at(cls, problem: Problem, theta: Hyperparameters, walls: Sites, candidates: Sites) -> "ConstrainedFit":
        """The fit confined at `walls`, and at any `candidates` that the mode would cross."""
        conditional = Conditional.given(problem, theta, problem.nowhere).extended(walls)
        return cls(confined_mode(conditional, candidates, rounds=_ROUNDS))

    @classmethod
    def until_clear(cls, problem: Problem, theta: Hyperparameters, candidates: Sites) -> "ConstrainedFit":
        """The same, but stopped as soon as the rounds that are left could hardly make its cost significant."""
        free = Conditional.given(problem, theta, problem.nowhere)
        critical_value = functools.cache(lambda: _critical_value(free))
        modes = tightening_modes(free, candidates)
        mode = next(modes)
        for done, tighter in enumerate(itertools.islice(modes, _ROUNDS), start=1):
            # Each round adds less than the one before.
            most = tighter.cost + (_ROUNDS - done) * (tighter.cost - mode.cost)
            mode = tighter
            if most < _LEAST_CRITICAL_VALUE or most < critical_value():
                break
        return cls(mode)

    @property
    def walls(self) -> Sites:
        """The sites that the mode was confined at."""
        return self.mode.conditional.virtual

    def prior_mode(self) -> Mode:
        """The mode without data. Its cost is the prior's quarrel with the constraints, which is no evidence."""
        given = self.mode.conditional
        prior = Conditional.given(given.problem.without_data(), given.theta, given.problem.nowhere)
        return Mode.of(prior.extended(self.walls))

    def critical_value(self) -> float:
        """The cost that a true constraint rarely exceeds."""
        return _critical_value(self.mode.conditional)

    def is_insignificant(self) -> bool:
        """Whether the cost is below the critical value as it stands."""
        return bool(self.mode.cost < _LEAST_CRITICAL_VALUE or self.mode.cost < self.critical_value())


def supple_fit_is_as_good(problem: Problem, theta: Hyperparameters, candidates: Sites) -> bool:
    """Whether a function that obeys, with shorter lengthscales, is about as near to the data as the free fit is.

    A smooth kernel overshoots at a kink or at the edge of a plateau, and pays dearly to stop doing so. That is a
    fault of the kernel and no evidence, so this test looks only at the residuals.
    """
    values = problem.observed(problem.nowhere)
    free = Conditional.given(problem, theta, problem.nowhere).at(problem.data)
    noise = np.maximum(problem.noise(theta), FLOOR * free.prior_variance) + linalg.TINY
    supple = Conditional.given(problem, _supple(theta, problem.inputs), problem.nowhere)
    mode = confined_mode(supple, candidates, rounds=_ROUNDS_WHEN_SUPPLE)
    fitted = mode.value(mode.conditional.at(problem.data))
    pushes = np.abs(mode.forces) * mode.conditional.latent_factor.diagonal()
    binding = mode.conditional.virtual[pushes > _BINDS * np.sqrt(mode.cost)]

    # Each degree of freedom lowers the sum of squares by at least 1, whatever the truth is.
    free_squares, free_freedom = (values - free.mean) ** 2 / noise, _freedom(free, noise)
    squares, freedom = (values - fitted) ** 2 / noise, _freedom(supple.extended(binding).at(problem.data), noise)
    excess = (squares.sum() + freedom) - (free_squares.sum() + free_freedom)

    # Where the two fits differ, the noise may be larger than the model says.
    differences = (fitted - free.mean) ** 2 / noise + linalg.TINY
    dispersion = max(np.average(free_squares, weights=differences), 1)
    return bool(excess < dispersion * _LEAST_CRITICAL_VALUE + np.sqrt(2 * free_freedom))


def _supple(theta: Hyperparameters, inputs: int) -> Hyperparameters:
    """With shorter lengthscales; by less in many inputs, where a fit would otherwise bend round any row."""
    shrinkage = _SUPPLENESS ** min(2 / inputs, 1)
    slots = theta.kernel.slots(inputs)
    values = np.array([slot.value for slot in slots], dtype=float)
    values[[slot.kind == "length" for slot in slots]] /= shrinkage
    return attrs.evolve(theta, kernel=theta.kernel.with_values(iter(values.tolist()), inputs))


def _freedom(at_the_data: Forecast, noise: np.ndarray) -> float:
    """A fit's degrees of freedom: the trace of its hat matrix."""
    return float(np.clip(at_the_data.variance / noise, 0, 1).sum())


def _critical_value(given: Conditional) -> float:
    """A χ² quantile, at the degrees of freedom that a true constraint may take from the fit."""
    rows = given.observed
    noise = np.diag(given.problem.noise(given.theta))
    given.problem.add_shared_noise(noise, given.theta, first_row=0)
    freedom = max(rows - np.vdot(noise, linalg.inverse_from(given.factor[:rows, :rows])), 0)
    binding = min(_BINDING_SHARE * freedom, _BINDING_ROOTS * np.sqrt(freedom))
    return float(special.chdtri(binding + 1, FALSE_ALARMS))
