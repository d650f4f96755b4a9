"""Electrodes and wells, and how a solver feeds and reads them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .domains import Domain
from .grids import EDGE_TOLERANCE, hat_functions, point_operator

PortRow = tuple[str, float, float, float]  # name, x, y and size

POINTS_A_PIXEL, MOST_POINTS = 4, 256  # along a port, where it is averaged


@dataclass(frozen=True, eq=False)
class Ports:
    """In the unit square. One of some `size` is a disc of that diameter, or on a side or a wall
    a stretch of that length. It is fed evenly, and reads its mean."""

    names: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    domain: Domain | None = None

    @classmethod
    def of_rows(cls, rows: tuple[PortRow, ...], domain: Domain | None) -> "Ports":
        names, x, y, size = zip(*rows, strict=True)
        return cls(names, np.array(x), np.array(y), np.array(size), domain)

    def rows(self) -> tuple[PortRow, ...]:
        numbers = (each.tolist() for each in (self.x, self.y, self.size))
        return tuple(zip(self.names, *numbers, strict=True))

    def __len__(self) -> int:
        return len(self.names)

    def sides(self, index: int) -> list[str]:
        """Those of the square that a port's centre lies on. A domain has a wall instead."""
        x, y = self.x[index], self.y[index]
        gaps = {"left": x, "right": 1 - x, "bottom": y, "top": 1 - y}
        return [side for side, gap in gaps.items() if gap <= EDGE_TOLERANCE and not self.domain]

    def on_wall(self, index: int) -> bool:
        """Whether its centre is within a pixel of the domain's wall."""
        if self.domain is None:
            return False
        return self.domain.to_wall(self.x[index], self.y[index]).min() <= 1 / self.domain.resolution

    def weights(self, resolution: int) -> sparse.csr_array:
        """(port, flattened node), with rows that sum to 1."""
        inside = self.domain.nodes(resolution).ravel() if self.domain else 1
        rows = (
            inside * point_operator(*self.points(index, resolution), resolution).sum(0)
            for index in range(len(self))
        )
        return sparse.vstack([sparse.csr_array(row[None] / row.sum()) for row in rows], "csr")

    def points(self, index: int, resolution: int) -> tuple[np.ndarray, np.ndarray]:
        """Spread evenly over a port."""
        if self.domain and self.on_wall(index):
            distance = self.domain.to_wall(self.x[index], self.y[index])
            along = np.sqrt(distance**2 - distance.min() ** 2)
            x, y = self.domain.wall[along <= self.size[index] / 2 * (1 - 1e-9)].T
            return x, y
        count = int(
            np.clip(np.ceil(POINTS_A_PIXEL * resolution * self.size[index]), 1, MOST_POINTS)
        )
        line = (np.arange(count) + 0.5) / count - 0.5
        if sides := self.sides(index):  # in a corner, it lies on both
            along = [
                (0 * line, line) if s in ("left", "right") else (line, 0 * line) for s in sides
            ]
            dx, dy = np.hstack(along)
        else:
            dx, dy = np.meshgrid(line, line)
        x, y = self.x[index] + self.size[index] * dx, self.y[index] + self.size[index] * dy
        inside = (np.hypot(dx, dy) <= 0.5) & (np.maximum(abs(x - 0.5), abs(y - 0.5)) <= 0.5)
        inside &= self.domain.holds(x, y) if self.domain else True
        return x[inside], y[inside]


class Feeds(NamedTuple):
    """What a solver needs of a survey.

    Its outputs are u under `pattern`, flattened, and then the table of responses, (1 + port, port):
    what the ports read under the problem's own source and boundary values, and under a unit
    current into each port alone.
    """

    weights: sparse.csr_array  # (port, flattened node)
    pattern: np.ndarray  # (port,): the currents

    @property
    def table_shape(self) -> tuple[int, int]:
        return len(self.pattern) + 1, len(self.pattern)

    def coarsened(self, resolution: int, cells: int) -> "Feeds":
        along = hat_functions(np.linspace(0, 1, resolution + 1), cells)
        return self._replace(weights=sparse.csr_array(self.weights @ sparse.kron(along, along)))
