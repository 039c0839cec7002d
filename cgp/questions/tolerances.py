"""When two values count as the same. That is judged at each point by itself, since f may span many powers of ten."""

from typing import Any

import numpy as np

from cgp.kernels import blocks
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import expand_one
from cgp.solver.problem import Model

_LAST_DIGITS = 4 * np.finfo(float).eps
"""What a few additions lose, as a share of a value's size."""
_HAIR = 1e-6
"""As a share of an sd. A projected draw stops a tenth of this short of a bound, lest rounding carry it past."""
_SHORTFALL = 1e-4
"""As a share of the distance to the farthest draw: an iterative solver may stop that far short of a bound."""
_DIGITS, _MOST_DIGITS = 4, 15
_REACH_OVER_THE_SD = 0.1
"""Where most draws lie on a bound, the farthest of them may be only this many unconstrained sds from it."""


def resolution(values: np.ndarray) -> np.ndarray:
    """At each point, the least difference that means anything between draws of shape (draws, points)."""
    return _LAST_DIGITS * np.abs(values).max(axis=0) + _HAIR * values.std(axis=0)


def range_in_words(values: Any) -> str:
    """The least and the greatest value, with enough digits to tell them apart on any offset."""
    low, high = np.min(values), np.max(values)
    digits = _DIGITS + int(np.log10(max(abs(low), abs(high)) / (high - low)) + 1 / 2) if high > low else _MOST_DIGITS
    return f"between {low:.{min(digits, _MOST_DIGITS)}g} and {high:.{min(digits, _MOST_DIGITS)}g}"


def widest_hair(bound: np.ndarray, scale: float) -> np.ndarray:
    """No `hair` is wider, for a rule of this scale."""
    return _SHORTFALL * scale + _LAST_DIGITS * np.abs(bound)


def hair(
    model: Model, operator: LinearOperator, points: np.ndarray, values: np.ndarray, bound: np.ndarray
) -> np.ndarray:
    """At each point, the distance within which the values of draws are on the bound.

    It follows the sd before the constraints, which the values do not show where nearly all are on the bound. Without
    a link the prior's serves, since rounding keeps any sd above a hair of that. A link shrinks the sd with f.
    """
    reach = np.abs(values - bound).max(axis=0)
    if model.problem.link.is_identity:
        stencil = expand_one(operator, points, model.theta.kernel.node_spacing(model.problem.inputs))
        sd = np.sqrt(np.maximum(blocks.variances(model.theta.kernel, stencil), 0))
        sd = np.maximum(sd, reach * _SHORTFALL / _HAIR)
    else:
        sd = np.maximum(reach / _REACH_OVER_THE_SD, np.abs(bound))
    return _HAIR * sd + _LAST_DIGITS * np.abs(bound)
