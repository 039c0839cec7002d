"""Which inputs matter."""

import numpy as np

from cgp.solver.process import Process, Readings

_MOST_INPUTS = 30
_VALUES, _MOST_PAIRS = 1500, 200
"""Of f in all, and pairs for one input. They put a share within about a tenth of itself."""


def importance(process: Process, *, has_its_mode: bool) -> tuple[float, ...]:
    """For each input, the share of the variance of the fit that it has a part in: Sobol's total index, by Jansen's
    formula, with the inputs drawn apart from each other among the rows. The fit is its mode, or its mean
    where the mode would first have to be searched for."""
    series, inputs = process.problem.series[0], process.problem.inputs
    if not 1 < inputs <= _MOST_INPUTS or len(series.points) < 2 or process.problem.output_axis is not None:
        return ()
    rng, count = np.random.default_rng(0), min(_VALUES // inputs, _MOST_PAIRS)
    columns = np.sort(series.points, axis=0)[np.linspace(0, len(series.points) - 1, count).round().astype(int)]
    base, other = (rng.permuted(columns, axis=0) for _ in range(2))
    points = np.where(np.eye(inputs + 1, inputs, -1, dtype=bool)[:, None], other, base).reshape(-1, inputs)
    if has_its_mode:
        fit = process.mode(series.operator, points)
    else:
        fit = process.marginal(series.operator, points, Readings.exact(len(points))).moments()[0]
    values = fit.reshape(inputs + 1, count)
    shares = np.mean((values[1:] - values[0]) ** 2, axis=1) / (2 * values.var() + 1e-300)
    return tuple(np.minimum(shares, 1).tolist())
