"""What the stages of a fit are given: a problem, and how the user wants it solved."""

from collections.abc import Callable

import attrs
import numpy as np

from cgp import registry
from cgp.inference.scaling import Scaling
from cgp.kernels.base import Kernel
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Series, Sites

LAYOUT_SEED = 0x9E3779B97F4A7C15
"""A projection's points, like its knots, follow from the data alone. No user picks this seed, so the points of the
final check are other ones."""
_WALLS_FOR_A_RULE = 800
"""A mode only needs to be confined roughly, so it gets at most this many of a rule's candidates."""


@attrs.frozen(eq=False)
class Options:
    """The keywords of `GP.fit`."""

    rng: np.random.Generator
    p_target: float
    max_points: int | None
    refine: bool
    """Whether a search may leave the candidates, as it may unless the user listed them."""
    search: registry.Entry
    sampler: registry.Entry
    draws: int | None
    hyperparameters: str
    n_jobs: int | None
    on_round: Callable[[int, float], object]
    """Told the number of virtual points and the least p̂ after each round of a search."""
    on_stage: Callable[[str], object]
    """Told in a few words what the fit turns to."""
    target_was_set: bool
    """Whether the user chose `p_target` or `max_points`, and so wants to hear if the one was missed."""


@attrs.frozen(eq=False)
class Task:
    """The result of the first stage, which all later ones start from."""

    problem: Problem
    """In the user's units. Of very many rows of y it holds only a sample."""
    latent_problem: Problem
    """The same, under any link that the user or the noise model asked for."""
    readings: Series
    """All rows of y."""
    trials: np.ndarray
    method: str
    kernel: Kernel
    kernel_is_given: bool
    """Whether the user gave all its parameters."""
    scaling: Scaling
    has_plain_rows: bool
    """Whether the kernel is the default one, and every row of the likelihood is one value of f."""
    candidates: Sites
    """For the inequalities whose points are to be searched."""
    fixed: Sites
    """The points that the user fixed for inequalities."""
    inherited: Sites
    """The points of an earlier fit to start from."""
    equations: EquationPlan
    options: Options
    shapes_of_terms: frozenset[int] | None = None
    """The rules that the terms of an additive kernel will keep by themselves; or None if f is not drawn by terms."""

    @property
    def spanning_candidates(self) -> Sites:
        """The candidates of all other rules."""
        return self.candidates[~np.isin(self.candidates.which, list(self.shapes_of_terms or ()))]

    @property
    def walls(self) -> Sites:
        """Enough sites of the inequalities to judge them by."""
        return _thinned(self.candidates) + self.fixed

    @property
    def equation_walls(self) -> Sites:
        """The same for the equations."""
        return _thinned(self.equations.candidates) + self.equations.fixed


def _thinned(sites: Sites) -> Sites:
    groups = [(rule, points[:: 1 + len(points) // _WALLS_FOR_A_RULE]) for rule, points in sites.groups().items()]
    return Sites.of(groups, sites.points.shape[1])
