"""Segmented images as arrays of phase numbers, [iy, ix], with y growing along the rows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from .. import limits
from ..errors import InputError
from .arrays import NPY_MAGIC, ZIP_MAGIC, read_array
from .atomic import atomic_file
from .files import check_input_file
from .pictures import read_pages

GREY_TOLERANCE = 1  # mid grey is saved as 127 or as 128


def read_microstructure(path: str | Path, phases: int, resolution: int) -> np.ndarray:
    """One picture or .npy as uint8 phase numbers on the model's grid."""
    pages = _read_images(path, limits.MAX_IMAGE_PIXELS)
    if len(pages) > 1:
        raise InputError(f"{path} is a stack of {len(pages)} images. Save the one you mean alone.")
    return as_microstructure(pages[0], phases, resolution, str(path))


def as_microstructure(
    array: ArrayLike, phases: int, resolution: int, origin: str = "the image"
) -> np.ndarray:
    """A 2-D array of labels as uint8 phase numbers on the model's grid."""
    try:
        image = np.asarray(array)
    except (TypeError, ValueError):
        image = np.empty(0, object)
    if image.dtype.kind not in "biuf" or image.ndim != 2 or image.size == 0:
        raise InputError(
            f"{origin} has shape {image.shape} and type {image.dtype}. Give a 2-D array with one "
            "phase number for each pixel."
        )
    levels = _levels(image, phases, origin)
    return _relabel(resample(image, resolution), levels, _phase_numbers(levels, phases, origin))


def read_micrographs(paths: Sequence[str | Path], phases: int) -> list[np.ndarray]:
    """Every page of every file, at its own size. A level means the same phase in all of them."""
    if not paths:
        raise InputError("There are no micrographs. Give at least one image.")
    pages: list[np.ndarray] = []
    levels = np.empty(0)
    for path in paths:
        for page in _read_images(path, limits.MAX_IMAGE_PIXELS - sum(each.size for each in pages)):
            own = _levels(page, phases, str(path))
            if len(np.union1d(levels, own)) > phases:
                raise InputError(
                    f"{path} has the levels {_listed(own)}, but the images before it have "
                    f"{_listed(levels)}. Use the same {phases} levels in all of them."
                )
            levels = np.union1d(levels, own)
            pages.append(page)
    if len(levels) < phases:
        raise InputError(
            f"{', '.join(map(str, paths))}: only the level(s) {_listed(levels)} occur, but the "
            f"model has {phases} phases. Give one coefficient for each phase in the images."
        )
    return [_relabel(page, levels, np.arange(phases)) for page in pages]


def read_mask(path: str | Path, resolution: int) -> np.ndarray:
    """A two-level image as booleans on the model's grid: true where it is bright, or 1."""
    return read_microstructure(path, 2, resolution).astype(bool)


def write_microstructure_png(path: str | Path, phase: ArrayLike, phases: int) -> None:
    """Save phase numbers as even greys from black to white, with y = 1 at the top."""
    greys = _even_greys(phases)[np.asarray(phase).astype(np.uint8)]
    with atomic_file(path) as temporary:
        Image.fromarray(greys[::-1]).save(temporary, format="PNG")


def resample(images: np.ndarray, resolution: int) -> np.ndarray:
    """Give each new pixel the value under its centre, along the last two axes."""
    centres = 2 * np.arange(resolution) + 1
    iy, ix = (centres * size // (2 * resolution) for size in images.shape[-2:])
    return images[..., iy[:, None], ix]


def _read_images(path: str | Path, max_pixels: int) -> list[np.ndarray]:
    start = check_input_file(path, limits.MAX_IMAGE_BYTES)
    if start.startswith(ZIP_MAGIC):
        raise InputError(f"{path} is an archive. Save the image alone, as PNG, TIFF or .npy.")
    if not start.startswith(NPY_MAGIC):
        return read_pages(path, max_pixels)
    array = read_array(path, max_pixels)
    if array.ndim == 2:
        return [array]
    # A short last axis holds colour channels, and leaves open which way up the picture is.
    if array.ndim == 3 and array.shape[2] > 4 and len(array) <= limits.MAX_IMAGE_PAGES:
        return list(array)
    raise InputError(
        f"{path} holds an array of shape {array.shape}. Give one label for each pixel, as "
        f"[iy, ix] or as a stack [image, iy, ix] of at most {limits.MAX_IMAGE_PAGES:,}."
    )


def _levels(image: np.ndarray, phases: int, origin: str) -> np.ndarray:
    """The distinct values, from dark to bright."""
    levels = np.unique(image).astype(float)
    if not np.isfinite(levels).all():
        raise InputError(f"{origin} has NaN or infinite pixels. Give every pixel a phase.")
    if len(levels) > limits.MAX_PHASES:
        raise InputError(
            f"{origin} is not segmented: it has {len(levels):,} different levels, where {phases} "
            "are expected. Threshold it, and save it as PNG or TIFF without smoothing (not JPEG)."
        )
    if len(levels) > phases:
        raise InputError(
            f"{origin} has {len(levels)} levels ({_listed(levels)}), so it is not segmented into "
            f"{phases} phases. Merge levels, or use a model with {len(levels)} phases."
        )
    return levels


def _phase_numbers(levels: np.ndarray, phases: int, origin: str) -> np.ndarray:
    """The phase of each level. With a phase absent, the order alone does not settle it."""
    if len(levels) == phases:
        return np.arange(phases)
    if np.isin(levels, np.arange(phases)).all():
        return levels
    for scale in (1, 257):  # 8-bit and 16-bit greys
        distance = np.abs(levels[:, None] / scale - _even_greys(phases))
        nearest = distance.argmin(axis=1)
        close = (distance.min(axis=1) <= GREY_TOLERANCE) & ((nearest > 0) | (levels == 0))
        if close.all() and len(set(nearest)) == len(levels):
            return nearest
    raise InputError(
        f"{origin} has only the level(s) {_listed(levels)}, so it is unclear which of the {phases} "
        f"phases it shows. Use the phase numbers 0 to {phases - 1}, or the greys "
        f"{_listed(_even_greys(phases))}."
    )


def _relabel(image: np.ndarray, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    phase = np.zeros(image.shape, np.uint8)
    for level, number in zip(levels, numbers, strict=True):
        phase[image == level] = number
    return phase


def _even_greys(phases: int) -> np.ndarray:
    return np.linspace(0, 255, phases).round().astype(np.uint8)


def _listed(levels: np.ndarray) -> str:
    return ", ".join(f"{level:g}" for level in levels)
