"""A posterior as plain values, and back. docs/model-files.md describes them."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp import limits
from cgp.audit.report import Compressed, Conflict, Constant, OutputFit, Report, Scale, Status
from cgp.errors import CGPError, InputError
from cgp.language.scope import Output, Scope
from cgp.language.syntax import names_in
from cgp.language.unknowns import Unknown
from cgp.learn.scaling import in_units
from cgp.questions.estimate import Estimate
from cgp.solver.blend import Blend
from cgp.solver.problem import Problem
from cgp.solver.process import Process
from cgp.solver.statement import Statement
from cgp.specify.assembly import assemble
from cgp.specify.constants import statement_of
from cgp.specify.inputs import Constraint, Observation
from cgp.specify.planning import sampled
from cgp.specify.readings import row_facts
from cgp.specify.specification import Specification, checked_symbols
from cgp.specify.stacking import stacked
from cgp.storage import archive
from cgp.storage.migrations import migrated
from cgp.storage.model_records import (
    curve_record,
    family_record,
    frozen,
    model_record,
    plugin,
    read_curve,
    read_family,
    read_model,
    with_saved_rows,
)
from cgp.storage.process_records import process_record, read_process
from cgp.validation import as_floats, check_type

_READINGS = ("points", "values", "noise", "relative_noise")
"""The fields of the rows that the models are conditioned on."""
_DAMAGE = (
    KeyError,
    IndexError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    RecursionError,
    ZeroDivisionError,
)


class Contents(NamedTuple):
    """The parts of a posterior."""

    specification: Specification
    process: Process
    report: Report


class Supplied(NamedTuple):
    """What no file holds, by name."""

    symbols: Any
    kernels: Any
    operators: Any
    noises: Any


def write(path: str | os.PathLike, contents: Contents) -> None:
    """Save a posterior."""
    specification, process, shared = sampled(contents.specification), contents.process, contents.process.central.problem
    scope, readings = specification.scope, shared.series[0]
    used = _names_used(specification)
    record = {
        "inputs": scope.inputs,
        "named": specification.named,
        "response": scope.response,
        "outputs": [list(each) for each in scope.outputs],
        "table_rows": specification.table_rows,
        "domain": specification.domain,
        "mean": specification.mean,
        "symbols": {name: np.array(value) for name, value in scope.symbols.items() if isinstance(value, float)},
        "unknowns": {
            name: {"low": each.low, "high": each.high, "guess": specification.constants[name]}
            for name, each in specification.unknowns.items()
        },
        "functions": [name for name, value in scope.symbols.items() if callable(value) and name in used],
        "operators": {
            name: entry.package
            for name in sorted(used)
            if (entry := scope.operator(name)) and scope.value(name) is None
        },
        "constraints": [attrs.asdict(each) for each in specification.constraints],
        "observations": [attrs.asdict(each) for each in specification.observations],
        "facts": specification.facts,
        "pilot": curve_record(shared.pilot),
        "levels": {str(axis): levels for axis, levels in scope.levels.items()},
        "dates": sorted(scope.dates),
        "family": family_record(shared.family),
        "trials": shared.trials,
        "never_negative": shared.least_reading == 0,
        "slack": [rule.slack for rule in shared.rules],
        "latent": {
            "centre": shared.scales.centre,
            "spread": shared.scales.spread,
            "is_latent": readings.is_latent,
            **{name: getattr(readings, name) for name in _READINGS},
        },
        **(_blend_record(process, shared) if isinstance(process, Blend) else _draws_record(process, shared)),
        "report": attrs.asdict(contents.report),
    }
    archive.write(path, record)


def _draws_record(process: Process, shared: Problem) -> dict:
    whole, parts = process_record(process)
    components = [model_record(each, shared) | part for each, part in zip(process.members, parts, strict=True)]
    return {"central": model_record(process.central, shared), "components": components, **whole}


def _blend_record(blend: Blend, shared: Problem) -> dict:
    parts = zip(blend.values, blend.parts, strict=True)
    return {
        "kind": "blend",
        "constants": blend.draws,
        "parts": [{"constants": dict(values), **_draws_record(part, shared)} for values, part in parts],
    }


def read(path: str | os.PathLike, supplied: Supplied) -> Contents:
    """Open a posterior."""
    for name, given in supplied._asdict().items():
        check_type(name, given, Mapping[str, Any] | None)
    record = archive.read(path)
    try:
        return _contents(migrated(record), Supplied(*(each or {} for each in supplied)))
    except CGPError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The model file {path} is damaged: {error!r}.") from error


def _contents(record: dict, supplied: Supplied) -> Contents:
    specification = _specification(record, checked_symbols(supplied.symbols), supplied.operators)
    limits.INPUTS.check(len(specification.scope.inputs))
    limits.OBSERVED_ROWS.check(sum(len(each.y) for each in specification.observations))
    problem = attrs.evolve(
        assemble(stacked(specification)),
        family=read_family(record["family"], supplied.noises),
        trials=float(record["trials"]),
        least_reading=0.0 if record["never_negative"] else -np.inf,
    )
    shared = _on_the_latent_scale(problem, record["latent"])
    rules = [attrs.evolve(rule, slack=float(slack)) for rule, slack in zip(shared.rules, record["slack"], strict=True)]
    shared = attrs.evolve(shared, rules=tuple(rules), pilot=read_curve(record["pilot"], problem, supplied.kernels))
    report = _report(record["report"])
    if specification.unknowns:
        blend = _blend(record, statement_of(specification), problem, shared, supplied.kernels, report)
        return Contents(specification, blend, report)
    return Contents(specification, _process(record, problem, shared, supplied.kernels, report), report)


def _process(record: dict, problem: Problem, shared: Problem, kernels: Mapping, report: Report) -> Process:
    limits.MEMBERS.check(len(record["components"]))
    central, *models = (read_model(each, shared, kernels) for each in (record["central"], *record["components"]))
    if not models:
        raise ValueError("it has no component")
    return read_process(record, problem, central, models, report)


def _blend(
    record: dict, statement: Statement, problem: Problem, shared: Problem, kernels: Mapping, report: Report
) -> Blend:
    members = [len(part["components"]) for part in record["parts"]]
    sites = max(len(part["equations"]["which"]) + len(part["virtual"]["which"]) for part in record["parts"])
    limits.MEMBERS.check(sum(members))
    limits.check_factors(sum(members), sites + len(shared.data))
    values, parts = [], []
    for part in record["parts"]:
        own = {name: float(as_floats("A saved constant", part["constants"][name])) for name in statement.unknowns}
        values.append(own)
        parts.append(_process(part, statement.put(own, problem), statement.put(own, shared), kernels, report))
    draws = {name: Estimate(record["constants"][name]).draws for name in statement.unknowns}
    return Blend(statement, tuple(parts), tuple(values), draws)


def _on_the_latent_scale(problem: Problem, record: dict | None) -> Problem:
    if record is None:
        return problem
    limits.OBSERVED_ROWS.check(len(record["values"]))
    latent = in_units(problem, float(record["centre"]), float(record["spread"]))
    return with_saved_rows(latent, {name: record[name] for name in _READINGS}).with_readings(
        is_latent=bool(record["is_latent"])
    )


def _names_used(specification: Specification) -> set[str]:
    texts = [(each.text, "constraint") for each in specification.constraints]
    texts += [(each.text, "expression") for each in specification.observations]
    means = specification.mean.values() if isinstance(specification.mean, dict) else [specification.mean]
    texts += [(mean, "expression") for mean in means if isinstance(mean, str)]
    return {name for text, start in texts for name in names_in(text, start)}


def _specification(record: dict, symbols: dict, operators: Mapping) -> Specification:
    if missing := [name for name in record["functions"] if name not in symbols]:
        wanted = ", ".join(f"{name!r}: ..." for name in missing)
        raise InputError(
            f"This model uses Python functions, which no file holds: open it with cgp.load(path, symbols={{{wanted}}})."
        )
    numbers = {name: float(value) for name, value in record["symbols"].items()}
    unknowns = record.get("unknowns", {})
    if given := [name for name in unknowns if name in symbols and not isinstance(symbols[name], Unknown)]:
        raise InputError(f"The model was fitted with {given[0]} unknown, and cannot take a value for it.")
    if changed := [name for name, value in numbers.items() if symbols.get(name, value) != value]:
        raise InputError(
            f"The model was fitted with {changed[0]} = {numbers[changed[0]]:g}, and cannot take another value."
        )
    for name, package in record["operators"].items():
        if name not in operators:
            plugin("operator", name, package)
    levels = {int(axis): tuple(map(str, names)) for axis, names in record["levels"].items()}
    if not {*levels, *record["dates"]} <= set(range(len(record["inputs"]))):
        raise ValueError("its groups or dates do not match its inputs")
    return Specification(
        Scope(
            tuple(record["inputs"]),
            record["response"],
            {name: each for name, each in symbols.items() if not isinstance(each, Unknown)}
            | numbers
            | {name: Unknown(each["low"], each["high"]) for name, each in unknowns.items()},
            operators,
            levels,
            frozenset(record["dates"]),
            outputs=tuple(_output(*each) for each in record.get("outputs", ())),
        ),
        record["named"],
        as_floats("The saved domain", record["domain"]),
        tuple(Constraint(**each) for each in record["constraints"]),
        tuple(Observation(**each) for each in record["observations"]),
        None,
        record["mean"],
        row_facts(record["facts"], len(record["observations"][0]["y"])),
        int(record.get("table_rows", 0)),
        {name: float(each["guess"]) for name, each in unknowns.items()},
    )


def _output(name: str, centre: float, spread: float) -> Output:
    if not as_floats("The saved size of an output", [centre, spread])[1] > 0:
        raise ValueError("an output has no size")
    return Output(str(name), float(centre), float(spread))


def _report(record: dict) -> Report:
    fields = frozen(record)
    for name, kind in (
        ("constraints", Status),
        ("conflict_details", Conflict),
        ("scales", Scale),
        ("outputs", OutputFit),
        ("unknowns", Constant),
    ):
        fields[name] = tuple(kind(**each) for each in fields.get(name, ()))
    fields["compressed"] = Compressed(**fields["compressed"]) if fields.get("compressed") else None
    report = Report(**fields)
    repr(report)  # A field of the wrong type is better found now than when the report is printed.
    return report
