"""The sites at which the rules of a problem may be imposed."""

from collections.abc import Iterable

import attrs
import numpy as np

from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Sites

LAYOUT_SEED = 0x9E3779B97F4A7C15
"""A projection's points, like its knots, follow from the data alone. No user picks this seed, so the points of the
final check are other ones."""

_WALLS_FOR_A_RULE = 800
"""A mode only needs to be confined roughly, so it gets at most this many of a rule's candidates."""


@attrs.frozen(eq=False)
class Layout:
    """Candidates and fixed points."""

    candidates: Sites
    """For the inequalities whose points are to be searched."""
    fixed: Sites
    """The points that the user fixed for inequalities."""
    inherited: Sites
    """The points of an earlier fit to start from."""
    equations: EquationPlan

    @property
    def walls(self) -> Sites:
        """Enough sites of the inequalities to judge them by."""
        return _thinned(self.candidates) + self.fixed

    @property
    def equation_walls(self) -> Sites:
        """The same for the equations."""
        return _thinned(self.equations.candidates) + self.equations.fixed

    def without(self, rules: Iterable[int]) -> "Layout":
        """With no candidates for those rules."""
        return attrs.evolve(self, candidates=self.candidates[~np.isin(self.candidates.which, list(rules))])


def _thinned(sites: Sites) -> Sites:
    groups = [(rule, points[:: 1 + len(points) // _WALLS_FOR_A_RULE]) for rule, points in sites.groups().items()]
    return Sites.of(groups, sites.points.shape[1])
