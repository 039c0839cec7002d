"""The operators. cgp shows the first line of a docstring to a user who gives the wrong number of arguments."""

from typing import Any

import cgp
from cgp_physics.arguments import Arguments


def heat(f: cgp.LinearOperator, time: Any, diffusivity: Any, *space: Any) -> cgp.LinearOperator:
    """Heat[time, diffusivity, space…] f: ∂f/∂t - ∇·(diffusivity ∇f), over the listed inputs or all but time."""
    given = Arguments(f, "Heat[x1, 0.1] f")
    time, diffusivity = given.input("time", time), given.positive("diffusivity", diffusivity)
    fluxes = ((diffusivity * f.derivative(x)).derivative(x) for x in given.space(space, time))
    return f.derivative(time) - sum(fluxes, start=0 * f)


def wave(f: cgp.LinearOperator, time: Any, speed: Any, *space: Any) -> cgp.LinearOperator:
    """Wave[time, speed, space…] f: ∂²f/∂t² - speed² ∇²f, over the listed inputs or all but time."""
    given = Arguments(f, "Wave[x1, 2] f")
    time, speed = given.input("time", time), given.positive("speed", speed)
    return f.derivative(time, time) - _laplacian(f, given.space(space, time)) * speed**2


def helmholtz(f: cgp.LinearOperator, wavenumber: Any, *space: Any) -> cgp.LinearOperator:
    """Helmholtz[wavenumber, space…] f: ∇²f + wavenumber² f, over the listed inputs or all."""
    given = Arguments(f, "Helmholtz[3] f")
    if wavenumber in f.inputs and not space:
        raise given.error("The wavenumber comes first, and then any inputs")
    return _laplacian(f, given.space(space)) + f * given.coefficient("wavenumber", wavenumber) ** 2


def advection(f: cgp.LinearOperator, time: Any, *velocity: Any) -> cgp.LinearOperator:
    """Advection[time, velocity…] f: ∂f/∂t + velocity · ∇f, with one component for each other input in order."""
    given = Arguments(f, "Advection[x1, 0.5] f")
    space = given.space((), given.input("time", time))
    if len(velocity) != len(space):
        raise given.error(f"The velocity needs {len(space)} component(s), one for each input but time")
    drifts = (f.derivative(x) * given.coefficient("velocity", each) for x, each in zip(space, velocity, strict=True))
    return sum(drifts, start=f.derivative(time))


def moving_average(f: cgp.LinearOperator, along: Any, width: Any) -> cgp.LinearOperator:
    """MovingAverage[along, width] f: the mean of f over a window of that width, centred on x along one input."""
    given = Arguments(f, "MovingAverage[x0, 0.2] f")
    along, width = given.input("first argument", along), given.positive("width", width)
    return f.integral(along, along - width / 2, along + width / 2) / width


def divergence(components: tuple[cgp.LinearOperator, ...], *space: Any) -> cgp.LinearOperator:
    """Div[space…](u, v, …): ∂u/∂x + ∂v/∂y + …, with one component for each of the listed inputs or of all."""
    given = Arguments(components[0], "Div(u, v) or Div[x, y](u, v)")
    space = given.space(space)
    if len(components) != len(space):
        raise given.error(f"There are {len(components)} component(s) for {len(space)} input(s). Give one for each")
    return sum((each.derivative(x) for each, x in zip(components, space, strict=True)), start=0 * components[0])


def curl(components: tuple[cgp.LinearOperator, ...], *plane: Any) -> cgp.LinearOperator:
    """Curl[x, y](u, v): ∂v/∂x - ∂u/∂y, the component of the curl that is normal to the plane of two inputs."""
    given = Arguments(components[0], "Curl(u, v) or Curl[y, z](v, w)")
    plane = given.space(plane)
    if len(components) != 2 or len(plane) != 2:
        raise given.error("Each component of a curl takes two inputs, and the field's components along them")
    return components[1].derivative(plane[0]) - components[0].derivative(plane[1])


def _laplacian(f: cgp.LinearOperator, space: tuple) -> cgp.LinearOperator:
    return sum((f.derivative(x, x) for x in space), start=0 * f)
