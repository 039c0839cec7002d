"""Pictures of a posterior. They need matplotlib, the extra `plot`. Each function returns the `Figure`."""

from cgp.plot.diagnostics import history, probability
from cgp.plot.predictions import fit, slices, surface

__all__ = ["fit", "history", "probability", "slices", "surface"]
