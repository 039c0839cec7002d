"""One step of the chains: a uniform draw from the arcs of a random ellipse that lie inside every wall."""

import attrs
import numpy as np

import cgp


@attrs.frozen(eq=False)
class Walls:
    """The box as normals @ z >= floors, for a standard normal z. Each normal has length 1."""

    normals: np.ndarray
    floors: np.ndarray

    @classmethod
    def of(cls, problem: cgp.TruncatedNormal) -> "Walls":
        """One wall for each finite bound."""
        sd = np.sqrt(problem.cov.diagonal())
        normals = problem.cholesky / sd[:, None]
        floors = np.concatenate([(problem.lower - problem.mean) / sd, (problem.mean - problem.upper) / sd])
        finite = np.isfinite(floors)
        return cls(np.vstack([normals, -normals])[finite], floors[finite])

    def violation(self, z: np.ndarray) -> np.ndarray:
        """How far each of (chains, d) points lies beyond its worst wall: 0 inside the box."""
        return np.max(self.floors - z @ self.normals.T, axis=1, initial=0)

    def widened(self, shift: float) -> "Walls":
        """Every wall moved outwards."""
        return Walls(self.normals, self.floors - shift)

    def walk(self, z: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        """Where (chains, d) points inside the walls are after that many steps. None is ever rejected."""
        height = z @ self.normals.T
        for _ in range(steps):
            other = rng.standard_normal(z.shape)
            other_height = other @ self.normals.T
            angle = self._angle(height, other_height, rng.random(len(z)))[:, None]
            cos, sin = np.cos(angle), np.sin(angle)
            z, height = z * cos + other * sin, height * cos + other_height * sin
        return z

    def _angle(self, a: np.ndarray, b: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """For each chain, an angle t at which a cos t + b sin t >= floors, as t = 0 is."""
        peak, reach = np.arctan2(b, a), self.floors / np.maximum(np.sqrt(a * a + b * b), 1e-300)
        half = np.arccos(np.clip(reach, -1, 1))
        # Each wall blocks one arc of (0, 2π). With starts and ends sorted apart, the gaps between them are free.
        starts = np.sort(np.clip(peak + half, 0, 2 * np.pi), axis=1)
        ends = np.sort(np.clip(peak - half + 2 * np.pi, 0, 2 * np.pi), axis=1)
        edge = np.zeros((len(a), 1))
        low, high = np.hstack([edge, ends]), np.hstack([starts, edge + 2 * np.pi])
        free = np.cumsum(np.maximum(high - low, 0), axis=1)
        target = uniform * free[:, -1]
        arc = np.arange(len(a)), np.sum(free < target[:, None], axis=1)
        return np.where(target > 0, high[arc] - (free[arc] - target), 0)
