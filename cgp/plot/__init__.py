"""Pictures of a posterior. They need matplotlib, the extra `plot`. Each function returns the `Figure`."""

from cgp.plot.additive import effects
from cgp.plot.diagnostics import history, probability
from cgp.plot.interactions import pairs
from cgp.plot.maps import surface
from cgp.plot.observed import observations
from cgp.plot.predictions import fit, slices

__all__ = ["effects", "fit", "history", "observations", "pairs", "probability", "slices", "surface"]
