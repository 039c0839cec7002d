"""An `Observation` as the solver's series."""

import numpy as np

from cgp.errors import InputError
from cgp.language.affine import Affine
from cgp.language.scope import Scope
from cgp.language.statements import read_operator
from cgp.operators.formulas import evaluate_at
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import expand_one
from cgp.solver.problem import Series
from cgp.specify.inputs import Observation

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_STEPS_ACROSS = 8
"""Of the domain, for a quadrature that only has to show where each row looks."""


def series_of(observation: Observation, scope: Scope, domain: np.ndarray) -> Series:
    """With the known part of its text taken from the readings."""
    measured, arguments = meaning_of(observation, scope, domain)
    points, symbols = np.hsplit(arguments, [len(domain)])
    if observation.X is None:
        points = _places_seen(measured.operator, arguments, domain)
    values = observation.y - evaluate_at(measured.known, arguments, repr(observation.text))
    noise = None if observation.noise_variance is None else np.asarray(observation.noise_variance)
    return Series(measured.operator, points, values, noise, symbols=symbols if symbols.shape[1] else None)


def meaning_of(observation: Observation, scope: Scope, domain: np.ndarray) -> tuple[Affine, np.ndarray]:
    """What its text means, and for each row the point and then the symbols to ask that at."""
    symbols, points = observation.row_symbols, observation.X
    measured = read_operator(observation.text, scope.with_row_symbols(symbols))
    if points is None:
        used = measured.known.free_symbols.union(*(term.free_symbols for term in measured.operator.terms))
        if names := [name for name, symbol in zip(scope.inputs, scope.f.inputs, strict=False) if symbol in used]:
            raise InputError(f"{observation.text!r} depends on the input {names[0]!r}, so its X cannot be None.")
        points = np.tile(domain[:, 0], (len(observation.y), 1))
    if scope.outputs and points.shape[1] == len(scope.inputs):
        points = np.pad(points, [(0, 0), (0, 1)])  # The symbols follow the solver's input that names the output.
    return measured, np.column_stack([points, *symbols.values()]) if symbols else points


def _places_seen(operator: LinearOperator, arguments: np.ndarray, domain: np.ndarray) -> np.ndarray:
    """For each row, a point that it looks at. Together they spread as the weights do, which sets a fit's defaults."""
    steps = np.ptp(domain, axis=1) / _STEPS_ACROSS
    taps = expand_one(operator, arguments, np.where(steps > 0, steps, np.inf)).taps
    # Each row takes the node at which its weights, added up in order, pass a share of their whole.
    remaining = np.zeros(len(arguments))
    for tap in taps:
        remaining[tap.rows] += np.abs(tap.weights).sum(axis=1)
    remaining *= (0.5 + _GOLDEN_RATIO * np.arange(len(arguments))) % 1
    points = arguments[:, : len(domain)].copy()
    for tap in taps:
        passed = np.cumsum(np.abs(tap.weights), axis=1)
        is_open, first = remaining[tap.rows] > 0, np.argmax(passed >= remaining[tap.rows, None], axis=1)
        points[tap.rows[is_open]] = tap.nodes[is_open, first[is_open], : len(domain)]
        remaining[tap.rows] -= passed[:, -1]
    return points
