"""Slopes and curvatures along an input that has a term to itself, its hub, and interacts with other inputs.

Each interaction has a floor: a spline in that one input, which lies below the term's derivative whatever the other
inputs are. The rule holds everywhere if it holds for the hub's derivative plus all floors. The interactions of an
input have different partners, so all reach their floors at one point, and nothing less would do.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cgp.constrain.projection.additive.basis import Piece, SumBasis, hubs_of
from cgp.constrain.projection.shapes import Shape

_HAIR = 1e-12
"""A floor starts this share below the least value, so that rounding never makes a draw that obeys seem not to."""


class Floor(NamedTuple):
    """That of one term. Its coefficients are further unknowns of the programme."""

    term: int
    rows: sparse.csr_array
    """The certificate of the term's derivative: an equal run of rows lies above each coefficient of the floor."""
    refinement: np.ndarray
    """What turns those coefficients into ones on the hub's knots."""

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.refinement.shape[1]

    def highest(self, coefficients: np.ndarray) -> np.ndarray:
        """The floor of each column of the term's coefficients."""
        values = (self.rows @ coefficients).reshape(self.size, -1, coefficients.shape[1])
        return values.min(axis=1) - _HAIR * np.abs(coefficients).max() * abs(self.rows).max()


class Pool(NamedTuple):
    """rows · hub + Σ refinement · floor >= bound: one side of a rule. An upper side has its signs reversed."""

    rule: int
    hub: int
    rows: sparse.csr_array
    floors: list[Floor]
    bound: float


def hub_of(shape: Shape, hubs: dict[int, int]) -> int | None:
    """The hub of the one input that a shape is along, if there is such a one."""
    axis, *others = np.flatnonzero(shape.order).tolist()
    return None if others else hubs.get(axis)


def pools_of(basis: SumBasis, shapes: dict[int, Shape]) -> list[Pool]:
    """For all the shapes that have a hub."""
    hubs, pools = hubs_of(basis.groups), []
    for rule, shape in shapes.items():
        if (hub := hub_of(shape, hubs)) is None:
            continue
        own, others = basis.pieces[hub], [term for term, _ in basis.surviving(shape.order) if term != hub]
        for box in shape.boxes:
            rows = own.basis.certificate(own.own(shape.order), box[own.axes])
            floors = [Floor(term, *_floor(own, basis.pieces[term], shape, box)) for term in others]
            for sign, bound in ((1, shape.lower), (-1, -shape.upper)):
                if np.isfinite(bound):
                    signed = [floor._replace(rows=sign * floor.rows) for floor in floors]
                    pools.append(Pool(rule, hub, sign * rows, signed, bound))
    return pools


def _floor(hub: Piece, piece: Piece, shape: Shape, box: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    (axis,), (line,), order = hub.axes, hub.basis.axes, piece.own(shape.order)
    place, lines = piece.axes.index(axis), zip(piece.basis.axes, order, box[piece.axes], strict=True)
    counts = [len(each.certificate(count, *ends)) for each, count, ends in lines]
    in_runs = np.argsort(np.indices(counts)[place].ravel(), kind="stable")
    refinement = line.refinement(piece.basis.axes[place], shape.order[axis], *box[axis])
    return piece.basis.certificate(order, box[piece.axes])[in_runs], refinement
