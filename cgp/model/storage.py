"""A posterior as plain values, and back. docs/model-files.md describes them."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp import registry
from cgp.errors import CGPError, InputError, PluginError
from cgp.kernels.base import Kernel, Pair, Product, Sum
from cgp.language.scope import Scope
from cgp.language.syntax import names_in
from cgp.model import archive
from cgp.model.assembly import assemble
from cgp.model.inputs import Constraint, Observation
from cgp.model.report import Conflict, Report, Status
from cgp.model.specification import Specification, checked_symbols
from cgp.sampling.draws import Draws
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters, Problem, Sites
from cgp.truncation.process import Truncated
from cgp.validation import as_floats, check_type


class Contents(NamedTuple):
    """The parts of a posterior."""

    specification: Specification
    process: Truncated
    theta: Hyperparameters
    report: Report


def write(path: str | os.PathLike, contents: Contents) -> None:
    """Save a posterior."""
    specification, process, theta, report = contents
    components = process.components
    scope, first = specification.scope, components[0].conditional
    used = _names_used(specification)
    record = {
        "inputs": scope.inputs,
        "named": specification.named,
        "response": scope.response,
        "domain": specification.domain,
        "mean": specification.mean,
        "symbols": {name: np.array(value) for name, value in scope.symbols.items() if not callable(value)},
        "functions": [name for name, value in scope.symbols.items() if callable(value) and name in used],
        "operators": {
            name: entry.package
            for name in sorted(used)
            if scope.value(name) is None and (entry := scope.operator(name))
        },
        "constraints": [attrs.asdict(each) for each in specification.constraints],
        "observations": [attrs.asdict(each) for each in specification.observations],
        "slack": [rule.slack for rule in first.problem.rules],
        "equations": attrs.asdict(first.equations),
        "virtual": attrs.asdict(first.virtual),
        "central": _theta_record(theta),
        "components": [_theta_record(each.conditional.theta) | {"draws": each.draws.points} for each in components],
        "report": attrs.asdict(report),
    }
    archive.write(path, record)


def read(path: str | os.PathLike, symbols: Any, kernels: Any, operators: Any) -> Contents:
    """Open a posterior."""
    for name, given in (("symbols", symbols), ("kernels", kernels), ("operators", operators)):
        check_type(name, given, Mapping[str, Any] | None)
    record = archive.read(path)
    try:
        specification = _specification(record, checked_symbols(symbols), operators or {})
        problem = assemble(specification)
        rules = [
            attrs.evolve(rule, slack=float(slack)) for rule, slack in zip(problem.rules, record["slack"], strict=True)
        ]
        problem = attrs.evolve(problem, rules=tuple(rules))
        components = tuple(_component(problem, record, each, kernels or {}) for each in record["components"])
        if not components:
            raise ValueError("it has no component")
        theta, report = _theta(record["central"], kernels or {}), _report(record["report"])
        process = Truncated(components, theta, report.p_target, bool(report.conflicts))
        return Contents(specification, process, theta, report)
    except CGPError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The model file {path} is damaged: {error!r}.") from error


def _names_used(specification: Specification) -> set[str]:
    texts = [(each.text, "constraint") for each in specification.constraints]
    texts += [(each.text, "expression") for each in specification.observations]
    texts += [(specification.mean, "expression")] if isinstance(specification.mean, str) else []
    return {name for text, start in texts for name in names_in(text, start)}


def _specification(record: dict, symbols: dict, operators: Mapping) -> Specification:
    if missing := [name for name in record["functions"] if name not in symbols]:
        wanted = ", ".join(f"{name!r}: ..." for name in missing)
        raise InputError(
            f"This model uses Python functions, which no file holds: open it with cgp.load(path, symbols={{{wanted}}})."
        )
    numbers = {name: float(value) for name, value in record["symbols"].items()}
    if changed := [name for name, value in numbers.items() if symbols.get(name, value) != value]:
        raise InputError(
            f"The model was fitted with {changed[0]} = {numbers[changed[0]]:g}, and cannot take another value."
        )
    for name, package in record["operators"].items():
        if name not in operators:
            _plugin("operator", name, package)
    return Specification(
        Scope(tuple(record["inputs"]), record["response"], symbols | numbers, operators),
        record["named"],
        as_floats("The saved domain", record["domain"]),
        tuple(Constraint(**each) for each in record["constraints"]),
        tuple(Observation(**each) for each in record["observations"]),
        None,
        record["mean"],
    )


def _component(problem: Problem, record: dict, own: dict, kernels: Mapping) -> Component:
    equations, virtual = (
        Sites(record[name]["which"].astype(int), record[name]["points"]) for name in ("equations", "virtual")
    )
    conditional = Conditional.given(problem, _theta(own, kernels), equations).extended(virtual)
    draws = as_floats("The saved draws", own["draws"])
    if draws.ndim != 2 or draws.shape[1] != len(virtual) or not len(draws):
        raise ValueError("its draws do not match its virtual points")
    return Component(conditional, Draws(draws))


def _report(record: dict) -> Report:
    fields = _frozen(record)
    fields["constraints"] = tuple(Status(**each) for each in fields["constraints"])
    fields["conflict_details"] = tuple(Conflict(**each) for each in fields["conflict_details"])
    return Report(**fields)


def _frozen(value: Any) -> Any:
    """JSON's lists as tuples again."""
    if isinstance(value, dict):
        return {key: _frozen(each) for key, each in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _theta_record(theta: Hyperparameters) -> dict:
    return {"kernel": _kernel_record(theta.kernel), "level": theta.level, "noise": theta.noise}


def _theta(record: dict, kernels: Mapping) -> Hyperparameters:
    return Hyperparameters(
        _kernel(record["kernel"], kernels), float(record["level"]), tuple(map(float, record["noise"]))
    )


def _kernel_record(kernel: Any) -> dict:
    if isinstance(kernel, Pair):
        return {
            "sum" if isinstance(kernel, Sum) else "product": [
                _kernel_record(kernel.first),
                _kernel_record(kernel.second),
            ]
        }
    entries = [entry for entry in registry.installed().entries if entry.implementation is type(kernel)]
    name, package = (entries[0].name, entries[0].package) if entries else (type(kernel).__name__, "")
    fields = {
        key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in attrs.asdict(kernel).items()
    }
    return {"name": name, "package": package, "fields": fields}


def _kernel(record: dict, kernels: Mapping) -> Kernel:
    for key, pair in (("sum", Sum), ("product", Product)):
        if key in record:
            return pair(*(_kernel(part, kernels) for part in record[key]))
    kind = kernels.get(record["name"]) or _plugin("kernel", record["name"], record["package"])
    return kind(**_frozen(record["fields"]))


def _plugin(kind: str, name: str, package: str) -> Any:
    """What the file needs, or an error that says where to get it."""
    installed = registry.installed()
    if package and name in installed.names(kind):
        return installed.find(kind, name).implementation
    remedy = f"install the package {package}" if package else f"open it with cgp.load(path, {kind}s={{{name!r}: ...}})"
    raise PluginError(f"This model needs the {kind} {name!r}: {remedy}.{installed.failure_note()}")
