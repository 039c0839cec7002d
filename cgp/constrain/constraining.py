"""The choice between the methods. What only some fits need is imported when they do, which keeps a first fit quick."""

import attrs

from cgp.constrain.demands import Demands
from cgp.constrain.projection.projecting import project
from cgp.examine.examination import Findings
from cgp.examine.objections import Objection
from cgp.kernels.warped import unwarped
from cgp.learn.learning import Learned
from cgp.solver.process import Effort, Process


def constrain(demands: Demands, learned: Learned, findings: Findings) -> tuple[Process, Effort, list[Objection]]:
    """The posterior that obeys, how it was reached, and any conflicts that showed only on the way."""
    if demands.method == "truncation":
        from cgp.constrain.truncation.placing import truncate

        if demands.options.refine and (warps := unwarped(learned.central.theta.kernel)[1]):
            demands = attrs.evolve(demands, layout=demands.layout.following(demands.problem, warps))
        return *truncate(demands, learned, findings), []
    if demands.shapes_of_terms is None:
        return *project(demands, learned), []
    from cgp.constrain.projection.additive.fit import fit_sums

    return fit_sums(demands, learned)
