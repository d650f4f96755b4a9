"""How much crops of one image overlap, found from the crops themselves.

A strip of an image holds only a few crops side by side, however many are cut from it. The image
may be long gone, so we slide crops over each other and look for the shift at which they agree.
"""

import numpy as np
from scipy import fft

CROPS, SIDE = 32, {2: 64, 3: 16}  # the most that are compared; the second by dimensions
LEAST_OVERLAP = 0.2  # on less, crops agree by chance
LEAST_CONTRAST = 0.5  # as a share of the usual: any two blank corners agree
LARGEST_MISMATCH = 0.4  # as a share of that between unrelated crops


def mean_overlap(media: np.ndarray) -> float:
    """The share of its area that one of `media`, (medium, cells), has in common with another.

    That is also about the correlation between two crops' figures.
    """
    step = -(-max(media.shape[1:]) // SIDE[media.ndim - 1])
    fields = np.array(media[:: max(len(media) // CROPS, 1)][:CROPS], np.float32)
    fields = fields[:, *[slice(None, None, step)] * (media.ndim - 1)]
    fields -= fields.mean()
    if len(fields) < 2 or not (variance := fields.var()):
        return 0.0
    shape = [2 * side for side in fields.shape[1:]]
    values, squares, window = (
        fft.rfftn(each, shape) for each in (fields, fields**2, np.ones_like(fields[0]))
    )
    area = fft.irfftn(window * window.conj(), shape) / fields[0].size  # shared at each shift
    shifts = area >= LEAST_OVERLAP
    own, other = (
        fft.irfftn(product, shape)[:, shifts]
        for product in (squares * window.conj(), window * squares.conj())
    )
    # Resampled crops lie up to half a pixel apart along each axis, even at the best shift.
    slack = sum(np.square(np.diff(fields, axis=axis)).mean() for axis in range(1, media.ndim))
    slack /= 4 * variance
    area, overlaps = area[shifts], []
    least = LEAST_CONTRAST * 2 * variance * fields[0].size * area
    for index in range(1, len(fields)):
        products = fft.irfftn(values[index] * values[:index].conj(), shape)[:, shifts]
        contrast = own[index] + other[:index]
        mismatch = np.where(contrast > least, 1 - 2 * products / np.maximum(contrast, least), 1)
        overlaps.append(
            area[mismatch.argmin(1)] * (mismatch.min(1) <= min(slack, LARGEST_MISMATCH))
        )
    return float(np.concatenate(overlaps).mean())
