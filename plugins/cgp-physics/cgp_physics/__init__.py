"""Heat, wave, Helmholtz and advection operators, divergence and curl, and a moving average."""

from typing import Any

import cgp
from cgp_physics.operators import advection, curl, divergence, heat, helmholtz, moving_average, wave

__all__ = ["advection", "curl", "divergence", "heat", "helmholtz", "moving_average", "wave"]


@cgp.hookimpl
def cgp_operators() -> dict[str, Any]:
    of_vectors = {"Div": divergence, "Curl": curl}
    equations = {"Heat": heat, "Wave": wave, "Helmholtz": helmholtz, "Advection": advection}
    return {**equations, "MovingAverage": moving_average, **of_vectors}
