"""Images on a coarser grid, and what they lose there."""

import math
import warnings

import numpy as np
from scipy import ndimage

from ...errors import InputWarning
from ...physics.grids import Sides, shape_of

LONG = 10  # model pixels. The tips and necks of smooth shapes are thin too, but shorter
LOST_SHARE = 0.25  # of a phase's area


def resample(images: np.ndarray, sides: Sides) -> np.ndarray:
    """Give each new pixel the value under its centre, along the last axes."""
    pairs = zip(shape_of(sides)[::-1], images.shape[::-1], strict=False)
    lines = [(2 * np.arange(new) + 1) * old // (2 * new) for new, old in pairs]
    return images[(..., *np.ix_(*lines[::-1]))]


def warn_if_thin(name: str, images: list[np.ndarray], pixel: float | np.ndarray) -> None:
    """Tell of features that a model cannot show. `pixel` is the model's, in those of the images.

    It is for images that are compared with a model's media, or that train it. What is solved
    keeps its own size.
    """
    if any(loses_detail(image, pixel) for image in images):
        warnings.warn(
            f"{name} has features, such as cracks, that are thinner than a pixel of the model, "
            f"which spans {math.ceil(np.max(pixel))} of its own. The model's media cannot show "
            "them. If they matter, use a higher resolution or a smaller part of the sample.",
            InputWarning,
            stacklevel=2,
        )


def loses_detail(image: np.ndarray, pixel: float | np.ndarray) -> bool:
    """Whether pixels of this size, in the image's own, lose a long feature or much of a phase."""
    if (pixel := np.broadcast_to(pixel, image.ndim)).max() <= 1:
        return False
    shape = tuple(np.ceil(image.shape / pixel - 1e-9).astype(int))
    box, touching = np.ceil(pixel).astype(int), np.ones((3,) * image.ndim, bool)
    changed = ndimage.maximum_filter(image != resample(resample(image, shape), image.shape), 3)
    margin = int(box.max())  # a shape that the edge cuts is not thin for that
    for region in (image == phase for phase in np.unique(image)):
        thick = ndimage.grey_opening(np.pad(region, margin, "edge"), size=tuple(box))
        thin = region & changed & ~thick[(slice(margin, -margin),) * image.ndim]
        spans = ndimage.find_objects(ndimage.label(thin, touching)[0])
        long = any(
            np.linalg.norm([s.stop - s.start for s in each] / pixel) > LONG for each in spans
        )
        pieces = ndimage.label(region, touching)[0]
        if (
            long
            or np.isin(pieces[region], resample(pieces, shape), invert=True).mean() > LOST_SHARE
        ):
            return True
    return False
