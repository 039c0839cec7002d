"""Kernels, links, noise models and hyperparameters as plain values, and back."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cgp import registry
from cgp.errors import PluginError
from cgp.kernels.additive import Additive
from cgp.kernels.base import Kernel, Product, Sum
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import Warp, Warped
from cgp.noise.base import Noise
from cgp.solver.links import Link, LogitLink, PowerLink
from cgp.solver.problem import Growth, Hyperparameters, Model, Problem
from cgp.validation import as_floats

_LINKS = {"identity": Link, "power": PowerLink, "logit": LogitLink}


def model_record(model: Any, shared: Problem) -> dict:
    """A model or a conditional, less what it has in common with the `shared` problem."""
    theta, problem = model.theta, model.problem
    relative, link = problem.series[0].relative_noise, problem.link
    return {
        "kernel": _kernel_record(theta.kernel),
        "level": theta.level,
        "level_sd": theta.level_sd,
        "noise": theta.noise,
        "link": {"kind": next(name for name, kind in _LINKS.items() if type(link) is kind)} | attrs.asdict(link),
        "growth": attrs.asdict(problem.growth),
        "relative_noise": None if relative is shared.series[0].relative_noise else relative,
    }


def read_model(record: dict, shared: Problem, kernels: Mapping) -> Model:
    """What `model_record` wrote."""
    noise = tuple(as_floats("The saved noise", record["noise"]).tolist())
    if len(noise) != len(shared.series):
        raise ValueError("its noise does not match its observations")
    level, level_sd = as_floats("The saved mean", [record["level"], record["level_sd"]]).tolist()
    theta = Hyperparameters(_kernel(record["kernel"], kernels), level, noise, level_sd)
    if any(slot.value is None for slot in theta.kernel.slots(shared.inputs)):
        raise ValueError("its kernel lacks a value")
    link = dict(record["link"])
    problem = attrs.evolve(
        shared, link=_LINKS[link.pop("kind")](**_numbers(link)), growth=Growth(**_numbers(record["growth"]))
    )
    if record["relative_noise"] is not None:
        problem = problem.with_readings(relative_noise=as_floats("The saved noise", record["relative_noise"]))
    return Model(problem, theta)


def family_record(family: Noise | None) -> dict | None:
    """One that holds settings of its own is not rebuilt from its name, and must be given again."""
    if family is None:
        return None
    return _name_of(family, is_rebuilt=not getattr(family, "__dict__", None) and not attrs.has(type(family)))


def read_family(record: dict | None, noises: Mapping) -> Noise | None:
    """What `family_record` wrote."""
    if record is None:
        return None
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
        return {"additive": terms, "groups": kernel.groups}
    fields = {
        key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in attrs.asdict(kernel).items()
    }
    return _name_of(kernel) | {"fields": fields}


def _kernel(record: dict, kernels: Mapping) -> Kernel:
    for key, pair in (("sum", Sum), ("product", Product)):
        if key in record:
            return pair(*(_kernel(part, kernels) for part in record[key]))
    if "warped" in record:
        warps = [Warp(**_numbers(each) | {"axis": int(each["axis"])}) for each in record["warps"]]  # type: ignore[arg-type]
        return Warped(_kernel(record["warped"], kernels), tuple(warps))
    if "grouped" in record:
        return Grouped(
            _kernel(record["grouped"], kernels), *(tuple(record[key]) for key in ("axes", "deviations", "offsets"))
        )
    if "additive" in record:
        terms = record["additive"]
        return Additive(
            [_kernel(each, kernels) for each in terms] if isinstance(terms, list) else _kernel(terms, kernels),
            record["groups"],
        )
    kind = kernels.get(record["name"]) or plugin("kernel", record["name"], record["package"])
    return kind(**frozen(record["fields"]))
