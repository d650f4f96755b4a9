"""Electrodes and wells, and how a solver feeds and reads them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .domains import Domain
from .grids import (
    EDGE_TOLERANCE,
    FACES,
    Sides,
    flattened,
    interpolations,
    point_operator,
    shape_of,
)

PortRow = tuple[str, *tuple[float, ...]]  # name, x, y, size, and in a volume z

POINTS_A_PIXEL = 4  # along a port, where it is averaged
MOST_POINTS = {2: 256, 3: 40}  # likewise, by dimensions


@dataclass(frozen=True, eq=False)
class Ports:
    """Places are shares of the sides, and `size` is a share of the side along x.

    A port of some size is a disc or a ball of that diameter, or what a side or a wall that it lies
    on cuts from one. It is fed evenly, and reads its mean.
    """

    names: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    domain: Domain | None = None
    z: np.ndarray | None = None
    extent: tuple[float, ...] | None = None  # of a box

    @classmethod
    def of_rows(
        cls, rows: tuple[PortRow, ...], domain: Domain | None, extent: tuple[float, ...] = ()
    ) -> "Ports":
        names, *numbers = zip(*rows, strict=True)
        x, y, size, *z = map(np.array, numbers)
        return cls(names, x, y, size, domain, z[0] if z else None, extent or None)

    def rows(self) -> tuple[PortRow, ...]:
        numbers = (a.tolist() for a in (self.x, self.y, self.size, self.z) if a is not None)
        return tuple(zip(self.names, *numbers, strict=True))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def places(self) -> np.ndarray:
        """Rows of x, y and perhaps z."""
        return np.column_stack([each for each in (self.x, self.y, self.z) if each is not None])

    def sides(self, index: int) -> list[str]:
        """Those that a port's centre lies on. A domain has a wall instead."""
        return [
            face
            for share, faces in zip(self.places[index], FACES, strict=False)
            for face, gap in zip(faces, (share, 1 - share), strict=True)
            if gap <= EDGE_TOLERANCE and not self.domain
        ]

    def on_wall(self, index: int) -> bool:
        """Whether its centre is within a pixel of the domain's wall."""
        if self.domain is None:
            return False
        return self.domain.to_wall(self.x[index], self.y[index]).min() <= 1 / self.domain.resolution

    def weights(self, resolution: Sides) -> sparse.csr_array:
        """(port, flattened node), with rows that sum to 1."""
        inside = self.domain.nodes(shape_of(resolution)[0]).ravel() if self.domain else 1
        rows = (
            inside * point_operator(self.points(index, resolution), resolution).sum(0)
            for index in range(len(self))
        )
        return sparse.vstack([sparse.csr_array(row[None] / row.sum()) for row in rows], "csr")

    def points(self, index: int, resolution: Sides) -> np.ndarray:
        """Spread evenly over a port, as rows like those of `places`."""
        if self.domain and self.on_wall(index):
            distance = self.domain.to_wall(self.x[index], self.y[index])
            along = np.sqrt(distance**2 - distance.min() ** 2)
            return self.domain.wall[along <= self.size[index] / 2 * (1 - 1e-9)]
        centre, cells = self.places[index], np.array(shape_of(resolution)[::-1])
        lengths = np.diff(self.extent)[::2] if self.extent else np.ones(len(centre))
        size = self.size[index] * lengths[0] / lengths
        count = np.ceil(POINTS_A_PIXEL * (cells * size).max()).clip(1, MOST_POINTS[len(centre)])
        line = (np.arange(count) + 0.5) / count - 0.5

        def lattice(side: str) -> np.ndarray:
            lines = [[0.0] if side in faces else line for faces in FACES[: len(centre)]]
            return np.stack(np.meshgrid(*lines), -1).reshape(-1, len(centre))

        offsets = np.vstack([lattice(side) for side in self.sides(index) or [""]])
        points = centre + size * offsets
        inside = (np.linalg.norm(offsets, axis=1) <= 0.5) & (abs(points - 0.5).max(1) <= 0.5)
        inside &= self.domain.holds(*points.T) if self.domain else True
        return points[inside]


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

    def coarsened(self, resolution: Sides, cells: Sides) -> "Feeds":
        lift = flattened(interpolations(cells, resolution))
        return self._replace(weights=sparse.csr_array(self.weights @ lift))
