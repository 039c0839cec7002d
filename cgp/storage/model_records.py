"""Kernels, links, noise models and hyperparameters as plain values, and back."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cgp import limits, registry
from cgp.errors import PluginError
from cgp.kernels.additive import Additive
from cgp.kernels.base import Kernel, Product, Sum
from cgp.kernels.effects import Effects
from cgp.kernels.grouped import Grouped
from cgp.kernels.radial import RadialKernel
from cgp.kernels.separate import Separate
from cgp.kernels.warped import Warp, Warped
from cgp.noise.base import Noise
from cgp.noise.builtin import Correlated
from cgp.operators.stencil import Stencil, Tap
from cgp.solver.links import Link, LogitLink, PowerLink
from cgp.solver.problem import Hyperparameters, Model, Problem
from cgp.solver.scatter import Scatter, Tilt
from cgp.solver.tangent import PilotCurve
from cgp.validation import as_floats, as_variances

_LINKS = {"identity": Link, "power": PowerLink, "logit": LogitLink}


def model_record(model: Any, shared: Problem) -> dict:
    """A model or a conditional, less what it has in common with the `shared` problem."""
    theta, problem, link = model.theta, model.problem, model.problem.link
    own, common = problem.series[0], shared.series[0]
    record = {
        "kernel": _kernel_record(theta.kernel),
        "level": theta.level,
        "level_sd": theta.level_sd,
        "noise": theta.noise,
        "link": _link_record(link),
        "scatter": attrs.asdict(problem.scatter, value_serializer=_listed),
    }
    rows = {name: getattr(own, name) for name in ("values", "noise", "relative_noise")}
    record["rows"] = {name: each for name, each in rows.items() if not np.array_equal(each, getattr(common, name))}
    if "relative_noise" in record["rows"] and own.is_correlated and problem.scatter.along is not None:
        # The scatter makes the matrix again from this.
        is_shared = np.count_nonzero(own.relative_noise, axis=1) > 1
        record["rows"]["relative_noise"], record["shared_sd"] = (
            own.relative_variances(),
            np.sqrt(own.relative_variances()) * is_shared,
        )
    return record


def read_model(record: dict, shared: Problem, kernels: Mapping) -> Model:
    """What `model_record` wrote."""
    noise = tuple(as_floats("The saved noise", record["noise"]).tolist())
    if np.shape(noise) != (len(shared.series),):
        raise ValueError("its noise does not match its observations")
    level, level_sd = as_floats("The saved mean", [record["level"], record["level_sd"]]).tolist()
    theta = Hyperparameters(_kernel(record["kernel"], kernels), level, noise, level_sd)
    if any(slot.value is None for slot in theta.kernel.slots(shared.inputs)):
        raise ValueError("its kernel lacks a value")
    problem = attrs.evolve(shared, link=_link(record["link"]), scatter=_scatter(record["scatter"], shared.inputs))
    problem = with_saved_rows(problem, record["rows"])
    if "shared_sd" in record:
        sd, series = as_floats("The saved noise", record["shared_sd"]), problem.series[0]
        shared_noise = np.outer(sd, sd) * problem.scatter.correlations(series.points, problem.group_axes)
        problem = problem.with_readings(relative_noise=np.diag(series.relative_variances()) + shared_noise)
    return Model(problem, theta)


def with_saved_rows(problem: Problem, record: dict) -> Problem:
    """The problem with the fields of its readings that a record has."""
    arrays = {name: None if each is None else as_floats("The saved rows", each) for name, each in record.items()}
    problem = problem.with_readings(**arrays)
    series, count = problem.series[0], len(problem.series[0].values)
    noise, relative = (getattr(each, "shape", ()) for each in (series.noise, series.relative_noise))
    if series.points.shape != (count, problem.inputs) or series.values.ndim != 1 or {*noise, *relative} - {count}:
        raise ValueError("its rows do not match its inputs")
    return problem


def curve_record(curve: PilotCurve | None) -> dict | None:
    """The fit that slopes, totals and equations were linearised about."""
    if curve is None:
        return None
    taps = [{"order": tap.order, "weights": tap.weights, "nodes": tap.nodes} for tap in curve.centres.taps]
    return {
        "kernel": _kernel_record(curve.kernel),
        "taps": taps,
        "level": curve.level,
        "link": _link_record(curve.link),
        "floor": curve.floor,
    }


def read_curve(record: dict | None, problem: Problem, kernels: Mapping) -> PilotCurve | None:
    """What `curve_record` wrote."""
    if record is None:
        return None
    taps = []
    for each in record["taps"]:
        weights, nodes = (as_floats("The saved pilot", each[name]) for name in ("weights", "nodes"))
        order = tuple(map(int, each["order"]))
        if nodes.shape != (1, weights.size, problem.inputs) or len(order) != problem.inputs or min(order) < 0:
            raise ValueError("its pilot does not match its inputs")
        limits.DERIVATIVE_ORDER.check(sum(order))
        taps.append(Tap(np.zeros(1, dtype=int), order, weights.reshape(1, -1), nodes))
    level, floor = as_floats("The saved pilot", [record["level"], record["floor"]]).tolist()
    return PilotCurve(
        _kernel(record["kernel"], kernels), Stencil(1, tuple(taps)), level, problem.mean, _link(record["link"]), floor
    )


def family_record(family: Noise | None) -> dict | None:
    """One that holds settings of its own is not rebuilt from its name, and must be given again."""
    if family is None:
        return None
    if type(family) is Correlated:
        return _name_of(family) | {"along": family.along}
    return _name_of(family, is_rebuilt=not getattr(family, "__dict__", None) and not attrs.has(type(family)))


def read_family(record: dict | None, noises: Mapping) -> Noise | None:
    """What `family_record` wrote."""
    if record is None:
        return None
    if "along" in record:
        return Correlated(record["along"])
    found = noises.get(record["name"]) or plugin("noise", record["name"], record["package"])
    return found() if isinstance(found, type) else found


def plugin(kind: str, name: str, package: str) -> Any:
    """What the file needs, or an error that says where to get it."""
    installed = registry.installed()
    if package and name in installed.names(kind):
        return installed.find(kind, name).implementation
    remedy = f"install the package {package}" if package else f"open it with cgp.load(path, {kind}s={{{name!r}: ...}})"
    raise PluginError(f"This model needs the {kind} {name!r}: {remedy}.{installed.failure_note()}")


def frozen(value: Any) -> Any:
    """JSON's lists as tuples again."""
    if isinstance(value, dict):
        return {key: frozen(each) for key, each in value.items()}
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def _numbers(record: dict) -> dict[str, float]:
    return dict(zip(record, as_floats("A saved scale", list(record.values())).tolist(), strict=True))


