"""Slopes and curvatures of a sum, as shapes of its terms."""

import collections

import attrs
import numpy as np

from cgp.constrain.projection.additive.basis import MOST_INPUTS_IN_A_TERM, SumBasis
from cgp.constrain.projection.shapes import Shape, as_shape
from cgp.errors import InputError
from cgp.kernels.additive import terms_of
from cgp.kernels.base import Kernel
from cgp.operators.formulas import constant_value
from cgp.solver.problem import Problem

_MANY_TERMS = 8
"""From here on splines are quicker than kernels, even where there is nothing for them to guarantee."""


def derivative_shapes(problem: Problem) -> dict[int, Shape]:
    """The rules that bound a derivative by constants in a box. A bound on f itself spans all terms."""
    shapes = {index: as_shape(problem, rule) for index, rule in enumerate(problem.rules)}
    return {index: shape for index, shape in shapes.items() if shape and any(shape.order)}


def suits_sums(problem: Problem, kernel: Kernel) -> bool:
    """Whether f is a sum of terms in few inputs each, and splines for those gain something."""
    terms = terms_of(kernel, problem.inputs)
    if not terms or max(len(term.axes) for term in terms) > MOST_INPUTS_IN_A_TERM:
        return False
    if not problem.link.is_identity and not all(rule.passes_through_links for rule in problem.rules):
        return False
    if problem.mean is not None and constant_value(problem.mean) is None:
        return False
    return len(terms) >= _MANY_TERMS or bool(derivative_shapes(problem))


def possible_rivals(shapes: dict[int, Shape]) -> list[int]:
    """The rules that bound the same derivative as another does, and so may leave it no room."""
    counts = collections.Counter(shape.order for shape in shapes.values())
    return [rule for rule, shape in shapes.items() if counts[shape.order] > 1]


def shapes_of_terms(problem: Problem, basis: SumBasis, shapes: dict[int, Shape]) -> list[dict[int, Shape]]:
    """For each term, what each rule asks of it.

    Terms that share an input share its bounds equally. That loses nothing where they share only that input, since
    they can pass any function of it between them.
    """
    result: list[dict[int, Shape]] = [{} for _ in basis.pieces]
    for rule, shape in shapes.items():
        sharers = list(basis.surviving(shape.order))
        if not sharers and not shape.lower <= 0 <= shape.upper:
            raise InputError(
                f"{problem.rules[rule].relation.text!r} cannot hold: no term of the additive kernel has all the inputs "
                "of this derivative, so it is 0. Put those inputs in one group."
            )
        for index, piece in sharers:
            lower, upper = (np.array([shape.lower, shape.upper]) / len(sharers)).tolist()
            boxes = [box[piece.axes] for box in shape.boxes]
            result[index][rule] = attrs.evolve(
                shape, order=piece.own(shape.order), lower=lower, upper=upper, boxes=boxes
            )
    return result
