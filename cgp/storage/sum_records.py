"""The draws of an additive posterior as plain values, and back."""

import attrs

from cgp import limits
from cgp.constrain.projection.additive.basis import SumBasis
from cgp.constrain.projection.additive.process import SumPaths, Sums, mean_of
from cgp.constrain.projection.additive.source import SumSource
from cgp.constrain.projection.basis import Axis, Basis
from cgp.kernels.additive import terms_of
from cgp.solver.problem import Model, Problem, Sites
from cgp.validation import as_floats


def sums_record(process: Sums) -> dict:
    """The unconstrained draws are left out: their seed makes them again."""
    source = process.draws.source
    return {
        "kind": "sums",
        "terms": [[_axis_record(axis) for axis in basis.axes] for basis in source.basis.bases],
        "coefficients": process.draws.coefficients,
        "mode": process.modal.coefficients,
        "seed": source.seed,
    }


def read_sums(
    record: dict, problem: Problem, central: Model, models: list[Model], equations: Sites, virtual: Sites
) -> Sums:
    """What `sums_record` wrote."""
    groups = [tuple(term.axes for term in terms_of(each.theta.kernel, problem.inputs)) for each in (central, *models)]
    bases = tuple(Basis(tuple(map(_axis, axes))) for axes in record["terms"])
    if not bases or len(set(groups)) > 1 or list(map(len, groups[0])) != [len(each.axes) for each in bases]:
        raise ValueError("its splines do not match its kernel")
    basis = SumBasis(groups[0], bases, problem.inputs)
    limits.TERM_COEFFICIENTS.check(max(each.size for each in bases))
    draws, mode = (as_floats("The saved draws", record[name]) for name in ("coefficients", "mode"))
    if draws.ndim != 2 or len(draws) != basis.size or mode.shape != (basis.size, 1):
        raise ValueError("its draws do not match its splines")
    if not draws.size or draws.shape[1] % len(models):
        raise ValueError("its draws do not match its members")
    source = SumSource(basis, central, tuple(models), equations, draws.shape[1], abs(int(record["seed"])))
    return Sums(problem, central, equations + virtual, SumPaths(source, draws), SumPaths(mean_of(source), mode))


def _axis_record(axis: Axis) -> dict:
    """With the knots in a list: hundreds of small arrays would each be a file of the archive."""
    return attrs.asdict(axis) | {"breaks": axis.breaks.tolist()}


def _axis(record: dict) -> Axis:
    axis = Axis(as_floats("The saved knots", record["breaks"]), bool(record["is_discrete"]))
    if axis.breaks.ndim != 1 or len(axis.breaks) < 2 - axis.is_discrete or (axis.breaks[1:] <= axis.breaks[:-1]).any():
        raise ValueError("its knots are out of order")
    return axis
