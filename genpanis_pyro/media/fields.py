"""Random microstructures: Gaussian fields cut at one level or several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from .modes import leading_products, principal_modes

# The deviation of a constant that is added to the modes, so that they reach other volume fractions.
CONSTANT_MODE = 0.04


@dataclass(frozen=True)
class GaussianMedia:
    """Covariance exp(-r^2 / length_scale^2). Each field is standardised, then cut at the normal
    quantiles of `fractions`, so that every medium has nearly those shares."""

    resolution: int
    length_scale: float
    fractions: tuple[float, ...]

    @property
    def levels(self) -> np.ndarray:
        return levels_for(self.fractions)

    @cached_property
    def _factor(self) -> np.ndarray:
        return line_factor(self.resolution, self.length_scale)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        rank = self._factor.shape[1]
        field = self._factor @ rng.standard_normal((rank, rank)) @ self._factor.T
        return cut((field - field.mean()) / field.std(), self.fractions)

    def modes(self, count: int) -> np.ndarray:
        fields = leading_products([self._factor], count)
        fields -= fields.mean((0, 1))
        fields /= np.sqrt(np.square(fields).sum(-1).mean())  # standardised, though only on average
        everywhere = np.ones(fields.shape[:2], bool)
        varying = principal_modes(fields, everywhere, count - 1)
        return np.dstack([varying, CONSTANT_MODE * everywhere])


@dataclass(frozen=True)
class RoughMedia:
    """Covariance (-Laplacian + 9)^-2 with no-flux sides and zero mean, as in DiffusionPDE."""

    resolution: int
    fractions: tuple[float, ...]

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        eigenvalues = (np.pi * np.arange(self.resolution)) ** 2
        weights = rng.standard_normal((self.resolution, self.resolution))
        weights[0, 0] = 0
        field = fft.idctn(weights / (np.add.outer(eigenvalues, eigenvalues) + 9), norm="ortho")
        return cut(field / field.std(), self.fractions)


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
    return (field > levels_for(fractions)[:, None, None]).sum(0, dtype=np.uint8)
