"""The marginal distribution of an operator of f at each of some points."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp.errors import COARSE_QUADRATURE, InputError, warn
from cgp.model.framing import Inputs
from cgp.operators.normal_form import LinearOperator
from cgp.parallel import chunks, spread
from cgp.questions.display import html_table, rounded
from cgp.questions.quantity import Quantity
from cgp.solver.process import Marginal, Process, Readings
from cgp.solver.sampled import SampledMarginal
from cgp.validation import as_floats, check_fraction, checked

_CELLS = 2_000_000
"""Numbers held for one chunk of points."""
_SMALLEST_CHUNK, _LARGEST_CHUNK = 16, 10_000
_CHUNKS_IN_A_TASK = 8
_USUAL_LEVELS = [(1 - 0.95) / 2, (1 + 0.95) / 2]
_SHOWN_AT_EACH_END = 5
_SHOWN_INPUTS = 12


@attrs.frozen(eq=False)
class Marginals:
    """Computes a statistic of the marginals chunk by chunk, so that memory does not grow with the points."""

    process: Process
    operator: LinearOperator
    points: np.ndarray
    readings: Readings
    n_jobs: int | None

    def __getitem__(self, rows: slice) -> "Marginals":
        return attrs.evolve(self, points=self.points[rows], readings=self.readings[rows])

    def compute(self, statistic: Callable, *columns: np.ndarray, uses_draws: bool) -> np.ndarray:
        """`statistic(marginal, *columns)` over all points, which lie along its last axis."""
        size = _CELLS // max(self.process.numbers_for_a_point(uses_draws=uses_draws), 1)
        size = min(max(size, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        tasks = []
        for part in chunks(len(self.points), size * _CHUNKS_IN_A_TASK) or [slice(0)]:
            tasks.append((self[part], statistic, size, [column[part] for column in columns]))
        results, coarse = zip(*spread(Marginals._in_chunks, tasks, self.n_jobs), strict=True)
        if any(coarse):
            warn(COARSE_QUADRATURE)
        return np.concatenate(results, axis=-1)

    def _in_chunks(self, statistic: Callable, size: int, columns: list[np.ndarray]) -> tuple[np.ndarray, bool]:
        results, coarse = [], False
        for part in chunks(len(self.points), size) or [slice(0)]:
            marginal = self.process.marginal(self.operator, self.points[part], self.readings[part])
            results.append(statistic(marginal, *(column[part] for column in columns)))
            coarse |= marginal.coarse
        return np.concatenate(results, axis=-1), coarse


def summary(marginal: Marginal) -> np.ndarray:
    """The mean and the sd. Where those took every draw, the ends of the usual interval follow at little more cost."""
    has_ends = isinstance(marginal, SampledMarginal) and marginal.values.shape[1] * _USUAL_LEVELS[0] >= 1
    return np.vstack([*marginal.moments(), *(marginal.quantiles(np.array(_USUAL_LEVELS)) if has_ends else ())])


def _exceedance(marginal: Marginal, threshold: np.ndarray, is_in_range: np.ndarray) -> np.ndarray:
    return marginal.exceedance(threshold, is_in_range)


@attrs.frozen(eq=False, repr=False)
class Prediction:
    """The posterior at each of m points. Quantiles come from the true, skewed distribution, and only when asked for."""

    mean: np.ndarray
    """Shape (m,)."""
    std: np.ndarray
    """Shape (m,)."""
    _marginals: Marginals | None
    """None where the distribution is taken to be normal."""
    _offset: np.ndarray
    _quantity: Quantity
    _inputs: Inputs
    _is_noisy: bool
    _usual_ends: np.ndarray
    """Those of `summary`, or no rows."""

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=6, edgeitems=2):
            return f"Prediction({len(self.mean)} points, mean={self.mean}, std={self.std})"

    def _repr_html_(self) -> str:
        count, codings = len(self.mean), self._inputs.codings[:_SHOWN_INPUTS]
        if count <= 2 * _SHOWN_AT_EACH_END:
            rows = self._texts(slice(None))
        else:
            gap = ["…"] * (len(codings) + 4)
            rows = [*self._texts(slice(_SHOWN_AT_EACH_END)), gap, *self._texts(slice(-_SHOWN_AT_EACH_END, None))]
        title = (
            f"{'A new measurement of ' * self._is_noisy}{self._quantity.text} at {count:,} point{'s' * (count != 1)}"
        )
        header = [*(coding.name for coding in codings), "mean", "std", "lower", "upper"]
        return html_table(title, header, rows, "From lower to upper is the 95% interval.")

    @checked
    def to_frame(self, level: float = 0.95) -> Any:
        """A data frame of the inputs in their own types, then `mean`, `std`, `lower` and `upper`.

        It is a pandas frame, unless X was another kind. It keeps the index of X, and an input with the name of a
        result gets the prefix `input_`.
        """
        lower, upper = self.interval(level)
        return self._inputs.with_results({"mean": self.mean, "std": self.std, "lower": lower, "upper": upper})

    def quantile(self, level: Any) -> np.ndarray:
        """The quantile at each point: (m,) for one level, and (k, m) for k of them."""
        levels = as_floats("level", level)
        for each in levels.ravel().tolist():
            check_fraction("A quantile's level", each)
        if self._marginals is None:
            return self.mean + np.multiply.outer(special.ndtri(levels), self.std)
        values = self._usual_ends
        if not len(values) or levels.ravel().tolist() != _USUAL_LEVELS:
            values = self._marginals.compute(methodcaller("quantiles", levels.ravel()), uses_draws=True)
        values = self._quantity.onto_bounds(values + self._offset, self._marginals.points)
        return values.reshape(levels.shape + self.mean.shape)

    @checked
    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the central interval that holds this much probability."""
        check_fraction("An interval's level", level)
        low, high = self.quantile([(1 - level) / 2, (1 + level) / 2])
        return low, high

    def exceedance(self, threshold: Any) -> np.ndarray:
        """The probability at each point of a value above `threshold`, which is one number or one for each point."""
        thresholds = as_floats("threshold", threshold, infinite=True)
        if thresholds.shape not in ((), self.mean.shape):
            raise InputError(f"threshold must be one number or have shape {self.mean.shape}, not {thresholds.shape}.")
        if self._marginals is None:
            return special.ndtr((self.mean - thresholds) / self.std)
        least, greatest = self._quantity.limits(self._marginals.points)
        is_in_range = ((least < thresholds) & (thresholds < greatest)) | self._is_noisy
        return self._marginals.compute(_exceedance, thresholds - self._offset, is_in_range, uses_draws=True)

    def _part(self, rows: slice) -> "Prediction":
        """At some of the points, so that showing a few of a million works out only those."""
        marginals = None if self._marginals is None else self._marginals[rows]
        inputs = Inputs(self._inputs.codings, self._inputs.points[rows], self._inputs.located[rows])
        mean, std, offset = self.mean[rows], self.std[rows], self._offset[rows]
        return Prediction(
            mean, std, marginals, offset, self._quantity, inputs, self._is_noisy, self._usual_ends[:, rows]
        )

    def _texts(self, rows: slice) -> list[list[str]]:
        part = self._part(rows)
        results = np.column_stack([part.mean, part.std, *part.interval()]).tolist()
        return [
            [
                *(coding.text(each) for coding, each in zip(part._inputs.codings[:_SHOWN_INPUTS], point, strict=False)),
                *(rounded(each, result[1]) for each in result),
            ]
            for point, result in zip(part._inputs.points, results, strict=True)
        ]
