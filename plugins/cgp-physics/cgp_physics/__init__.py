"""Heat, wave, Helmholtz and advection operators, and a moving average."""

import cgp
from cgp_physics.operators import advection, heat, helmholtz, moving_average, wave

__all__ = ["advection", "heat", "helmholtz", "moving_average", "wave"]


@cgp.hookimpl
def cgp_operators() -> dict[str, cgp.Operator]:
    return {"Heat": heat, "Wave": wave, "Helmholtz": helmholtz, "Advection": advection, "MovingAverage": moving_average}
