"""Guided tilting: sequential Monte Carlo whose look ahead comes from expectation propagation.

Minimax tilting can only shift each coordinate. Letting the later walls narrow it too keeps most of the weight
at hundreds of dimensions, where tilting's acceptance has collapsed. The weights make it exact in the limit.
"""

from typing import Any

import attrs
import numpy as np

from cgp import linalg
from cgp.sampling.draws import Draws
from cgp.sampling.ordering import Ordered
from cgp.sampling.sequential import Proposal, pooled, precision
from cgp.sampling.univariate import moments

# Shares of the fitted stiffness, tried in turn. All of it would give the proposal lighter tails than the target,
# and most so where walls nearly repeat each other, which expectation propagation counts as new evidence.
_SOFTENINGS = (0.6, 0.3, 0.1, 0.0)
_ISLAND = 2048
_MOST_VALUES = 40_000_000


@attrs.frozen(eq=False)
class Guide:
    """A Gaussian approximation of a truncated normal, with one spring for each wall."""

    problem: Ordered
    stiffness: np.ndarray
    pull: np.ndarray
    centre: np.ndarray

    def proposal(self, share: float) -> Proposal:
        """A proposal with softer springs and the same mean."""
        return Proposal(self.problem, share * self.stiffness, self.pull - (1 - share) * self.stiffness * self.centre)


def fit_guide(problem: Ordered, *, tolerance: float = 0.05, rounds: int = 60) -> Guide:
    """Damped parallel expectation propagation (Cunningham, Hennig and Lacoste-Julien 2011)."""
    stiffness, pull = np.zeros((2, len(problem.lower)))
    for step in range(rounds):
        spread = linalg.solve_lower(linalg.cholesky(precision(problem, stiffness))[0], problem.unit.T.copy())
        centre, variance = spread.T @ (spread @ pull), np.sum(spread**2, axis=0)
        guide = Guide(problem, stiffness, pull, centre)
        # Each variable without its own spring, and then with its true wall.
        free_precision = np.maximum(1 / variance - stiffness, 1e-10 / variance)
        free_centre, free_sd = centre + (stiffness * centre - pull) / free_precision, free_precision**-0.5
        shift, shrink = moments((problem.lower - free_centre) / free_sd, (problem.upper - free_centre) / free_sd)
        shrink, wanted = np.clip(shrink, 1e-10, 1), free_centre + free_sd * shift
        misfit = np.abs(wanted - centre) / np.sqrt(variance) + np.abs(np.log(shrink * free_sd**2 / variance)) / 2
        if misfit.max() < tolerance:
            break
        damping = 0.7 if step < 20 else 0.3
        new_stiffness = free_precision * (1 / shrink - 1)
        pull = pull + damping * (new_stiffness * wanted + shift / free_sd - pull)
        stiffness = stiffness + damping * (new_stiffness - stiffness)
    return guide


def sample(problem: Any, n: int, rng: np.random.Generator) -> Draws:
    """Weighted draws that are worth n independent ones, or as many as a bounded effort gives."""
    guide = fit_guide(problem.ordered)
    wanted = 1.2 * n  # resampling to equal weights will cost the rest
    effort = 1000 + n * min(max(n // 600, 6), 16)  # who asks for many draws wants accuracy more than speed
    most = max(min(effort, _MOST_VALUES // len(problem.mean)), int(1.3 * n))
    count = int(np.clip(1.3 * n, 128, _ISLAND))
    trials = []
    for share in _SOFTENINGS:
        proposal = guide.proposal(share)
        island = proposal.particles(count, rng, resampling=True)
        trials.append((pooled([island]), proposal, island, share))
        sizes = [trial[0].effective_size for trial in trials]
        if max(sizes) > count / 2 or max(sizes) > max(count / 16, sizes[-1]):
            break
    # One island flatters a stiff proposal, whose largest weights are too rare to show.
    draws, proposal, island, _ = max(trials, key=lambda trial: trial[0].effective_size * (1.2 - trial[-1]))
    islands = [island]
    while (draws.effective_size < wanted or count < n) and count < most:
        goal = int(np.clip(1.1 * count * wanted / draws.effective_size, max(n, 1.25 * count), min(most, 6 * count + n)))
        for size in np.diff(np.linspace(count, goal, 2 + (goal - count) // _ISLAND, dtype=int)):
            islands.append(proposal.particles(int(size), rng, resampling=True))
        draws, count = pooled(islands), goal
    return draws
