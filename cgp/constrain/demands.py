"""What the fourth stage is asked to impose, and how the user wants that done."""

from collections.abc import Callable

import attrs
import numpy as np

from cgp import registry
from cgp.solver.layout import Layout
from cgp.solver.links import Link
from cgp.solver.problem import Problem, Sites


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
class Demands:
    """The rules, their sites, and the method."""

    problem: Problem
    """In the user's units."""
    link: Link
    """The one that the user or the noise model asked for."""
    layout: Layout
    method: str
    options: Options
    shapes_of_terms: frozenset[int] | None = None
    """The rules that the terms of an additive kernel will keep by themselves; or None if f is not drawn by terms."""
    is_linked: bool = False
    """Whether any of the models has a link, learned or asked for. Those keep equations only to first order."""

    @property
    def spanning_candidates(self) -> Sites:
        """The candidates of all other rules."""
        return self.layout.without(self.shapes_of_terms or ()).candidates
