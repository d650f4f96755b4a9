"""The covariance of a Gaussian field, estimated from images of where it passes some levels.

Tables of lags are (2 side - 1, 2 side - 1), as [y, x], with lag zero in the middle. The variogram
is half the mean square difference of the field at a lag: one minus its correlation.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import fft, optimize, special

CHUNK_PIXELS = 2**17
SHORTEST = 0.5  # of the kernels' lengths, in pixels; the longest is the side
ASPECTS, ANGLES = (1.5, 2.5, 4.0, 8.0, 20.0), 24
# Further kernels are admitted if they cut the misfit to this share, and by this much. Otherwise
# they would follow the noise, and put it into the weak modes.
BETTER_SHARE, BETTER_BY = 0.6, 0.01


def pair_sums(images: np.ndarray) -> np.ndarray:
    """At each lag, the sum over pairs of pixels of their product, as a mean over the images."""
    side = images.shape[-1]
    size, step = fft.next_fast_len(2 * side, real=True), max(CHUNK_PIXELS // side**2, 1)
    power = np.zeros((size, size // 2 + 1))
    for first in range(0, len(images), step):
        spectra = fft.rfft2(images[first : first + step].astype(np.float32), (size, size))
        power += (spectra.real**2 + spectra.imag**2).sum(0)
    lags = np.arange(1 - side, side)
    return fft.irfft2(power, (size, size))[np.ix_(lags, lags)] / len(images)


def symmetrised(table: np.ndarray) -> np.ndarray:
    """The mean over the square's symmetries, for a table that a half turn leaves as it is."""
    mirrored = table + table[::-1]
    return (mirrored + mirrored.T) / 4


def crossings(levels: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """How many of the levels lie between two standard normals of that correlation, on average."""
    slope = np.tan(np.arccos(correlation.clip(-1, 1)) / 2)
    return 4 * special.owens_t(levels, slope[..., None]).sum(-1)


def variogram_of(levels: np.ndarray, crossed: np.ndarray) -> np.ndarray:
    """The inverse of `crossings`, as one minus the correlation."""
    correlation = np.cos(np.linspace(0, 0.9 * np.pi, 2000))
    angle = np.interp(crossed, crossings(levels, correlation), np.arccos(correlation))
    return 1 - np.cos(angle)


def fit_covariance(variogram: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A mixture of kernels with that variogram, which was seen in so many `pairs` at each lag.

    The variogram does not fix a constant term, so the mixture's variance need not be one.
    """
    side = (len(variogram) + 1) // 2
    # Lags thin out with distance, and count less: the shortest set the length of the interface.
    line = np.unique(np.geomspace(1, side - 1, 24).round().astype(int))
    y, x = (a.ravel() for a in np.meshgrid(np.r_[0, line], np.r_[-line, 0, line]))
    y, x = (a[(y > 0) | (x > 0)] for a in (y, x))
    target, seen = (table[y + side - 1, x + side - 1] for table in (variogram, pairs))
    cells = np.maximum(1, y * np.log(side) / 23) * np.maximum(1, abs(x) * np.log(side) / 23)
    importance = np.sqrt(cells * seen / np.hypot(y, x) ** 3)
    if not (importance * target).any():
        return np.zeros_like(variogram)
    # Relative errors, but for lags along which nothing changes, as in layers.
    floor = 0.05 * variogram[side - 2 : side + 1, side - 2 : side + 1].mean() + 1e-9
    weight = importance / np.linalg.norm(importance) / (target + floor)

    kernels, amounts, misfit = np.zeros((0, 5)), np.zeros(0), np.inf
    for family in _families(side):
        tried = np.r_[kernels, family]
        design = weight[:, None] * (1 - _kernel(y[:, None], x[:, None], *tried.T))
        norms = np.linalg.norm(design, axis=0) + 1e-12
        found, error = optimize.nnls(design / norms, weight * target, maxiter=50 * len(tried))
        if error < min(BETTER_SHARE * misfit, misfit - BETTER_BY):
            kernels, amounts, misfit = tried, found / norms, error
    lags, table = np.arange(1 - side, side), np.zeros_like(variogram)
    for amount, kernel in zip(amounts[amounts > 0], kernels[amounts > 0], strict=True):
        table += amount * _kernel(lags[:, None], lags, *kernel)
    return table


def _families(side: int) -> Iterator[np.ndarray]:
    """Rows of `_kernel`'s parameters: round kernels, then ellipses, rings and stripes."""
    lengths, angles = np.geomspace(SHORTEST, side, 120), np.arange(ANGLES) * np.pi / ANGLES
    yield np.array([(length, length, 0, 0, 0) for length in lengths])
    ellipses = product(lengths[::8], ASPECTS, angles)
    yield np.array([(short, aspect * short, angle, 0, 0) for short, aspect, angle in ellipses])
    waves = list(product(lengths[lengths > 2][::-4], (2, 4, 8)))
    yield np.array([(length, length, 0, turn, 0) for length, turn in waves])
    stripes = product(waves, angles[::2])
    yield np.array([(length, length, angle, 0, turn) for (length, turn), angle in stripes])


def _kernel(y: np.ndarray, x: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """An elliptical Gaussian, times a ring-shaped and a plane wave, in radians per length."""
    short, long, angle, rings, stripes = parameters
    across = (x * np.cos(angle) + y * np.sin(angle)) / short
    square = across**2 + ((y * np.cos(angle) - x * np.sin(angle)) / long) ** 2
    kernel = np.exp(-np.minimum(square, 50))
    if rings.any() or stripes.any():
        kernel *= special.j0(rings * np.sqrt(square)) * np.cos(stripes * across)
    return kernel
