"""Random microstructures: bodies in a background, where a Gaussian field passes fixed levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .fields import Lengths, cut, levels_for, line_factors, random_field
from .modes import leading_products, principal_modes

WALL_DAMPING = 0.7  # of the field, at the wall itself


@dataclass(frozen=True, eq=False)
class FieldMedia:
    """Unlike `GaussianMedia` it is not standardised, so a medium may have few bodies, or none.

    `detail` is the share of the variance at half the length scale. Within about `margin` of the
    wall the field is damped, which keeps the outer phases away from it.
    """

    inside: np.ndarray
    length_scale: Lengths
    fractions: tuple[float, ...]
    detail: float
    margin: float

    @property
    def levels(self) -> np.ndarray:
        return levels_for(self.fractions)

    @cached_property
    def _factors(self) -> list[list[np.ndarray]]:
        shape, lengths = self.inside.shape, np.array(self.length_scale)
        return [
            [share ** (0.5 / len(shape)) * f for f in line_factors(shape, (lengths / by).tolist())]
            for share, by in ((1 - self.detail, 1), (self.detail, 2))
        ]

    @cached_property
    def _damping(self) -> np.ndarray:
        if not self.margin:
            return np.ones(self.inside.shape)
        pixels = ndimage.distance_transform_edt(np.pad(self.inside, 1))[
            (slice(1, -1),) * self.inside.ndim
        ]
        depth = (pixels - 0.5).clip(0) / max(self.inside.shape)
        return 1 - WALL_DAMPING * np.exp(-((depth / self.margin) ** 2))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        field = sum(random_field(factors, rng) for factors in self._factors)
        return cut(self._damping * field, self.fractions)

    def modes(self, count: int) -> np.ndarray:
        fields = self._damping[..., None] * leading_products(self._factors, count)
        return principal_modes(fields, self.inside, count)
