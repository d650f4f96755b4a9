"""Random microstructures: bodies in a background, where a Gaussian field passes fixed levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .fields import cut, levels_for, line_factor
from .modes import leading_products, principal_modes

WALL_DAMPING = 0.7  # of the field, at the wall itself


@dataclass(frozen=True, eq=False)
class FieldMedia:
    """Unlike `GaussianMedia` it is not standardised, so a medium may have few bodies, or none.

    `detail` is the share of the variance at half the length scale. Within about `margin` of the
    wall the field is damped, which keeps the outer phases away from it.
    """

    inside: np.ndarray  # [iy, ix]
    length_scale: float
    fractions: tuple[float, ...]
    detail: float
    margin: float

    @property
    def levels(self) -> np.ndarray:
        return levels_for(self.fractions)

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        scales = (1 - self.detail, self.length_scale), (self.detail, self.length_scale / 2)
        return [share**0.25 * line_factor(len(self.inside), length) for share, length in scales]

    @cached_property
    def _damping(self) -> np.ndarray:
        if not self.margin:
            return np.ones(self.inside.shape)
        pixels = ndimage.distance_transform_edt(np.pad(self.inside, 1))[1:-1, 1:-1] - 0.5
        depth = pixels.clip(0) / len(self.inside)
        return 1 - WALL_DAMPING * np.exp(-((depth / self.margin) ** 2))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        field = sum(f @ rng.standard_normal(2 * f.shape[1:]) @ f.T for f in self._factors)
        return cut(self._damping * field, self.fractions)

    def modes(self, count: int) -> np.ndarray:
        fields = self._damping[..., None] * leading_products(self._factors, count)
        return principal_modes(fields, self.inside, count)
