"""The built-in searches for virtual points, registered like any plugin's."""

import functools
from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial import distance

from cgp.hooks import hookimpl
from cgp.solver.state import Approximation, SearchState

Points = dict[int, np.ndarray]

_FIRST_BATCH = 6
"""A round adds at most this many more points than are placed. Running further ahead lets errors pile up."""
_SEEDS, _POPULATION, _GENERATIONS = 10, 50, 40
"""The worst candidates and the random points that start an evolution, and its length."""
_RESOLUTION = 0.01
"""An evolution ends once its p̂ agree to this share of the allowed risk."""


def greedy(state: SearchState) -> Points:
    """Algorithm 3: each new point goes to the constraint and the candidate with the least p̂."""
    if state.least_probability >= state.p_target:
        return {}
    placed = sum(len(state.virtual_points(constraint)) for constraint in state.constraints)
    return state.worst_in_turn(_FIRST_BATCH + placed)


def shared(state: SearchState) -> Points:
    """Algorithm 2: all constraints get the point where they are least likely to hold together.

    That joint probability is taken at its Bonferroni bound, so reaching the target here guarantees it.
    """
    points = np.unique(np.vstack([state.candidates(constraint) for constraint in state.constraints]), axis=0)
    risk = np.sum([1 - state.probability(constraint, points) for constraint in state.constraints], axis=0)
    worst = points[[risk.argmax()]]
    sharing = [constraint for constraint in state.constraints if state.applies(constraint, worst)[0]]
    if len(sharing) > state.remaining:
        return {}
    if 1 - risk.max() >= state.p_target:
        # The target is also judged between the candidates, and from more draws.
        between = list(greedy(state).values())
        worst = between[0][:1] if between else worst[:0]
    return {constraint: worst[state.applies(constraint, worst)] for constraint in state.constraints}


def approximate(approximation: Approximation, state: SearchState) -> Points:
    """Algorithm 3 with each point chosen by an approximate p̂ (Da Veiga and Marrel). The exact one says when to stop."""
    if state.least_probability >= state.p_target:
        return {}
    options = []
    for constraint in state.constraints:
        points, probability = state.candidates(constraint), state.probability(constraint, None, approximation)
        # A Gaussian always spills over a wall, so it would choose the same point for ever.
        probability[(distance.cdist(points, state.virtual_points(constraint)) == 0).any(axis=1)] = np.inf
        options.append((probability.min(), constraint, points[[probability.argmin()]]))
    least, constraint, point = min(options, key=lambda option: option[0])
    return {constraint: point} if np.isfinite(least) else {}


def differential_evolution(state: SearchState) -> Points:
    """Algorithm 3 over the continuous domain: the candidates first, and then whatever a global optimiser finds."""
    if points := greedy(state):
        return points
    found = {constraint: _least_probable(state, constraint) for constraint in state.constraints}
    return {constraint: result.x[None] for constraint, result in found.items() if result.fun < state.p_target}


def _least_probable(state: SearchState, constraint: int) -> optimize.OptimizeResult:
    box = state.box(constraint)
    worst = state.candidates(constraint)[np.argsort(state.probability(constraint))[:_SEEDS]]
    random = state.rng.uniform(box[:, 0], box[:, 1], size=(_POPULATION, len(box)))
    population = np.vstack([np.clip(worst, *box.T), random])
    result = optimize.differential_evolution(
        lambda x: state.probability(constraint, x.T),
        box,
        init=population,
        maxiter=_GENERATIONS,
        tol=0,
        atol=_RESOLUTION * (1 - state.p_target),
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=state.rng,
    )
    result.x = np.clip(result.x, *box.T)
    return result


@hookimpl
def cgp_searches() -> dict[str, Any]:
    return {
        "greedy": greedy,
        "shared": shared,
        "moments": functools.partial(approximate, "moments"),
        "correlation_free": functools.partial(approximate, "correlation_free"),
        "differential_evolution": differential_evolution,
    }
