"""Random microstructures: Gaussian fields cut at one level or several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from ..physics.grids import Sides, along_axes, shape_of
from .modes import leading_products, principal_modes

# The deviation of a constant that is added to the modes, so that they reach other volume fractions.
CONSTANT_MODE = 0.04

Lengths = float | tuple[float, ...]  # as a share of each side, in the order of the arrays' axes


@dataclass(frozen=True)
class GaussianMedia:
    """Covariance exp(-r^2 / length_scale^2). Each field is standardised, then cut at the normal
    quantiles of `fractions`, so that every medium has nearly those shares."""

    resolution: Sides
    length_scale: Lengths
    fractions: tuple[float, ...]

    @property
    def levels(self) -> np.ndarray:
        return levels_for(self.fractions)

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        return line_factors(self.resolution, self.length_scale)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        field = random_field(self._factors, rng)
        return cut((field - field.mean()) / field.std(), self.fractions)

    def modes(self, count: int) -> np.ndarray:
        fields = leading_products([self._factors], count)
        fields -= fields.mean((0, 1))
        fields /= np.sqrt(np.square(fields).sum(-1).mean())  # standardised, though only on average
        everywhere = np.ones(fields.shape[:2], bool)
        varying = principal_modes(fields, everywhere, count - 1)
        return np.dstack([varying, CONSTANT_MODE * everywhere])


@dataclass(frozen=True)
class RoughMedia:
    """Covariance (-Laplacian + 9)^-2 with no-flux sides and zero mean, as in DiffusionPDE."""

    resolution: Sides
    fractions: tuple[float, ...]
    sides: Lengths = 1.0  # as shares of the longest

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        weights = rng.standard_normal(shape_of(self.resolution))
        weights.flat[0] = 0
        waves = np.moveaxis(np.indices(weights.shape), 0, -1) * np.pi / self.sides
        field = fft.idctn(weights / (np.square(waves).sum(-1) + 9), norm="ortho")
        return cut(field / field.std(), self.fractions)


def line_factors(resolution: Sides, length_scale: Lengths) -> list[np.ndarray]:
    shape = shape_of(resolution)
    return list(map(line_factor, shape, np.broadcast_to(length_scale, len(shape))))


def random_field(factors: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    return along_axes(factors, rng.standard_normal([factor.shape[1] for factor in factors]))


def line_factor(resolution: int, length_scale: float) -> np.ndarray:
    """F with F F^T the covariance along one axis; the kernel is a product over the axes."""
    lags = np.subtract.outer(*2 * [np.arange(resolution)]) / resolution
    vectors, values, _ = np.linalg.svd(np.exp(-((lags / length_scale) ** 2)), hermitian=True)
    kept = values > 1e-10 * values[0]
    return (vectors * np.sign(vectors[0]) * np.sqrt(values))[:, kept]


def levels_for(fractions: tuple[float, ...]) -> np.ndarray:
    return special.ndtri(np.cumsum(fractions)[:-1])


def cut(field: np.ndarray, fractions: tuple[float, ...]) -> np.ndarray:
    """Phase numbers that rise with a standard normal field, in the given shares."""
    return np.less.outer(levels_for(fractions), field).sum(0, dtype=np.uint8)
