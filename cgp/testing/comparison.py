"""A table of samplers' errors and speeds."""

import time
from typing import Any, NamedTuple

import numpy as np

from cgp import registry
from cgp.errors import SamplerError
from cgp.parallel import single_threaded
from cgp.sampling.discrepancy import Discrepancy
from cgp.sampling.problem import TruncatedNormal
from cgp.testing.boxes import boxes_of_fits, reference, unlikely_box
from cgp.validation import check_at_least, checked, generator

_HEADINGS = ("sampler", "error of a mean", "error of an sd", "effective draws", "in a second", "verdict")
_SHORTEST_TIME = 1e-4
"""In seconds. Some clocks tick too slowly to time a quick sampler."""


class _Row(NamedTuple):
    box: str
    sampler: str
    verdict: str
    mean_error: float = np.nan
    sd_error: float = np.nan
    effective_size: float = np.nan
    per_second: float = np.nan

    def cells(self) -> tuple[str, ...]:
        figures = [f"{self.mean_error:.2f} sd", f"{self.sd_error:.0%}"]
        figures += [f"{self.effective_size:,.0f}", f"{self.per_second:,.0f}"]
        return self.sampler, *(figures if self.effective_size > 0 else [""] * len(figures)), self.verdict


class _Table(tuple[_Row, ...]):
    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(_HEADINGS, *(row.cells() for row in self), strict=True)]

        def line(cells: tuple[str, ...]) -> str:
            figures = (cell.rjust(width) for cell, width in zip(cells[1:-1], widths[1:-1], strict=True))
            return "  ".join(["", cells[0].ljust(widths[0]), *figures, cells[-1]])

        return "\n\n".join(
            "\n".join([box, line(_HEADINGS), *(line(row.cells()) for row in self if row.box == box)])
            for box in dict.fromkeys(row.box for row in self)
        )


@checked
def compare_samplers(
    *samplers: Any, problem: TruncatedNormal | None = None, draws: int = 1000, seed: int = 0
) -> tuple[Any, ...]:
    """The error and the speed of some samplers beside the built-in ones, on boxes like those that fits make.

    The result prints as a table. Each of its rows has `box`, `sampler`, `verdict`, `mean_error` (in sds) and `sd_error`
    (as a share), each at the worst coordinate; `effective_size`, which is the sampler's claim unless its error refutes
    that; and `per_second`, which is that size over the processor's time on one thread.

    Args:
        samplers: Registered names, or `Sampler` objects.
        problem: A box of your own, in place of the usual three.
        draws: How many each sampler is asked for.
        seed: Fixes all but the speeds.
    """
    check_at_least("draws", draws, 100)
    entries = [registry.resolve("sampler", sampler) for sampler in samplers]
    entries += [
        entry
        for entry in registry.installed().entries
        if (entry.kind, entry.package) == ("sampler", registry.DISTRIBUTION) and entry not in entries
    ]
    boxes = boxes_of_fits() | unlikely_box() if problem is None else {repr(problem): problem}
    with single_threaded():
        return _Table(_measure(entry, *box, draws, seed) for box in boxes.items() for entry in entries)


def _measure(entry: registry.Entry, name: str, box: TruncatedNormal, count: int, seed: int) -> _Row:
    # A fresh copy, so that no sampler gains from what another has cached on it.
    problem, start = TruncatedNormal(box.mean, box.cov, box.lower, box.upper), time.process_time()
    try:
        draws = problem.run(entry, count, generator(seed))
    except SamplerError:
        return _Row(name, entry.name, "gives up")
    seconds = max(time.process_time() - start, _SHORTEST_TIME)
    found = Discrepancy.of(box, draws, reference(box))
    size = found.effective_size(min(draws.effective_size, len(draws.points)))
    verdict = "warns that it has not mixed" if not draws.mixed else "WRONG" if found.is_significant else "right"
    errors = float(np.abs(found.shifts).max()), float(np.abs(found.widths - 1).max())
    return _Row(name, entry.name, verdict, *errors, size, size / seconds)
