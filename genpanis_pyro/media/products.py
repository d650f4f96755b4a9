"""A stationary Gaussian field as independent modes, made of products along the axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg

from ..physics.grids import Shape, along_axes
from .fields import CONSTANT_MODE

MAX_JUMP = 6.0  # the step of the log-odds across a pixel
LINE_MODES = 128  # functions along each axis, at most
# So many products mix into principal modes, and each weaker one is a mode by itself. That holds
# nearly, unless the field is oblique: a mirror then changes its covariance by more than OBLIQUE.
MIXED, MIXED_IF_OBLIQUE, OBLIQUE = 256, 1024, 0.05
MOST_TILT = 8.0  # the factor on the variance of the finest mode, against the coarsest


@dataclass(frozen=True, eq=False)
class Modes:
    """The first `len(axes)` modes mix the first products. Each later one is a product."""

    lines: tuple[np.ndarray, ...]  # by axis, [pixel, function]: orthogonal, of mean square one
    products: np.ndarray  # [axis, product]: its function along each
    axes: np.ndarray  # [mixed mode, product], orthonormal
    variances: np.ndarray  # [mode], as a mean over the pixels
    steps: np.ndarray  # [mode]: the mean square step between neighbours, at a variance of one
    roughness: float  # the same for the whole field

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.lines))

    @property
    def sharpness(self) -> float:
        """The factor that takes the field to log-odds."""
        return MAX_JUMP / max(np.sqrt(self.variances @ self.steps), 1 / max(self.shape))

    def only(self, kept: np.ndarray) -> "Modes":
        """Those modes, with a variance of one in all."""
        mixed, width = self.axes.shape
        variances = self.variances[kept] / (self.variances[kept].sum() or 1)
        products = self.products[:, np.r_[np.ones(width, bool), kept[mixed:]]]
        axes, steps = self.axes[kept[:mixed]], self.steps[kept]
        return replace(self, products=products, axes=axes, variances=variances, steps=steps)

    def roughened(self) -> "Modes":
        """With variance moved to the finer modes, to restore the interface of those left out."""
        if not self.steps.any():
            return self
        tilts = np.geomspace(1, MOST_TILT, 100)[:, None]
        tilted = self.variances * tilts ** (self.steps / self.steps.max())
        tilted /= tilted.sum(1, keepdims=True)
        return replace(self, variances=tilted[abs(tilted @ self.steps - self.roughness).argmin()])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        amounts = np.sqrt(self.variances) * rng.standard_normal(len(self.variances))
        mixed, table = len(self.axes), np.zeros([line.shape[1] for line in self.lines])
        table[tuple(self.products)] = np.r_[amounts[:mixed] @ self.axes, amounts[mixed:]]
        return along_axes(self.lines, table)

    def dense(self) -> np.ndarray:
        """W, (iy, ix, mode), such that W z is the field for standard normal z."""
        (iy, ix), (along_y, along_x), width = self.products, self.lines, self.axes.shape[1]
        rows = (row[iy] * along_x[:, ix] for row in along_y)
        modes = np.stack([np.c_[row[:, :width] @ self.axes.T, row[:, width:]] for row in rows])
        return modes * np.sqrt(self.variances)


def modes_of(covariance: np.ndarray, between: float | None, inside: np.ndarray) -> Modes:
    """The principal modes of a field whose mean `inside` has the variance `between`, if known."""
    centre = tuple(side - 1 for side in inside.shape)
    rays = [
        covariance[(*centre[:a], slice(at, None), *centre[a + 1 :])] for a, at in enumerate(centre)
    ]
    lines = tuple(map(_line_basis, rays))
    diagonal = along_axes([_overlaps(line, line) for line in lines], covariance)
    priority = diagonal.copy()
    priority.flat[0] = np.inf  # the constant comes first
    products = np.array(
        np.unravel_index(np.argsort(-priority, None, kind="stable"), diagonal.shape)
    )
    mixed = MIXED_IF_OBLIQUE if abs(covariance - covariance[::-1]).max() > OBLIQUE else MIXED
    first, later = products[:, :mixed], products[:, mixed:]
    matrix = _among_products(covariance, lines, first)

    mean = along_axes([line.T for line in lines], 1.0 * inside)[tuple(first)] / inside.sum()
    stationary = mean @ matrix @ mean
    wanted = stationary if between is None else max(between - CONSTANT_MODE**2, 0)
    shrinking = 1 - np.sqrt(wanted / stationary) if wanted < stationary else 0
    matrix[0] -= shrinking * mean @ matrix
    matrix[:, 0] -= shrinking * matrix @ mean
    matrix[0, 0] += CONSTANT_MODE**2 + max(wanted - stationary, 0)
    values, vectors = linalg.eigh(matrix, driver="evd")
    axes, variances = vectors.T[::-1], np.r_[values[::-1], diagonal[tuple(later)]].clip(0)

    steps, alike = np.zeros(len(variances)), first[:, None] == first[..., None]
    for axis, line in enumerate(lines):
        step = np.diff(line, axis=0).T @ np.diff(line, axis=0) / (len(lines) * (len(line) - 1))
        among = step[first[axis]][:, first[axis]] * np.delete(alike, axis, 0).all(0)
        steps += np.r_[(axes @ among * axes).sum(1), step.diagonal()[later[axis]]]
    total = variances.sum()
    roughness = 2 * np.mean([ray[0] - ray[1] for ray in rays]) / total
    modes = Modes(lines, products, axes, variances, steps.clip(0), roughness)
    return modes.only(variances > 1e-12 * total)


def _line_basis(covariance: np.ndarray) -> np.ndarray:
    """The constant, and then the principal modes of what varies along a line, (pixel, function)."""
    cosines = fft.idct(np.eye(len(covariance)), axis=0, norm="ortho")
    varying = cosines[:, 1:]
    axes = linalg.eigh(varying.T @ linalg.toeplitz(covariance) @ varying)[1][:, ::-1]
    return np.c_[cosines[:, 0], varying @ axes][:, :LINE_MODES] * np.sqrt(len(covariance))


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(..., lag): the weight of each lag in the covariance of two functions' coefficients."""
    side = len(first)
    one, other = (fft.rfft(np.moveaxis(f, 0, -1), 2 * side) for f in (first, second))
    return fft.irfft(one.conj() * other)[..., np.arange(1 - side, side)] / side**2


def _among_products(
    covariance: np.ndarray, lines: Sequence[np.ndarray], products: np.ndarray
) -> np.ndarray:
    """The covariance of the coefficients of those products, a few rows at a time."""
    first, *others = (line[:, : each.max() + 1] for line, each in zip(lines, products, strict=True))
    pairs = [_overlaps(f[..., None], f[:, None]).reshape(f.shape[1] ** 2, -1) for f in others]
    matrix = np.empty((products.shape[1],) * 2)
    for function in np.unique(products[0]):
        rows = products[0] == function
        table = along_axes([_overlaps(first[:, function, None], first), *pairs], covariance)
        places = (p[rows, None] * f.shape[1] + p for f, p in zip(others, products[1:], strict=True))
        matrix[rows] = table[products[0], *places]
    return matrix
