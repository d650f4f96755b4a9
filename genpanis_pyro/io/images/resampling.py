"""Images on a coarser grid, and what they lose there."""

import numpy as np
from scipy import ndimage

from ...physics.grids import Shape, Sides, shape_of

LONG = 10  # model pixels. The tips and necks of smooth shapes are thin too, but shorter
LOST_SHARE = 0.25  # of a phase's area


def resample(images: np.ndarray, sides: Sides) -> np.ndarray:
    """Give each new pixel the value under its centre, along the last axes."""
    pairs = zip(shape_of(sides)[::-1], images.shape[::-1], strict=False)
    lines = [(2 * np.arange(new) + 1) * old // (2 * new) for new, old in pairs]
    return images[(..., *np.ix_(*lines[::-1]))]


def loses_detail(image: np.ndarray, shape: Shape) -> bool:
    """Whether an image loses a long thin feature, or much of a phase, when resampled to `shape`."""
    if (pixel := np.divide(image.shape, shape)).max() <= 1:
        return False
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
