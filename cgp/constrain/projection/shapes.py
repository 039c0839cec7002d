"""Rules that a spline's coefficients can guarantee: constant bounds on a value, a slope or a curvature, in a box."""

import attrs
import numpy as np
from scipy import sparse

from cgp.constrain.projection.basis import DEGREE, Basis
from cgp.constrain.projection.walls import Walls
from cgp.operators.formulas import constant_value, input_symbols
from cgp.operators.normal_form import Order
from cgp.solver.problem import Problem, Rule

_SAME_ROW = 11
"""Rows that agree to this many digits are one."""


@attrs.frozen(eq=False)
class Shape:
    """lower <= a derivative of f <= upper, everywhere in some boxes."""

    order: Order
    lower: float
    upper: float
    boxes: list[np.ndarray]
    mix: np.ndarray | None = None
    """Where the derivative is that of a weighted sum of several outputs, the weight of each. The boxes span all."""


def as_shape(problem: Problem, rule: Rule) -> Shape | None:
    """The rule as a shape, if it is one."""
    relation, terms = rule.relation, rule.relation.operator.terms
    if relation.is_equation or rule.soft or rule.at is not None or not relation.operator.is_local:
        return None
    order, outputs = terms[0].order, problem.outputs_in(relation.operator)
    weight, lower, upper = (constant_value(each) for each in (terms[0].weight, relation.lower, relation.upper))
    if any(term.order != order or not constant_value(term.weight) for term in terms) or max(order) >= DEGREE:
        return None
    boxes = _boxes(problem, rule)
    if not weight or lower is None or upper is None or boxes is None:
        return None
    lower, upper = sorted([lower / weight, upper / weight])
    if len(outputs) < 2:
        return Shape(order, lower, upper, [np.vstack([box[:-1], outputs * 2]) if outputs else box for box in boxes])
    mix = np.zeros(int(problem.domain[-1, 1]) + 1)
    mix[[int(float(term.point[-1])) for term in terms]] = [
        (constant_value(term.weight) or 0) / weight for term in terms
    ]
    return Shape(order, lower, upper, boxes, mix)


def walls_of(shapes: list[Shape], basis: Basis, centre: float) -> Walls:
    """Conditions on the coefficients of f - `centre` under which every shape holds at every point."""
    walls = Walls.none(basis.size)
    for shape in shapes:
        level = 0.0 if any(shape.order) else centre if shape.mix is None else centre * shape.mix.sum()
        for box in shape.boxes:
            rows = basis.certificate(shape.order, box)
            if shape.mix is not None:
                # All outputs share their knots, so a sum of them is a spline whose coefficients are that sum.
                sums = sparse.kron(sparse.eye_array(rows.shape[0] // len(shape.mix)), shape.mix[None], format="csr")
                rows = sparse.csr_array(sums @ rows)
            ones = np.ones(rows.shape[0])
            walls += Walls(rows, ones * (shape.lower - level), ones * (shape.upper - level))
    return _merged(walls) if shapes else walls


def sweeping_ranks(shapes: list[Shape], basis: Basis) -> np.ndarray:
    """An order of the coefficients in which the shapes all push the later ones one way, so that they never clash."""
    signs = {shape.order: int(shape.upper == np.inf) - int(shape.lower == -np.inf) for shape in shapes}
    way = next((sign for order, sign in signs.items() if sign and max(order) == sum(order) == 2), 1)
    backwards = tuple(order.index(1) for order, sign in signs.items() if sum(order) == 1 and sign == -way)
    return np.flip(np.arange(basis.size).reshape([axis.size for axis in basis.axes]), backwards).ravel()


def _boxes(problem: Problem, rule: Rule) -> list[np.ndarray] | None:
    """The region as boxes, one for each group in it; or None if it has a side that is not parallel to an axis."""
    region, symbols = rule.relation.region, input_symbols(problem.inputs)
    groups = {symbols[axis] for axis in problem.group_axes}
    for small, large in region.pairs:
        is_side = any(a in symbols and constant_value(b) is not None for a, b in ((small, large), (large, small)))
        if not is_side and (small - large).free_symbols & set(symbols) - groups:
            return None
    boxes = region.box(problem.domain)[None]
    for axis in (axis for axis in problem.group_axes if axis != problem.output_axis):
        levels = np.arange(boxes[0, axis, 0], boxes[0, axis, 1] + 1)
        boxes = np.repeat(boxes, len(levels), axis=0)
        boxes[:, axis] = np.resize(levels, len(boxes))[:, None]
    return list(boxes[region.contains(boxes[..., 0])])


def _merged(walls: Walls) -> Walls:
    """With one row for each functional. Where two regions meet, a rise and a fall then become one equality."""
    lengths = np.sqrt((walls.rows**2).sum(axis=1))
    walls, lengths = walls[lengths > 0], lengths[lengths > 0]
    probes = np.random.default_rng(0).random((walls.rows.shape[1], 2))
    fingerprints = np.round(walls.rows @ probes / lengths[:, None], _SAME_ROW) + 0.0
    _, first, kind = np.unique(fingerprints, axis=0, return_index=True, return_inverse=True)
    lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    ratios = lengths[first][kind.ravel()] / lengths
    np.maximum.at(lower, kind.ravel(), walls.lower * ratios)
    np.minimum.at(upper, kind.ravel(), walls.upper * ratios)
    return Walls(walls.rows[first], np.minimum(lower, upper), upper)[np.argsort(first)]
