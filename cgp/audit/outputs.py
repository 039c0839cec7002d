"""A report on the solver's one function, as one on the user's several outputs and on the rows of the user's table."""

import attrs
import numpy as np

from cgp.audit.report import OutputFit, Report
from cgp.kernels.base import Kernel
from cgp.kernels.separate import Separate
from cgp.kernels.warped import unwarped
from cgp.learn.priors import as_asked
from cgp.solver.process import Process
from cgp.specify.specification import Specification
from cgp.specify.stacking import rescaled


def with_outputs(report: Report, specification: Specification, process: Process) -> Report:
    """The report itself, for a model of one function."""
    if not specification.scope.outputs:
        return report
    cells, far = specification.cells, np.array(report.outliers, dtype=int)

    def in_the_table(rows: tuple[int, ...]) -> tuple[int, ...]:
        past = cells.table_rows - len(cells.rows)
        return tuple(dict.fromkeys(int(cells.rows[row]) if row < len(cells.rows) else row + past for row in rows))

    outputs = tuple(
        OutputFit(
            name,
            int(np.sum(cells.codes == code)),
            repr(kernel),
            _noise_variance(specification.about(name), process, code),
            in_the_table(tuple(far[cells.codes[far] == code])),
        )
        for code, (name, kernel) in enumerate(kernels_of(specification, process).items())
    )
    return attrs.evolve(
        report,
        outputs=outputs,
        kernel="; ".join(f"{each.name}: {each.kernel}" for each in outputs),
        noise_variance=None,
        outliers=tuple(sorted(in_the_table(report.outliers))),
        conflict_details=tuple(attrs.evolve(each, rows=in_the_table(each.rows)) for each in report.conflict_details),
    )


def kernels_of(specification: Specification, process: Process) -> dict[str, Kernel]:
    """The central kernel of each output, in its own units."""
    scope, kernel = specification.scope, unwarped(process.central.theta.kernel)[0]
    assert isinstance(kernel, Separate)
    inputs = max(len(scope.inputs) - len(scope.levels), 1)
    return {
        output.name: rescaled(as_asked(part), output.spread**2, inputs)
        for output, part in zip(scope.outputs, kernel.parts, strict=True)
    }


def _noise_variance(own: Specification, process: Process, code: int) -> float | None:
    rows, central = own.observations[0], process.central
    if not len(rows.y):
        return None
    if rows.noise_variance is not None:
        return float(np.mean(rows.noise_variance))
    sds = central.problem.scatter.relative_sd(np.ones(len(rows.y)), central.problem.on_output(rows.X, code))
    return float(central.theta.noise[0] * np.mean(sds**2) * own.scope.outputs[code].spread ** 2)
