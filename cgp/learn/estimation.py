"""The most probable hyperparameters for the Gaussian rows of one pilot, and with them the points of the equations."""

import functools
import itertools

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.learn import averaging
from cgp.learn.additive_sampler import sample_models, suits_the_sampler
from cgp.learn.brief import Brief
from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import Optimum, ascend, distinct, optima, suits_an_average
from cgp.learn.parts import Parts
from cgp.learn.space import CLIPPED, Space
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites

_EQUATIONS_IN_THE_LIKELIHOOD = 100
_COST_OF_AN_INTEGRAL_ROW = 3
_FEWEST_ROWS_FOR_A_MAXIMUM = 3
"""With fewer, the likelihood grows without end as the variances shrink, so the priors are added."""
_AS_GOOD = 2.0
"""In log density."""
_QUADRATURE_SEED = 0
"""The members are a quadrature rule over θ, and like the starts of the optimiser the same for every seed."""


@attrs.frozen(eq=False)
class Estimate:
    """The maxima of a likelihood."""

    likelihood: Likelihood
    optima: list[Optimum]
    method: str
    """What "auto", or the user's choice, came to."""
    drawn: list[Model] | None = None
    """Equally likely models, where θ was sampled and not climbed to. The one optimum is then their median."""
    sample: "Estimate | None" = None
    """That of the rows from which θ was learned, if those were only some."""

    @property
    def best(self) -> Optimum:
        """The highest maximum."""
        return self.optima[0]

    @property
    def space(self) -> Space:
        """That of the coordinates."""
        return self.likelihood.space

    @functools.cached_property
    def model(self) -> Model:
        """The process at the best maximum."""
        return self.likelihood.model(self.best.coordinates)

    @functools.cached_property
    def conditional(self) -> Conditional:
        """That process given the data."""
        return Conditional.of_model(self.model, self.likelihood.equations)

    @property
    def log_evidence(self) -> float:
        """To be compared with that of another kernel, on the same rows."""
        return averaging.log_evidence(self.likelihood, self.best, self._proposals[0])

    def members(self, count: int) -> list[Model]:
        """Equally likely models, from the least noisy to the most; or the one model, where θ is not averaged over."""
        if self.method != "average" or count == 1:
            return [self.model]
        if self.drawn:
            return self.drawn[:: max(len(self.drawn) // count, 1)]
        rng = np.random.default_rng(_QUADRATURE_SEED)
        source = self.sample or self
        return list(
            map(self.likelihood.model, averaging.draw_coordinates(source.likelihood, source._proposals, count, rng))
        )

    def with_parts(self, parts: Parts) -> "Estimate":
        """The same coordinates, for parts that differ little."""
        old = self.likelihood
        likelihood = Likelihood.of(parts, old.equations, prior=old.prior, guess=self.model.theta.kernel)
        moved = [each._replace(coordinates=parts.space.carried(self.space, each.coordinates)) for each in self.optima]
        return Estimate(likelihood, moved, self.method)

    def from_the_best_of(self, starts: np.ndarray) -> "Estimate":
        """The maximum that the best of some coordinates climbs to."""
        return attrs.evolve(self, optima=[ascend(self.likelihood, starts[self.likelihood.values(starts).argmax()])])

    def doubts(self) -> list[str]:
        """Sentences on whatever keeps this from being a true maximum."""
        space, best, found = self.space, self.best, []
        if not best.converged:
            found.append("The optimiser gave up before it found the best hyperparameters. Give some of them yourself.")
        at_low, at_high = np.isclose(best.coordinates, space.low), np.isclose(best.coordinates, space.high)
        # The other bounds are harmless: exact data, a straight line and an idle input all end on one.
        pinned = (at_low & np.isin(space.kinds, ["length", "period"])) | (at_high & np.isin(space.kinds, ["noise"]))
        for kind in dict.fromkeys(space.kinds[pinned & bool(len(self.likelihood.problem.data))].tolist()):
            found.append(
                f"The estimate of {'the noise' if kind == 'noise' else f'a {kind}'} ended on its bound, so the fit may "
                "be poor. Give that value yourself, or look for a row that lies far from the rest."
            )
        if len(space) and self.likelihood.misjudges_integrals(self.model.theta.kernel):
            found.append(
                "The hyperparameters were estimated with too few quadrature nodes for the integrals, so they may be "
                "poor. Give the kernel's parameters, or integrate over a shorter range."
            )
        return found

    @functools.cached_property
    def _proposals(self) -> list[averaging.Proposal]:
        return [averaging.laplace(self.likelihood, each.coordinates) for each in self.optima]


def estimate(brief: Brief, parts: Parts, start: Estimate | None = None) -> Estimate:
    """Maximise the likelihood, times the weak priors where the method calls for them.

    With `start`, the climb goes on from an estimate for rows that were nearly the same.
    """
    problem, space = parts.problem, parts.space
    if brief.is_averaged and len(space) == len(space.units) and suits_the_sampler(problem, parts.kernel):
        return _sampled(brief, parts)
    has_unknowns = len(space) > 0 or (brief.hyperparameters == "average" and problem.mean is None)
    prior = has_unknowns and (brief.is_averaged or len(problem.data) < _FEWEST_ROWS_FOR_A_MAXIMUM)
    guess = None if start is None else start.model.theta.kernel
    likelihood = Likelihood.of(parts, _equation_sites(brief, parts, guess), prior=prior, guess=guess)
    if start is None or not len(space):
        found = optima(likelihood, brief.n_jobs)
        found = _without_white_noise(found, space) if prior else found
    else:
        climbed = [
            ascend(likelihood, _best_scales(likelihood, space.carried(start.space, each.coordinates)))
            for each in start.optima
        ]
        found = distinct(sorted(climbed, key=lambda each: -each.value), space)
    result = Estimate(likelihood, found, _method(brief, likelihood))
    if (
        start is None
        and len(space)
        and (len(brief.equations.candidates) or _integrates(problem, brief.equations.fixed + problem.data))
    ):
        # The points and the quadrature were chosen for a guess.
        return estimate(brief, parts, attrs.evolve(result, optima=found[:1]))
    return result


def _best_scales(likelihood: Likelihood, coordinates: np.ndarray) -> np.ndarray:
    """A new pilot may favour another link or another growth of the noise, with a valley in between."""
    columns = np.flatnonzero(np.isin(likelihood.space.kinds, CLIPPED))
    if not len(columns):
        return coordinates
    starts = np.tile(coordinates, (1 + 2 ** len(columns), 1))
    starts[1:, columns] = list(itertools.product([0, 1], repeat=len(columns)))
    return starts[likelihood.values(starts).argmax()]


def _method(brief: Brief, likelihood: Likelihood) -> str:
    asked = brief.hyperparameters
    if not likelihood.prior:
        return "constrained_mle" if asked == "constrained_mle" else "mle"
    return "average" if asked == "average" or (asked == "auto" and suits_an_average(likelihood)) else "map"


def _equation_sites(brief: Brief, parts: Parts, guess: Kernel | None) -> Sites:
    """As many whatever max_points is: a short lengthscale slips between few points."""
    problem, plan = parts.problem, brief.equations
    if not len(plan.candidates):
        return plan.fixed
    most = _EQUATIONS_IN_THE_LIKELIHOOD // (_COST_OF_AN_INTEGRAL_ROW if _integrates(problem, plan.candidates) else 1)
    return attrs.evolve(plan, most=most).sites(problem, [guess or parts.space.decode(parts.space.centre).kernel])


def _sampled(brief: Brief, parts: Parts) -> Estimate:
    median, drawn = sample_models(parts.model(parts.space.centre).problem, parts.kernel, brief.rng)
    likelihood = Likelihood.of(parts, parts.problem.nowhere, prior=True)
    return Estimate(likelihood, [Optimum(0.0, parts.space.encode(median.theta), gain=np.inf)], "average", drawn)


def _without_white_noise(found: list[Optimum], space: Space) -> list[Optimum]:
    """A lengthscale within the gaps between the rows is noise by another name, unless it is clearly the best."""
    is_length = space.kinds == "length"
    smooth = [each for each in found if np.all(each.coordinates[is_length] > space.finest[is_length])]
    return smooth if smooth and smooth[0].value > found[0].value - _AS_GOOD else found


def _integrates(problem: Problem, sites: Sites) -> bool:
    return any(term.integrals for index in sites.groups() for term in problem.operators[index].terms)
