"""Several outputs as the one function that the solver knows: its last input names the output."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.kernels.base import Kernel
from cgp.kernels.separate import Separate
from cgp.language.scope import Output
from cgp.learn.parts import LEVEL_PRIOR_SD
from cgp.learn.space import VARIANCE_POWERS
from cgp.linalg import rms
from cgp.operators.stencil import Stencil
from cgp.solver.candidates import probe_points
from cgp.solver.problem import Problem, Sites
from cgp.specify.assembly import assemble
from cgp.specify.outputs import by_output
from cgp.specify.specification import Specification

_WAVES = (1.0, 2 * np.pi)
"""The steepness across the domain of a straight line, and of a whole wave. Too large a guess at a size does no harm."""
_ROUNDING = 1e-12


def stacked(specification: Specification) -> Specification:
    """With the last input in every point and in the domain, and the rows of y in the solver's units."""
    outputs = specification.scope.outputs
    if not outputs:
        return specification

    def on_output(points: np.ndarray | None, code: np.ndarray | int = 0) -> np.ndarray | None:
        return None if points is None else np.column_stack([points, np.broadcast_to(code, len(points))])

    (rows, *others), codes = specification.observations, specification.facts["output"].astype(int)
    centres, spreads = np.array([(each.centre, each.spread) for each in outputs])[codes].T
    noise = None if rows.noise_variance is None else rows.noise_variance / spreads**2
    rows = attrs.evolve(rows, X=on_output(rows.X, codes), y=(rows.y - centres) / spreads, noise_variance=noise)
    return attrs.evolve(
        specification,
        domain=np.vstack([specification.domain, [0, len(outputs) - 1]]),
        constraints=tuple(attrs.evolve(each, at=on_output(each.at)) for each in specification.constraints),
        observations=(rows, *(attrs.evolve(each, X=on_output(each.X)) for each in others)),
    )


def with_sizes(specification: Specification) -> Specification:
    """With the centre and the spread of each output: from its readings, or else from what ties it to others."""
    names, sizes = specification.scope.output_names, np.full((len(specification.scope.outputs), 2), np.nan)
    if not names:
        return specification
    y, facts = specification.observations[0].y, specification.facts
    for code, name in enumerate(names):
        if len(own := y[(facts["output"] == code) & (facts.get("weights", 1) > 0)]):
            if not np.abs(own).max() < 1e100 or 0 < np.abs(own).max() < 1e-100:
                raise InputError(f"{name!r} is of size {np.abs(own).max():g}, too extreme to square: change its units.")
            sizes[code] = own.mean(), own.std() if np.ptp(own) else abs(own[0]) or 1.0
    if np.isnan(sizes).any():
        _infer(sizes, assemble(stacked(specification)))
    for name in np.array(names)[np.isnan(sizes[:, 1])].tolist():
        raise InputError(
            f"Nothing ties the output {name!r} to the data. Give it readings, or an equation that holds it together "
            "with a measured output or a value other than 0. An inequality is not enough."
        )
    outputs = tuple(Output(name, *own) for name, own in zip(names, sizes.tolist(), strict=True))
    return attrs.evolve(specification, scope=attrs.evolve(specification.scope, outputs=outputs))


def separate(kernel: Kernel, specification: Specification) -> Kernel:
    """The kernel for each output, with any variance that the user gave in the solver's units."""
    scope = specification.scope
    if not scope.outputs:
        return kernel
    means = by_output("mean", specification.mean, scope.output_names)
    parts = tuple(rescaled(kernel, each.spread**-2, len(scope.inputs)) for each in scope.outputs)
    return Separate(parts, tuple(LEVEL_PRIOR_SD**2 * (mean is None) for mean in means))


def rescaled(kernel: Kernel, ratio: float, inputs: int) -> Kernel:
    """The kernel of a function whose variance is `ratio` times as large."""
    values = [slot.value and slot.value * ratio ** VARIANCE_POWERS.get(slot.kind, 0) for slot in kernel.slots(inputs)]
    return kernel.with_values(iter(values), inputs)  # type: ignore[arg-type]


class _Statement(NamedTuple):
    """An equation or an observation at some points."""

    targets: np.ndarray
    ones: np.ndarray
    """Of shape (points, outputs): its value where one output is 1, and the others are 0."""
    gains: np.ndarray
    """Of shape (waves, outputs): its size where one output varies by 1."""

    @classmethod
    def of(cls, problem: Problem, sites: Sites, targets: np.ndarray) -> "_Statement":
        widths = problem.scales.widths
        taps = problem.stencil_at(sites, widths).taps
        parts = [
            Stencil(len(sites), tuple(tap for tap in taps if tap.nodes[0, 0, -1] == code))
            for code in range(int(problem.domain[-1, 1]) + 1)
        ]
        gains = [[rms(part.magnitude(widths / wave)) for part in parts] for wave in _WAVES]
        return cls(targets, np.column_stack([part.of_constant() for part in parts]), np.array(gains))

    def spreads(self, centres: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Those at which each output would match the rest of the statement by itself. They are 0 where it is absent."""
        left = rms(self.targets - self.ones @ centres)
        sizes = np.hypot(left * (left > _ROUNDING * rms(self.targets)), self.gains @ known)
        return np.max(sizes[:, None] / np.where(self.gains > 0, self.gains, np.inf), axis=0)


def _infer(sizes: np.ndarray, problem: Problem) -> None:
    """Fill in the centres and spreads that are NaN, for a problem in the user's units. One may stay so."""
    statements = []
    for index, rule in enumerate(problem.rules):
        if rule.relation.is_equation:
            sites = Sites.of([(index, probe_points(problem, rule) if rule.at is None else rule.at)], problem.inputs)
            statements.append(_Statement.of(problem, sites, problem.bounds(sites)[0]))
    for index, series in enumerate(problem.series[1:], len(problem.rules) + 1):
        statements.append(_Statement.of(problem, problem.data[problem.data.which == index], series.values))
    if not statements:
        return
    centres, spreads = sizes.T
    centres[np.isnan(centres)] = _levels(statements, centres) if len(problem.data) else 0.0
    while (is_open := np.isnan(spreads)).any():
        found = np.max([each.spreads(centres, np.nan_to_num(spreads)) for each in statements], axis=0)
        found = found if found[is_open].any() else np.abs(centres)
        if not found[is_open].any():
            return
        spreads[is_open] = np.where(found > 0, found, np.nan)[is_open]


def _levels(statements: Sequence[_Statement], centres: np.ndarray) -> np.ndarray:
    """For the centres that are NaN, the constants that come nearest to meeting the statements."""
    is_open = np.isnan(centres)
    units = np.array([np.linalg.norm(each.ones[:, is_open]) or np.inf for each in statements])
    design = np.vstack([each.ones / unit for each, unit in zip(statements, units, strict=True)])
    targets = np.concatenate([each.targets / unit for each, unit in zip(statements, units, strict=True)])
    return np.linalg.lstsq(design[:, is_open], targets - design @ np.nan_to_num(centres))[0]
