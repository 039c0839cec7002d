"""Measurements of operators, which have no place on a curve of f, beside what the fit predicts for them."""

from typing import Any

import numpy as np

from cgp.errors import InputError
from cgp.operators.formulas import evaluate_at
from cgp.plot.canvas import BLUE, Canvas, shortened
from cgp.plot.section import MOST_PANELS
from cgp.plot.source import Posterior
from cgp.solver.process import Readings
from cgp.specify.inputs import Observation
from cgp.specify.observations import meaning_of
from cgp.validation import checked

_MOST_ROWS = 400
"""Of each observation. More only hide each other, and each may cost an integral of every draw."""
_LEVELS = np.array([0.025, 0.5, 0.975])


@checked
def observations(posterior: Posterior, *, ax: Any = None) -> Any:
    """A panel for each `Observation`: its measurements, and the fit's median and 95% interval for a new one of each.

    The rows run along the one input or symbol that differs between them, or else in the order of their predictions.
    """
    shown = list(enumerate(posterior._specification.observations))[1 : MOST_PANELS + 1]
    if not shown:
        raise InputError("This model has no observations beside X and y. cgp.plot.fit shows those.")
    canvas = Canvas.of(ax, len(shown))
    for panel, (index, observation) in zip(canvas.panels, shown, strict=True):
        rows = slice(None, None, 1 + len(observation.y) // _MOST_ROWS)
        low, middle, high = _predicted(posterior, index, observation, rows)
        name, values = _differing(posterior, observation) or ("rows, in the order of their predictions", None)
        places = np.argsort(np.argsort(middle)) if values is None else values[rows]
        panel.vlines(places, low, high, color=BLUE, alpha=0.35, label="95% interval of a reading")
        panel.plot(places, middle, "_", color=BLUE, label="predicted")
        panel.plot(places, observation.y[rows], "k.", markersize=3, label="measured")
        panel.set(xlabel=name, title=shortened(observation.text))
    return canvas.finish("reading")


def _predicted(posterior: Posterior, index: int, observation: Observation, rows: slice) -> np.ndarray:
    specification = posterior._specification
    measured, arguments = meaning_of(observation, specification.scope, specification.domain)
    given, count = observation.noise_variance, len(observation.y)
    noise = np.broadcast_to(0.0 if given is None else given, count)
    readings = Readings(noise, np.ones(count), series=index if given is None else None)[rows]
    quantiles = posterior._process.marginal(measured.operator, arguments[rows], readings).quantiles(_LEVELS)
    return quantiles + evaluate_at(measured.known, arguments[rows], repr(observation.text))


def _differing(posterior: Posterior, observation: Observation) -> tuple[str, np.ndarray] | None:
    """The name and values of the input or symbol that tells the rows apart, if one does."""
    inputs = {} if observation.X is None else dict(zip(posterior.inputs, observation.X.T, strict=True))
    varying = [(name, values) for name, values in (inputs | observation.row_symbols).items() if len(set(values)) > 1]
    return varying[0] if len(varying) == 1 else None
