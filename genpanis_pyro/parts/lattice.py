"""z as a small image: a few numbers at each site of a square lattice that covers the medium."""

import math
from typing import NamedTuple

from torch import Tensor


class Lattice(NamedTuple):
    channels: int
    side: int

    @classmethod
    def of(cls, latents: int, side: int) -> "Lattice":
        return cls(latents // side**2, side)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.channels, self.side, self.side

    @property
    def latents(self) -> int:
        return math.prod(self.shape)

    def images(self, z: Tensor) -> Tensor:
        """From (..., latent) to (draw, channel, row, column)."""
        return z.reshape(-1, *self.shape)
