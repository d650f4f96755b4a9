"""Random microstructures: Gaussian fields cut at one level or several."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special


@dataclass(frozen=True)
class GaussianMedia:
    """Covariance exp(-r^2 / length_scale^2). Each field is standardised, then cut at the normal
    quantiles of `fractions`, so that every medium has nearly those shares."""

    resolution: int
    length_scale: float
    fractions: tuple[float, ...]

    @cached_property
    def _factor(self) -> np.ndarray:
        return line_factor(self.resolution, self.length_scale)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        rank = self._factor.shape[1]
        field = self._factor @ rng.standard_normal((rank, rank)) @ self._factor.T
        return cut((field - field.mean()) / field.std(), self.fractions)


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


def cut(field: np.ndarray, fractions: tuple[float, ...]) -> np.ndarray:
    """Phase numbers that rise with a standard normal field, in the given shares."""
    levels = special.ndtri(np.cumsum(fractions)[:-1])
    return (field > levels[:, None, None]).sum(0, dtype=np.uint8)