def _link_record(link: Link) -> dict:
    return {"kind": next(name for name, kind in _LINKS.items() if type(link) is kind)} | attrs.asdict(
        link, value_serializer=_listed
    )


def _link(record: dict) -> Link:
    return _LINKS[record["kind"]](**_numbers({name: value for name, value in record.items() if name != "kind"}))


def _listed(owner: Any, field: Any, value: Any) -> Any:
    """Hundreds of tiny arrays would each be a file of the archive."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _warp(record: dict) -> Warp:
    return Warp(**_numbers(record) | {"axis": int(record["axis"])})  # type: ignore[arg-type]


def _scatter(record: dict, inputs: int) -> Scatter:
    tilts = tuple(
        Tilt(_warp(each["warp"]), int(each["groups"]), as_floats("A saved scale", each["coefficients"]))
        for each in record.get("tilts", ())
    )
    along = None if record.get("along") is None else range(inputs)[record["along"]]
    for tilt in tilts:
        limits.GROUPS.check(tilt.groups)
        tilt(np.zeros((1, inputs)))
    numbers: dict[str, Any] = _numbers(
        {name: value for name, value in record.items() if name not in ("tilts", "along") and value is not None}
    )
    return Scatter(tilts=tilts, along=along, **numbers)


def _name_of(instance: object, *, is_rebuilt: bool = True) -> dict:
    entries = [entry for entry in registry.installed().entries if entry.implementation is type(instance) and is_rebuilt]
    return (
        {"name": entries[0].name, "package": entries[0].package}
        if entries
        else {"name": type(instance).__name__, "package": ""}
    )


def _kernel_record(kernel: Any) -> dict:
    if isinstance(kernel, Sum | Product):
        return {
            "sum" if isinstance(kernel, Sum) else "product": [
                _kernel_record(kernel.first),
                _kernel_record(kernel.second),
            ]
        }
    if isinstance(kernel, Warped):
        return {"warped": _kernel_record(kernel.base), "warps": [attrs.asdict(warp) for warp in kernel.warps]}
    if isinstance(kernel, Effects):
        by_input = [*zip(*kernel.ranges, strict=True), kernel.sizes, kernel.lengths]
        return {"effects": _kernel_record(kernel.base), "by_input": by_input, "pairing": kernel.pairing}
    if isinstance(kernel, Separate):
        return {"separate": list(map(_kernel_record, kernel.parts)), "levels": kernel.levels}
    if isinstance(kernel, Grouped):
        return {
            "grouped": _kernel_record(kernel.base),
            "axes": kernel.axes,
            "deviations": kernel.deviations,
            "offsets": kernel.offsets,
        }
    if isinstance(kernel, Additive):
        terms = (
            list(map(_kernel_record, kernel.kernel))
            if isinstance(kernel.kernel, tuple)
            else _kernel_record(kernel.kernel)
        )
        return {"additive": terms, "groups": kernel.groups, "order": kernel.order}
    fields = {
        key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in attrs.asdict(kernel).items()
    }
    return _name_of(kernel) | {"fields": fields}


def _kernel(record: dict, kernels: Mapping) -> Kernel:
    for key, pair in (("sum", Sum), ("product", Product)):
        if key in record:
            return pair(*(_kernel(part, kernels) for part in record[key]))
    if "warped" in record:
        return Warped(_kernel(record["warped"], kernels), tuple(map(_warp, record["warps"])))
    if "effects" in record:
        profile, numbers = _kernel(record["effects"], kernels), as_floats("A saved kernel", record["by_input"])
        has_a_profile = isinstance(profile, RadialKernel) or (isinstance(profile, Additive) and profile.ties_its_pairs)
        if not has_a_profile or not (numbers[1:] > 0).all():
            raise ValueError("its main effects are not sound")
        starts, widths, sizes, lengths = numbers.tolist()
        return Effects(
            profile, tuple(zip(starts, widths, strict=True)), tuple(sizes), tuple(lengths), float(record["pairing"])
        )
    if "separate" in record:
        levels = as_variances("The saved levels", record["levels"]).tolist()
        return Separate(tuple(_kernel(part, kernels) for part in record["separate"]), tuple(levels))
    if "grouped" in record:
        return Grouped(
            _kernel(record["grouped"], kernels), *(tuple(record[key]) for key in ("axes", "deviations", "offsets"))
        )
    if "additive" in record:
        terms = record["additive"]
        return Additive(
            [_kernel(each, kernels) for each in terms] if isinstance(terms, list) else _kernel(terms, kernels),
            record["groups"],
            record.get("order", 1),
        )
    kind = kernels.get(record["name"]) or plugin("kernel", record["name"], record["package"])
    return kind(**frozen(record["fields"]))
