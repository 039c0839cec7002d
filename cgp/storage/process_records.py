"""The draws of each kind of posterior as plain values, and back."""

from typing import Any

import attrs
import numpy as np

from cgp import limits
from cgp.audit.report import Report
from cgp.constrain.projection.additive.process import Sums
from cgp.constrain.projection.basis import Axis, Basis
from cgp.constrain.projection.by_group import GroupSource, group_count
from cgp.constrain.projection.points import AtPoints
from cgp.constrain.projection.splines import Source, SplinePaths, Splines
from cgp.constrain.truncation.process import Truncated
from cgp.sampling.draws import Draws
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Process
from cgp.storage.sum_records import read_sums, sums_record
from cgp.validation import as_floats


def process_record(process: Process) -> tuple[dict, list[dict]]:
    """What the process holds as a whole, and what it holds for each member."""
    members, equations = process.members, process.members[0].equations
    record: dict[str, Any] = {
        "equations": attrs.asdict(equations),
        "virtual": attrs.asdict(process.imposed[len(equations) :]),
    }
    if isinstance(process, Truncated):
        return record | {"kind": "truncated"}, [{"draws": each.draws.points} for each in process.components]
    if isinstance(process, AtPoints):
        own = [{"white": batch.white} for batch in process.draws.batches]
        return record | {"kind": "points", "count": process.count, "mode": process.modal.batches[0].white}, own
    if isinstance(process, Sums):
        return record | sums_record(process), [{} for _ in members]
    assert isinstance(process, Splines)
    draws = process.draws
    record |= {
        "kind": "splines",
        "axes": [attrs.asdict(axis) for axis in draws.basis.axes],
        "centre": draws.centre,
        "coefficients": draws.coefficients,
        "mode": process.modal.coefficients,
        "source": attrs.asdict(draws.source.sites),
        "seed": draws.source.seed,
        "by_group": isinstance(draws.source, GroupSource),
    }
    return record, [{} for _ in members]


def read_process(record: dict, problem: Problem, central: Model, models: list[Model], report: Report) -> Process:
    """What `process_record` wrote, once it is known to lie within the limits of a fit."""
    equations, virtual = (_sites(record[name], problem) for name in ("equations", "virtual"))
    limits.VIRTUAL_POINTS.check(max(len(virtual), len(equations) / 2))
    if record["kind"] == "sums":
        return read_sums(record, problem, central, models, equations, virtual)
    limits.check_factors(len(models), len(central.problem.data) + len(equations) + len(virtual))
    members = [Conditional.of_model(model, equations) for model in models]
    if record["kind"] == "splines":
        return _splines(record, problem, central, members, equations + virtual)
    members, own = [member.extended(virtual) for member in members], record["components"]
    if record["kind"] == "truncated":
        draws = [Draws(_array(each["draws"], None, len(virtual))) for each in own]
        return Truncated(
            problem, central, tuple(map(Component, members, draws)), report.p_target, bool(report.conflicts)
        )
    if record["kind"] != "points":
        raise ValueError(f"it holds the unknown kind of posterior {record['kind']!r:.40}")
    limits.MOVED_DRAWS.check(record["count"] / 2)
    if record["count"] < len(members):
        raise ValueError("it has no draws")
    whites = [_array(each["white"], len(virtual), record["count"] // len(members)) for each in own]
    return AtPoints.moved(problem, central, members, whites, _array(record["mode"], len(virtual), 1)[:, 0])


def _splines(record: dict, problem: Problem, central: Model, members: list[Conditional], imposed: Sites) -> Splines:
    axes = [Axis(as_floats("The saved knots", each["breaks"]), bool(each["is_discrete"])) for each in record["axes"]]
    if len(axes) != problem.inputs or not all(_is_sound(axis) for axis in axes):
        raise ValueError("its knots do not match its inputs")
    basis, centre, sites = Basis(tuple(axes)), float(record["centre"]), _sites(record["source"], problem)
    kind = GroupSource if record.get("by_group") and problem.group_axes else Source
    limits.VIRTUAL_POINTS.check(len(sites) / (group_count(problem) if kind is GroupSource else 2))
    coefficients = _array(record["coefficients"], basis.size, None)
    if coefficients.shape[1] % len(members) or len(sites) < basis.size:
        raise ValueError("its draws do not match its members")
    source = kind(tuple(members), basis, sites, coefficients.shape[1], abs(int(record["seed"])))
    mean = kind((Conditional.of_model(central, members[0].equations),), basis, sites, 1, seed=None)
    mode = SplinePaths(basis, centre, _array(record["mode"], basis.size, 1), mean)
    return Splines(problem, central, imposed, SplinePaths(basis, centre, coefficients, source), mode)


def _is_sound(axis: Axis) -> bool:
    return axis.breaks.ndim == 1 and len(axis.breaks) >= 2 - axis.is_discrete and bool(np.all(np.diff(axis.breaks) > 0))


def _sites(record: dict, problem: Problem) -> Sites:
    which, points = as_floats("The saved points", record["which"]), as_floats("The saved points", record["points"])
    if points.shape != (len(which), problem.inputs) or not np.isin(which, range(len(problem.operators))).all():
        raise ValueError("its points do not match its constraints")
    return Sites(which.astype(int), points)


def _array(values: Any, rows: int | None, columns: int | None) -> np.ndarray:
    """Draws, of which there is at least one along the axis that is given as None."""
    array = as_floats("The saved draws", values)
    sizes = zip(array.shape, (rows, columns), strict=False)
    if array.ndim != 2 or not all(size > 0 if wanted is None else size == wanted for size, wanted in sizes):
        raise ValueError("its draws do not match its points")
    return array
