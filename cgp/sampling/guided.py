"""Guided tilting: sequential Monte Carlo whose look ahead comes from expectation propagation.

Minimax tilting can only shift each coordinate. Letting the later walls narrow it too keeps most of the weight
at hundreds of dimensions, where tilting's acceptance has collapsed. The weights make it exact in the limit.
"""

import attrs
import numpy as np

from cgp import linalg
from cgp.sampling.draws import Draws
from cgp.sampling.ordering import Ordered
from cgp.sampling.sequential import Particles, Proposal, pooled, precision
from cgp.sampling.target import Target
from cgp.sampling.univariate import moments

# Shares of the fitted stiffness, tried in turn. All of it would give the proposal lighter tails than the target,
# and most so where walls nearly repeat each other, which expectation propagation counts as new evidence.
_SOFTENINGS = (0.6, 0.3, 0.1, 0.0)
_SMALLEST_ISLAND, _ISLAND = 128, 2048
"""Particles that are resampled together: many enough to keep their variety, and few enough to stay in the cache."""
_MOST_VALUES = 40_000_000
"""Particles times dimensions that are spent to make up for poor weights: some seconds, and a third of a gigabyte."""
_LOST_IN_RESAMPLING = 1.1
"""The effective size to reach, over that asked for, since equal weights will cost the rest."""
_FIRST_GUESS = 1.3
"""Particles for each effective draw, before anything is measured."""
_GOOD, _USABLE = 1 / 2, 1 / 16
"""Effective shares of an island. No softer proposal is tried past the first, nor past the second if the last lost."""
_DAMPING, _LATE_DAMPING, _LATE = 0.7, 0.3, 20
"""Updates that have not settled after that many rounds are swinging, and are damped more."""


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
        damping = _DAMPING if step < _LATE else _LATE_DAMPING
        new_stiffness = free_precision * (1 / shrink - 1)
        pull = pull + damping * (new_stiffness * wanted + shift / free_sd - pull)
        stiffness = stiffness + damping * (new_stiffness - stiffness)
    return guide


def sample(problem: Target, n: int, rng: np.random.Generator) -> Draws:
    """Weighted draws that are worth n independent ones, or as many as a bounded effort gives."""
    count = min(max(int(_FIRST_GUESS * n), _SMALLEST_ISLAND), _ISLAND)
    proposal, island = _best_proposal(fit_guide(problem.ordered), count, rng)
    islands, draws = [island], pooled([island])
    wanted, most = _LOST_IN_RESAMPLING * n, _most_particles(n, len(problem.mean))
    while (draws.effective_size < wanted or count < n) and count < most:
        needed = count * wanted / draws.effective_size
        # Aim a little high, to end in one step; but a poor first island must not spend the whole effort at once.
        goal = int(min(max(1.03 * needed, 1.1 * count, n), 6 * count + n, most))
        ends = np.linspace(count, goal, 2 + (goal - count) // _ISLAND, dtype=int)
        islands += [proposal.particles(int(size), rng, resampling=True) for size in np.diff(ends)]
        draws, count = pooled(islands), goal
    return draws


def _best_proposal(guide: Guide, count: int, rng: np.random.Generator) -> tuple[Proposal, Particles]:
    """The softening under which a trial island keeps most of its weight, and that island."""
    trials, sizes, merits = [], [], []
    for share in _SOFTENINGS:
        proposal = guide.proposal(share)
        island = proposal.particles(count, rng, resampling=True)
        trials.append((proposal, island))
        sizes.append(pooled([island]).effective_size)
        # One island flatters a stiff proposal, whose largest weights are too rare to show.
        merits.append(sizes[-1] * (1.2 - share))
        if max(sizes) > _GOOD * count or max(sizes) > max(_USABLE * count, sizes[-1]):
            break
    return trials[int(np.argmax(merits))]


def _most_particles(n: int, dimensions: int) -> int:
    """From 6 to 16 for each draw: who asks for many draws wants accuracy more than speed."""
    for_a_draw = min(max(n // 600, 6), 16)
    affordable = min(1000 + for_a_draw * n, _MOST_VALUES // dimensions)
    return max(affordable, int(_FIRST_GUESS * n))
