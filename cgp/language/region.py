"""The part of the domain where a constraint applies: its `for` clause."""

import attrs
import numpy as np
import sympy

from cgp.operators.formulas import constant_value, evaluate_at, input_symbols


@attrs.frozen
class Region:
    """The points where `small <= large` for every pair. With no pair, that is everywhere."""

    pairs: tuple[tuple[sympy.Expr, sympy.Expr], ...] = ()

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of (n, d) points lie inside."""
        inside = np.ones(len(points), dtype=bool)
        # A later condition is only asked where the earlier ones hold, so `x0 >= 1, log(x0) <= 2` is defined.
        for pair in self.pairs:
            small, large = (evaluate_at(side, points[inside], "The region") for side in pair)
            inside[inside] = small <= large
        return inside

    def box(self, domain: np.ndarray) -> np.ndarray:
        """The (d, 2) domain, narrowed by the conditions that set one input against a number."""
        box, inputs = domain.copy(), input_symbols(len(domain))
        for small, large in self.pairs:
            if large in inputs and (low := constant_value(small)) is not None:
                box[inputs.index(large), 0] = max(box[inputs.index(large), 0], low)
            if small in inputs and (high := constant_value(large)) is not None:
                box[inputs.index(small), 1] = min(box[inputs.index(small), 1], high)
        return box
