"""Random microstructures: a few compact bodies in a background phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

GAP = 0.03  # of the side: the least between two bodies, and between a body and the wall
TRIES = 30  # for each body; where there is no room, a medium has fewer
ROUND, POLYGON = 0.35, 0.35  # shares of the shapes; the rest are two bars, as in a cross or an L


@dataclass(frozen=True, eq=False)
class InclusionMedia:
    """Ellipses, polygons and joined bars, each of any phase but the background.

    `count` and `radius` are ranges. The radius is that of a disc of the same area, over the
    longest side.
    """

    inside: np.ndarray  # [iy, ix]
    phases: int
    background: int
    count: tuple[int, ...]
    radius: tuple[float, ...]
    spacing: tuple[float, ...] = (1.0, 1.0)  # a pixel's sides along y and x

    @cached_property
    def _side(self) -> float:
        return max(np.multiply(self.inside.shape, self.spacing))

    @cached_property
    def _centres(self) -> np.ndarray:
        y, x = np.indices(self.inside.shape) + 0.5
        return x * self.spacing[1] / self._side + 1j * (y * self.spacing[0] / self._side)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        medium = np.full(self.inside.shape, self.background, np.uint8)
        smallest, largest = self.radius
        others = np.delete(np.arange(self.phases), self.background)
        for _ in range(rng.integers(self.count[0], self.count[1] + 1)):
            clear = np.pad(self.inside & (medium == self.background), 1)
            room = (
                ndimage.distance_transform_edt(clear, self.spacing)[1:-1, 1:-1] > GAP * self._side
            )
            radius = rng.uniform(smallest, largest)  # once, or small bodies would win by fitting in
            for _ in range(TRIES * room.any()):
                body = self._body(rng.choice(self._centres[room]), radius, rng)
                if body.any() and room[body].all():
                    medium[body] = rng.choice(others)
                    break
        return medium

    def _body(self, centre: complex, radius: float, rng: np.random.Generator) -> np.ndarray:
        scale = radius * np.exp(2j * np.pi * rng.random())
        points, kind = (self._centres - centre) / scale, rng.random()
        if kind < ROUND:
            return abs(_stretched(points, rng.normal(0, 0.2))) < 1
        if kind < ROUND + POLYGON:
            return _polygon(_stretched(points, rng.normal(0, 0.15)), rng)
        return _bars(points, rng)


def _stretched(points: np.ndarray, log_ratio: float) -> np.ndarray:
    return points.real * np.exp(log_ratio) + 1j * points.imag / np.exp(log_ratio)


def _polygon(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sides = rng.integers(3, 7)
    turns = (np.arange(sides) + rng.normal(0, 0.08, sides)) / sides
    along_normals = (points[..., None] * np.exp(2j * np.pi * turns)).real
    return along_normals.max(-1) < np.sqrt(np.pi / (sides * np.tan(np.pi / sides)))


def _bars(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two that meet at their middles or at their ends."""
    width = rng.uniform(0.3, 0.55)
    length, body = (np.pi + 4 * width**2) / (8 * width), np.zeros(points.shape, bool)
    for turn in (0, rng.normal(0.25, 0.03)):
        own = points * np.exp(2j * np.pi * turn) - rng.integers(-1, 2) * (length - width)
        body |= (abs(own.real) < length) & (abs(own.imag) < width)
    return body
