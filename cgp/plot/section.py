"""Lines and planes through the domain, along which a function of many inputs can be drawn."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError, suggest
from cgp.model.posterior import Posterior
from cgp.validation import as_floats

_ON_A_LINE = 300
_ON_A_SIDE = 50


@attrs.frozen(eq=False)
class Section:
    """The inputs to draw along, and the point at which the others are held."""

    posterior: Posterior
    axes: list[int]
    anchor: np.ndarray

    @classmethod
    def of(cls, posterior: Posterior, inputs: str | Sequence[str] | None = None, at: Any = None) -> "Section":
        """By default, along every input that varies, and through the medians of the data."""
        (low, high), X = posterior.domain.T, posterior.data[0]
        if inputs is None:
            axes = np.flatnonzero(low < high).tolist() or [0]
        else:
            axes = [_position(posterior, name) for name in ([inputs] if isinstance(inputs, str) else inputs)]
        if not axes or len(set(axes)) < len(axes):
            raise InputError(f"inputs must name one or more different inputs, not {inputs!r}.")
        anchor = np.clip(np.median(X, axis=0), low, high) if len(X) else (low + high) / 2
        if at is not None:
            held = [_position(posterior, name) for name in at] if isinstance(at, Mapping) else list(range(len(anchor)))
            values = as_floats("at", list(at.values()) if isinstance(at, Mapping) else at).ravel()
            if len(values) != len(held):
                raise InputError(f"at must hold one number for each of {len(held)} input(s), not {len(values)}.")
            anchor[held] = values
        return cls(posterior, axes, anchor)

    def name(self, axis: int) -> str:
        """The name of an input."""
        return self.posterior.inputs[axis]

    def line(self, axis: int) -> np.ndarray:
        """Points across the domain along one input."""
        points = np.tile(self.anchor, (_ON_A_LINE, 1))
        points[:, axis] = self._steps(axis, _ON_A_LINE)
        return points

    def plane(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two coordinates of a square grid across the domain, and its points."""
        first, second = np.meshgrid(*(self._steps(axis, _ON_A_SIDE) for axis in self.axes))
        points = np.tile(self.anchor, (first.size, 1))
        points[:, self.axes] = np.column_stack([first.ravel(), second.ravel()])
        return first, second, points

    def held(self, free: Sequence[int]) -> list[int]:
        """The inputs that could vary, but are held while those in `free` do."""
        return [axis for axis, (low, high) in enumerate(self.posterior.domain) if low < high and axis not in free]

    def nearness(self, points: np.ndarray, free: Sequence[int]) -> np.ndarray:
        """1 for a point on the line or plane along `free`, falling to 0 for one far from it."""
        held = self.held(free)
        distances = (points - self.anchor)[:, held] / np.ptp(self.posterior.domain, axis=1)[held]
        return np.exp(-np.sum(distances**2, axis=1) / (0.03 * max(len(held), 1)))

    def caption(self, *panels: Sequence[int]) -> list[str]:
        """A sentence on where the other inputs are held, given the free inputs of each panel."""
        held = sorted({axis for free in panels for axis in self.held(free)})
        places = ", ".join(f"{self.name(axis)}\xa0=\xa0{self.anchor[axis]:.6g}" for axis in held)
        return [f"Other inputs are held at {places}"] if held else []

    def _steps(self, axis: int, count: int) -> np.ndarray:
        low, high = self.posterior.domain[axis]
        margin = 0.0 if low < high else abs(low) / 2 or 1.0
        return np.linspace(low - margin, high + margin, count)


def _position(posterior: Posterior, name: Any) -> int:
    if name not in posterior.inputs:
        raise InputError(f"Unknown input {name!r}.{suggest(str(name), posterior.inputs)}")
    return posterior.inputs.index(name)
