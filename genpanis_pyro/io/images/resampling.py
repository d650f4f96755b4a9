"""Images on a coarser grid, and what they lose there."""

import math

import numpy as np
from scipy import ndimage

from ...errors import caution
from ...physics.grids import Sides, shape_of

LONG = 10  # model pixels. The tips and necks of smooth shapes are thin too, but shorter
LOST_SHARE = 0.25  # of a phase's area, or of a mask's pieces, since each of those is meant


def resample(images: np.ndarray, sides: Sides) -> np.ndarray:
    """Give each new pixel the value under its centre, along the last axes."""
    pairs = zip(shape_of(sides)[::-1], images.shape[::-1], strict=False)
    lines = [(2 * np.arange(new) + 1) * old // (2 * new) for new, old in pairs]
    return images[(..., *np.ix_(*lines[::-1]))]


def caution_if_thin(
    name: str, images: list[np.ndarray], pixel: float | np.ndarray, is_mask: bool = False
) -> None:
    """`pixel` is the model's, in those of the images."""
    pixel = np.broadcast_to(pixel, images[0].ndim)
    if pixel.max() > 1 and any(_loses_detail(image, pixel, is_mask) for image in images):
        caution(
            f"{name} has features, such as cracks or boreholes, that are thinner than a pixel of "
            "the model. They were lost, broken or widened. Draw those that matter at least "
            f"{math.ceil(pixel.max())} pixels wide, or use a model of a higher resolution."
        )


def _loses_detail(image: np.ndarray, pixel: np.ndarray, is_mask: bool) -> bool:
    shape = tuple(np.ceil(image.shape / pixel - 1e-9).astype(int))
    box, touching = np.ceil(pixel).astype(int), np.ones((3,) * image.ndim, bool)
    changed = ndimage.maximum_filter(image != resample(resample(image, shape), image.shape), 3)
    margin = int(box.max())  # a shape that the edge cuts is not thin for that
    for phase in np.unique(image):
        region = image == phase
        thick = ndimage.grey_opening(np.pad(region, margin, "edge"), size=tuple(box))
        thin = region & changed & ~thick[(slice(margin, -margin),) * image.ndim]
        for spans in ndimage.find_objects(ndimage.label(thin, touching)[0]):
            if np.linalg.norm([span.stop - span.start for span in spans] / pixel) > LONG:
                return True
        pieces, count = ndimage.label(region, touching)
        lost = ~np.isin(np.arange(count) + 1, resample(pieces, shape))
        if (lost if is_mask and phase else lost[pieces[region] - 1]).mean() > LOST_SHARE:
            return True
    return False
