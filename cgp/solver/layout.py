"""The sites at which the rules of a problem may be imposed."""

from collections.abc import Iterable

import attrs
import numpy as np

from cgp.kernels.warped import Warp
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Sites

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

    def following(self, problem: Problem, warps: Iterable[Warp]) -> "Layout":
        """With every other candidate moved to where it lies as evenly on the warped inputs as it did on the plain."""
        groups = []
        for index, points in self.candidates.groups().items():
            relation, moved = problem.rules[index].relation, points.copy()
            for warp in (warp for warp in warps if relation.varies_along[warp.axis]):
                box = relation.region.box(problem.domain)[warp.axis]
                moved[1::2, warp.axis] = np.clip(warp.inverse(np.interp(points[1::2, warp.axis], box, warp(box))), *box)
            groups.append((index, np.where(relation.region.contains(moved)[:, None], moved, points)))
        return attrs.evolve(self, candidates=Sites.of(groups, problem.inputs))


def _thinned(sites: Sites) -> Sites:
    groups = [(rule, points[:: 1 + len(points) // _WALLS_FOR_A_RULE]) for rule, points in sites.groups().items()]
    return Sites.of(groups, sites.points.shape[1])
