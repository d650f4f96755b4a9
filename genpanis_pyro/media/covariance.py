"""The covariance of a Gaussian field, estimated from images of where it passes some levels.

Tables of lags have 2 side - 1 entries along each axis, with lag zero in the middle. The variogram
is half the mean square difference of the field at a lag: one minus its correlation.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np
from scipy import fft, optimize, special

from ..physics.grids import Shape

CHUNK_PIXELS = 2**17
SHORTEST = 0.5  # of the kernels' lengths, in pixels; the longest is the side
LAGS_AN_AXIS = {2: 24, 3: 10}  # that are fitted, by dimensions
ASPECTS, ANGLES = (1.5, 2.5, 4.0, 8.0, 20.0), 24
# Further kernels are admitted if they cut the misfit to this share, and by this much. Otherwise
# they would follow the noise, and put it into the weak modes.
BETTER_SHARE, BETTER_BY = 0.6, 0.01


def pair_sums(images: np.ndarray) -> np.ndarray:
    """At each lag, the sum over pairs of pixels of their product, as a mean over the images."""
    shape, step = images.shape[1:], max(CHUNK_PIXELS // images[0].size, 1)
    sizes = [fft.next_fast_len(2 * side, real=True) for side in shape]
    power = np.zeros((*sizes[:-1], sizes[-1] // 2 + 1))
    for first in range(0, len(images), step):
        spectra = fft.rfftn(images[first : first + step].astype(np.float32), sizes)
        power += (spectra.real**2 + spectra.imag**2).sum(0)
    return fft.irfftn(power, sizes)[_all_lags(shape)] / len(images)


def symmetrised(table: np.ndarray, turns: bool = True) -> np.ndarray:
    """The mean over all mirrors, and with `turns`, over all exchanges of axes of one length."""
    for axis in range(table.ndim):
        table = (table + np.flip(table, axis)) / 2
    turned = [table.transpose(order) for order in permutations(range(table.ndim))]
    return np.mean([each for each in turned if each.shape == table.shape], 0) if turns else table


def _all_lags(shape: Shape) -> tuple[np.ndarray, ...]:
    return np.ix_(*(np.arange(1 - side, side) for side in shape))


def crossings(levels: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """How many of the levels lie between two standard normals of that correlation, on average."""
    slope = np.tan(np.arccos(correlation.clip(-1, 1)) / 2)
    return 4 * special.owens_t(levels, slope[..., None]).sum(-1)


def variogram_of(levels: np.ndarray, crossed: np.ndarray) -> np.ndarray:
    """The inverse of `crossings`, as one minus the correlation."""
    correlation = np.cos(np.linspace(0, 0.9 * np.pi, 2000))
    angle = np.interp(crossed, crossings(levels, correlation), np.arccos(correlation))
    return 1 - np.cos(angle)


def fit_covariance(
    variogram: np.ndarray, pairs: np.ndarray, volume: Shape | None = None
) -> np.ndarray:
    """A mixture of kernels with that variogram, which was seen in so many `pairs` at each lag.

    The variogram does not fix a constant term, so the mixture's variance need not be one. Where a
    plane's variogram is to give the covariance of a `volume`, all kernels are round.
    """
    sides, count = (np.array(variogram.shape) + 1) // 2, LAGS_AN_AXIS[variogram.ndim]
    shape = volume or tuple(sides)
    # Lags thin out with distance, and count less: the shortest set the length of the interface.
    lines = [np.unique(np.geomspace(1, side - 1, count).round().astype(int)) for side in sides]
    lags = np.array(np.meshgrid(*(np.r_[-line, 0, line] for line in lines))).reshape(len(lines), -1)
    lags = lags[:, 3 ** np.arange(len(lags))[::-1] @ np.sign(lags) > 0]  # one of each opposite two
    target, seen = (table[tuple(lags + sides[:, None] - 1)] for table in (variogram, pairs))
    cells = np.maximum(1, abs(lags) * np.log(sides[:, None]) / (count - 1)).prod(0)
    importance = np.sqrt(cells * seen / np.linalg.norm(lags, axis=0) ** (len(lags) + 1))
    table = np.zeros([2 * side - 1 for side in shape])
    if not (importance * target).any():
        return table
    # Relative errors, but for lags along which nothing changes, as in layers.
    floor = 0.05 * variogram[tuple(slice(side - 2, side + 1) for side in sides)].mean() + 1e-9
    weight = importance / np.linalg.norm(importance) / (target + floor)
    lags = np.pad(lags, ((len(shape) - len(lags), 0), (0, 0)))

    kernels, amounts, misfit = np.zeros((0, 6)), np.zeros(0), np.inf
    for family in _families(max(sides), len(shape), bool(volume)):
        tried = np.r_[kernels, family]
        design = weight[:, None] * (1 - _kernel(lags[..., None], *tried.T))
        norms = np.linalg.norm(design, axis=0) + 1e-12
        found, error = optimize.nnls(design / norms, weight * target, maxiter=50 * len(tried))
        if error < min(BETTER_SHARE * misfit, misfit - BETTER_BY):
            kernels, amounts, misfit = tried, found / norms, error
    for amount, kernel in zip(amounts[amounts > 0], kernels[amounts > 0], strict=True):
        table += amount * _kernel(_all_lags(shape), *kernel)
    return table


def _families(side: int, dimensions: int, round_only: bool) -> Iterator[np.ndarray]:
    """Rows of `_kernel`'s parameters: round kernels, then ellipses, rings and stripes.

    In a volume, they lie along the axes.
    """
    lengths, angles = np.geomspace(SHORTEST, side, 120), np.arange(ANGLES) * np.pi / ANGLES
    angles = angles if dimensions == 2 else np.array([0, np.pi / 2])
    yield np.array([(length, length, length, 0, 0, 0) for length in lengths])
    if not round_only:
        shapes = [
            (n, aspect * n, angle) for n, aspect, angle in product(lengths[::8], ASPECTS, angles)
        ]
        rows = [(short, long, short, angle, 0, 0) for short, long, angle in shapes]
        for short, long, angle in shapes if dimensions == 3 else ():
            other = long if angle else short
            rows += [
                (short, long, long, angle, 0, 0),
                (other, other, short + long - other, 0, 0, 0),
            ]
        yield np.array(rows)
    waves = list(product(lengths[lengths > 2][::-4], (2, 4, 8)))
    yield np.array([(length, length, length, 0, turn, 0) for length, turn in waves])
    if not round_only:
        stripes = product(waves, angles[:: 4 - dimensions])
        yield np.array([(n, n, n, angle, 0, turn) for (n, turn), angle in stripes])


def _kernel(lags: Sequence[np.ndarray] | np.ndarray, *parameters: np.ndarray) -> np.ndarray:
    """An elliptical Gaussian, times a ring-shaped and a plane wave, in radians per length."""
    (*deeper, y, x), (short, long, depth, angle, rings, stripes) = lags, parameters
    across = (x * np.cos(angle) + y * np.sin(angle)) / short
    square = across**2 + ((y * np.cos(angle) - x * np.sin(angle)) / long) ** 2
    square = square + (deeper[0] / depth) ** 2 if deeper else square
    kernel = np.exp(-np.minimum(square, 50))
    if rings.any() or stripes.any():
        phase = rings * np.sqrt(square)
        kernel *= (np.sinc(phase / np.pi) if deeper else special.j0(phase)) * np.cos(
            stripes * across
        )
    return kernel
