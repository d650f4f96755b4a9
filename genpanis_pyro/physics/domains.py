"""Vessels with insulating walls: a disc, or any mask, in the user's own units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .grids import Grid, corner_means, hat_functions

SAMPLES_A_PIXEL = 32  # along a side or a wall


@dataclass(frozen=True)
class Domain:
    """It lies in the unit square, which stands for the square `extent`."""

    extent: tuple[float, ...]  # xmin, xmax, ymin, ymax
    resolution: int
    mask: str = ""  # a bit for each pixel, in hexadecimal; empty for the disc that fills the square

    @classmethod
    def of_mask(cls, extent: tuple[float, ...], inside: np.ndarray) -> "Domain":
        return cls(extent, len(inside), np.packbits(inside).tobytes().hex())

    @classmethod
    def of_table(cls, table: dict[str, Any] | None) -> "Domain | None":
        """From what `asdict` gave."""
        if table is None:
            return None
        return cls(tuple(map(float, table["extent"])), int(table["resolution"]), table["mask"])

    @property
    def side(self) -> float:
        return self.extent[1] - self.extent[0]

    def in_units(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.extent[0] + self.side * x, self.extent[2] + self.side * y

    @cached_property
    def cover(self) -> np.ndarray:
        """The share of each pixel that lies inside, [iy, ix]."""
        n = self.resolution
        if self.mask:
            bits = np.unpackbits(np.frombuffer(bytes.fromhex(self.mask), np.uint8))
            return bits[: n * n].reshape(n, n).astype(float)
        x = (np.arange(n * SAMPLES_A_PIXEL) + 0.5) / SAMPLES_A_PIXEL - n / 2
        top, lows = np.sqrt(n**2 / 4 - x**2), np.arange(n) - n / 2
        heights = ((np.minimum(low + 1, top) - np.maximum(low, -top)).clip(0) for low in lows)
        cover = np.array([row.reshape(n, -1).mean(-1) for row in heights])
        cover = (cover + cover.T) / 2
        return np.where(cover > 1e-3, cover, 0)  # a sliver would only spoil the conditioning

    @property
    def pixels(self) -> np.ndarray:
        """Those that count as inside."""
        return self.cover >= 0.5

    def nodes(self, cells: int) -> np.ndarray:
        """On a grid of `cells`, the corners of every cell that the domain reaches into."""
        block = self.resolution // cells
        reached = self.cover.reshape(cells, block, cells, block).any((1, 3))
        return corner_means(np.pad(reached, 1).astype(float)) > 0

    def ground(self, cells: int) -> tuple[int, int]:
        """The node (iy, ix) where u is 0, at the wall's leftmost point. Walls give u no level."""
        column = int(self.cover.any(0).argmax())
        rows = np.flatnonzero(self.cover[:, column])
        point = np.array([rows[len(rows) // 2], column]) * cells / self.resolution
        nodes = np.argwhere(self.nodes(cells))
        iy, ix = nodes[np.square(nodes - point).sum(1).argmin()]
        return int(iy), int(ix)

    def openings(self, cells: int) -> tuple[np.ndarray, np.ndarray]:
        """The share inside of each edge along x, and each along y, of a coarser grid."""
        n = self.resolution
        across = hat_functions((np.arange(n) + 0.5) / n, cells).toarray().T
        across /= across.sum(1, keepdims=True)
        along = np.eye(cells).repeat(n // cells, 0) * cells / n
        return across @ self.cover @ along, along.T @ self.cover @ across.T

    @cached_property
    def wall(self) -> np.ndarray:
        """Evenly spaced points on it, as rows of (x, y)."""
        n = self.resolution
        if not self.mask:
            count = 4 * n * SAMPLES_A_PIXEL
            angle = 2 * np.pi * (np.arange(count) + 0.5) / count
            return (1 + np.c_[np.cos(angle), np.sin(angle)]) / 2
        steps = np.outer((np.arange(SAMPLES_A_PIXEL) + 0.5) / SAMPLES_A_PIXEL, [1, 0])
        level, upright = (
            (np.argwhere(np.diff(cover, axis=0, prepend=0, append=0))[:, None, ::-1] + steps) / n
            for cover in (self.cover, self.cover.T)
        )
        return np.r_[level.reshape(-1, 2), upright.reshape(-1, 2)[:, ::-1]]

    def to_wall(self, x: float, y: float) -> np.ndarray:
        """The distance to each point of `wall`."""
        return np.hypot(*(self.wall - (x, y)).T)

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.mask:
            return np.hypot(x - 0.5, y - 0.5) <= 0.5
        ix, iy = (
            np.floor(s * self.resolution).astype(int).clip(-1, self.resolution) for s in (x, y)
        )
        return np.pad(self.pixels, (0, 1))[iy, ix]


Frame = Domain | Grid | None  # a vessel, a box, or the unit square
