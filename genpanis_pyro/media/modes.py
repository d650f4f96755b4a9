"""The principal modes of a Gaussian field whose covariance is a sum of products along x and y."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

SPARE_MODES = 6  # products of two line modes, for each mode of the whole that is asked for


class KnownField(Protocol):
    """Media that are one Gaussian field, cut at fixed levels."""

    @property
    def levels(self) -> np.ndarray: ...

    def modes(self, count: int) -> np.ndarray:
        """W, (iy, ix, count), such that W z is the field's principal part for standard normal z."""


def leading_products(factors: Sequence[Sequence[np.ndarray]], modes: int) -> np.ndarray:
    """(iy, ix, product): enough of the largest products of columns for `modes`.

    `factors` holds one along y and one along x for each scale.
    """
    powers = [[np.square(factor).sum(0) for factor in pair] for pair in factors]
    products = [
        (-along_y * along_x, scale, iy, ix)
        for scale, power in enumerate(powers)
        for (iy, along_y) in enumerate(power[0])
        for (ix, along_x) in enumerate(power[1])
    ]
    columns = [
        np.outer(factors[scale][0][:, iy], factors[scale][1][:, ix])
        for _, scale, iy, ix in sorted(products)[: SPARE_MODES * modes]
    ]
    return np.stack(columns, -1)


def principal_modes(fields: np.ndarray, inside: np.ndarray, count: int) -> np.ndarray:
    """The orthogonal mixtures of `fields` that vary most `inside`, and zeros once they run out."""
    within = fields[inside]
    axes = np.linalg.eigh(within.T @ within).eigenvectors[:, ::-1][:, :count]
    return fields @ np.pad(axes, ((0, 0), (0, count - axes.shape[1])))
