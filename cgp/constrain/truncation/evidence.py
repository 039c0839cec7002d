"""The paper's full likelihood, p(Y | θ) · p(C | Y, θ), and its profile over the slack."""

import itertools

import attrs
import numpy as np

from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import climb
from cgp.sampling import guided
from cgp.sampling.ordering import ordered
from cgp.sampling.weights import log_mean_exp
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters

_PARTICLES = 256
"""Few are enough, since common random numbers take most of the error out of a difference."""
_STEP = 1e-3
"""Of the finite differences, in the log of a parameter."""
_GUIDE_ROUNDS, _SOFTENING = 10, 0.6
"""The proposal is fitted in a fixed way, so that it too changes smoothly with θ."""
_STEPS = 15
"""The virtual points are chosen again after each climb, so none needs to finish."""
_STRIDE = 0.25
"""In the log. There is one start, and a longer first step can leap over the best optimum to a smoother one."""
_LEVEL_RANGE = 50
"""In units of the data's spread: in effect no bound on the constant mean."""
_EVIDENCE_DRAWS, _SUPPORT_DRAWS = 4000, 20
"""For a figure that the user sees, and for a comparison that only looks for large differences."""
_FAR_WORSE = 3.0
"""In the log: a member that is twenty times less probable than the median one."""


def maximise_with_constraints(likelihood: Likelihood, start: Conditional, seed: int) -> tuple[Hyperparameters, float]:
    """The best θ for the virtual sites of `start`, and what it gains over the start in the log likelihood.

    Every evaluation takes the same random numbers through the same order of sites, which makes the estimate of
    p(C | Y, θ) smooth enough for finite differences.
    """
    problem, space = likelihood.problem, likelihood.space
    if not len(start.virtual):
        return start.theta, 0.0
    sites = start.virtual[start.latent_problem().ordered.order]
    # The constraints move the best constant mean too, so it becomes one more coordinate.
    free_level = int(problem.mean is None)
    reach = np.full(free_level, _LEVEL_RANGE)
    wider = attrs.evolve(space, low=np.append(space.low, -reach), high=np.append(space.high, reach))

    def at(point: np.ndarray) -> tuple[float, Hyperparameters]:
        level = start.theta.level + problem.scales.spread * point[-1] if free_level else None
        data = likelihood.evaluate(point[: len(space)], level)
        latent = Conditional.given(problem, data.theta, start.equations).extended(sites).latent_problem()
        chain = ordered(latent.mean, latent.cov, latent.lower, latent.upper, keep_order=True)
        proposal = guided.fit_guide(chain, tolerance=0, rounds=_GUIDE_ROUNDS).proposal(_SOFTENING)
        particles = proposal.particles(_PARTICLES, np.random.default_rng(seed))
        return data.value + log_mean_exp(particles.log_weights), data.theta

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value = at(point)[0]
        return value, np.array([at(point + shift)[0] - value for shift in _STEP * np.eye(len(point))]) / _STEP

    first = np.append(space.encode(start.theta), [0.0] * free_level)
    if not len(first):
        return start.theta, 0.0
    height, best = climb(objective, wider, first, steps=_STEPS, stride=_STRIDE)
    return at(best)[1], float(height - at(np.clip(first, wider.low, wider.high))[0])


def log_evidence(conditional: Conditional, slack: float, seed: int) -> float:
    """log p(Y | C) = log p(Y) + log p(C | Y) - log p(C), with σ_v² = `slack` for every inequality."""
    rules = [r if r.relation.is_equation else attrs.evolve(r, slack=slack) for r in conditional.problem.rules]
    problem = attrs.evolve(conditional.problem, rules=tuple(rules))
    softened = Conditional.given(problem, conditional.theta, conditional.equations).extended(conditional.virtual)
    return conditional.log_likelihood + log_support(softened, _EVIDENCE_DRAWS, np.random.default_rng(seed))


def log_support(conditional: Conditional, draws: int, rng: np.random.Generator) -> float:
    """log p(C | Y) - log p(C): how much more probable the inequalities make the data."""
    if not len(conditional.virtual):
        return 0.0
    prior = Conditional.given(conditional.problem.without_data(), conditional.theta, conditional.equations)
    after, before = (
        each.latent_problem().weigh(draws, rng) for each in (conditional, prior.extended(conditional.virtual))
    )
    return (after.log_probability or 0.0) - (before.log_probability or 0.0)


def well_supported(members: list[Conditional], rng: np.random.Generator) -> list[Conditional]:
    """The members of an average, less any whose constrained prior explains the data far worse than most do.

    Those are the roughest. They would bend the mean away from the data, and need most of the virtual points.
    In several inputs the points are too few for that, and rough members keep the intervals honest.
    """
    if len(members) == 1 or members[0].problem.inputs > 2:
        return members
    support = np.array([log_support(member, _SUPPORT_DRAWS, rng) for member in members])
    return list(itertools.compress(members, support > np.median(support) - _FAR_WORSE))
