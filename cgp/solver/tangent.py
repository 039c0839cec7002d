"""A slope or a total of f = link(g) is not linear in the process g. About a pilot fit it nearly is.

With f ≈ offset + slope · g, where both are known functions, the product rule gives any operator of f as one of g.
"""

import functools
from typing import Any

import attrs
import numpy as np
import sympy

from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.operators import known
from cgp.operators.formulas import evaluate_at
from cgp.operators.jets import Jet, composed, leibniz
from cgp.operators.normal_form import Order
from cgp.operators.stencil import Stencil, Tap, values_at
from cgp.solver.links import Link

_LEAST_MEAN = 1e-30
"""Outside the domain a given mean may leave the range of a link."""


@attrs.frozen(eq=False)
class PilotCurve:
    """link(level + mean + a sum of kernels), kept above a floor."""

    kernel: Kernel
    centres: Stencil
    """Of one row, whose covariance with f is the sum."""
    level: float
    mean: sympy.Expr | None
    link: Link
    floor: float

    def jet(self, nodes: np.ndarray) -> Jet:
        """Its derivatives at (n, d) nodes."""
        mean = mean_jet(self.mean, self.link, nodes)

        @functools.cache
        def latent(order: Order) -> np.ndarray:
            return (
                self.level * (not any(order))
                + mean(order)
                + blocks.block(self.kernel, self.centres, values_at(nodes, order))[0]
            )

        curve = composed(self.link.from_latent, latent)
        return lambda order: curve(order) if any(order) else np.maximum(curve(order), self.floor)


def mean_jet(mean: sympy.Expr | None, link: Link, nodes: np.ndarray) -> Jet:
    """A prior mean that was given in the user's units, on the latent scale."""
    if mean is None:
        return lambda order: 0.0

    @functools.cache
    def given(order: Order) -> np.ndarray:
        values = evaluate_at(known.derivative(mean, order), nodes, "The mean")
        return values if any(order) or link.is_identity else np.maximum(values, _LEAST_MEAN)

    return given if link.is_identity else composed(link.to_latent, given)


def expansion(order: Order, pilot: Jet, link: Link) -> tuple[Any, dict[Order, np.ndarray]]:
    """A derivative of f near the pilot: a known part, and the factor of each derivative of the latent process."""
    latent = composed(link.to_latent, pilot)
    steepness = composed(lambda f, count: link.to_latent(f, count + 1), pilot)
    slope = composed(_reciprocal, steepness)
    factors = {share: ways * slope(rest) for ways, share, rest in leibniz(order)}
    return pilot(order) - sum(factor * latent(share) for share, factor in factors.items()), factors


def linearised_stencil(stencil: Stencil, rows: np.ndarray, pilot: PilotCurve, link: Link) -> Stencil:
    """With the functionals of f in the masked `rows` as functionals of the latent process."""
    taps, offsets = [], np.zeros(stencil.size)
    for tap in stencil.taps:
        if not rows[tap.rows[0]]:
            taps.append(tap)
            continue
        offset, factors = expansion(tap.order, pilot.jet(tap.flat_nodes), link)
        offsets[tap.rows] += np.sum(tap.weights * offset.reshape(tap.weights.shape), axis=1)
        for order, factor in factors.items():
            taps.append(Tap(tap.rows, order, tap.weights * factor.reshape(tap.weights.shape), tap.nodes))
    return attrs.evolve(stencil, taps=tuple(taps), known=offsets)


def _reciprocal(value: np.ndarray, count: int) -> np.ndarray:
    return np.prod(-np.arange(1.0, count + 1)) / value ** (count + 1)
