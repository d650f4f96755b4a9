"""Turn what a user knows or demands of x into terms of the model."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ...io.images.media import ImageReader, read_stack
from ...measurement.knowledge import Knowledge, KnownPixels, VolumeFraction
from ...physics.problem import Problem
from ..model import Model
from .arguments import ImageLike, check_count

# Phase numbers [iy, ix] with -1 where the phase is open, or a mask for each phase that is not.
PixelsLike: TypeAlias = ImageLike | Mapping[int, ImageLike]


def as_pixels(given: PixelsLike | None, problem: Problem, images: ImageReader) -> np.ndarray:
    """Phase numbers on the model's grid, with -1 where the phase is open."""
    phases, side = problem.phases, problem.resolution
    if given is None or isinstance(given, Mapping):
        pixels = np.full((side, side), -1)
        for phase, image in (given or {}).items():
            check_count("The phase of a mask", phase, 0, phases - 1)
            mask = images.mask(image, side)
            if (pixels[mask] >= 0).any():
                raise InputError("The masks of two phases overlap. Give each pixel one phase.")
            pixels[mask] = phase
        return pixels
    first, *others = read_stack(given, "The array of known pixels")
    pixels = np.nan_to_num(np.ma.filled(first.numbers.astype(float), -1), nan=-1)
    if others or pixels.shape != (side, side) or not np.isin(pixels, range(-1, phases)).all():
        raise InputError(
            f"Known pixels must be an array of shape ({side}, {side}), holding a phase from 0 "
            f"to {phases - 1}, or -1 where it is unknown."
        )
    return pixels.astype(int)


def as_knowledge(
    model: Model, volume_fraction: float | None, pixels: np.ndarray
) -> dict[str, Knowledge]:
    knowledge: dict[str, Knowledge] = {}
    if volume_fraction is not None:
        knowledge["volume_fraction"] = VolumeFraction(model.parts, volume_fraction)
    if (pixels >= 0).any():
        knowledge["known_pixels"] = KnownPixels(model.parts, pixels)
    return knowledge
