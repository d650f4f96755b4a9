"""Random microstructures: bodies in a background, where a Gaussian field passes fixed levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from .fields import cut, line_factor

WALL_DAMPING = 0.7  # of the field, at the wall itself
SPARE_MODES = 6  # products of two line modes, for each mode of the whole that is asked for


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
        return special.ndtri(np.cumsum(self.fractions)[:-1])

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
        """W, (iy, ix, count), such that W z is the field's principal part for standard normal z."""
        powers = [np.square(factor).sum(0) for factor in self._factors]
        products = [
            (-along_y * along_x, scale, iy, ix)
            for scale, power in enumerate(powers)
            for (iy, along_y) in enumerate(power)
            for (ix, along_x) in enumerate(power)
        ]
        columns = [
            self._damping * np.outer(self._factors[scale][:, iy], self._factors[scale][:, ix])
            for _, scale, iy, ix in sorted(products)[: SPARE_MODES * count]
        ]
        fields = np.stack(columns, -1)
        within = fields[self.inside]
        axes = np.linalg.eigh(within.T @ within).eigenvectors[:, ::-1][:, :count]
        return fields @ np.pad(axes, ((0, 0), (0, count - axes.shape[1])))
