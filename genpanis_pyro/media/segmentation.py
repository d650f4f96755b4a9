"""The levels of grey images, their cutting into phases, and where their histograms suggest it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .. import limits

BINS, SMOOTHING = 256, 2.0  # the second in bins
MOST_COUNTED = 2_000_000  # pixels, evenly picked
STRAY_SHARE = 0.005  # at each end, such as hot pixels, which would squeeze the rest into one bin
BLOCK = 2**17  # pixels at a time, so that a volume is never sorted whole
LEAST_DEPTH = 0.05  # of a valley, as a share of the highest peak, in the root of the counts
SIDE_VALLEY = 0.5  # as a share of a chosen valley's depth, below which another is of no account
HIGHEST_FLOOR = 0.5  # of a clear valley, as a share of the counts at the lower peak beside it
LEAST_EXPLAINED = 0.5  # of the greys' variance, by the classes that the valleys part


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What a report shows of a threshold's effect. The images are on the model's grid."""

    name: str
    grey: np.ndarray
    phase: np.ndarray
    thresholds: tuple[float, ...]
    counts: np.ndarray
    edges: np.ndarray


def levels_of(image: np.ndarray) -> np.ndarray:
    """The values in an image, in rising order, or the first that are too many to be phases."""
    levels = np.empty(0, image.dtype)
    for block in np.nditer(image, ("external_loop", "buffered", "zerosize_ok"), buffersize=BLOCK):
        if sum(np.count_nonzero(block == level) for level in levels) < np.size(block):
            levels = np.union1d(levels, block)
        if len(levels) > limits.MAX_PHASES:
            break
    return levels


def cut(grey: np.ndarray, thresholds: Sequence[float], numbers: Any = None) -> np.ndarray:
    """Cut an image into phases. A pixel that lies above k thresholds gets `numbers[k]`, or k."""
    numbers = np.array(range(len(thresholds) + 1) if numbers is None else numbers, np.uint8)
    phase = np.full(grey.shape, numbers[0])
    for plane in np.ndindex(grey.shape[:-2]):  # so that a volume needs no second copy
        for threshold, step in zip(thresholds, np.diff(numbers), strict=True):
            phase[plane] += (grey[plane] > np.float64(threshold)) * step  # steps down wrap round
    return phase


def histogram(grey: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The counts of the grey levels and the edges of their bins, without the stray ones."""
    values = grey.flat[:: grey.size // MOST_COUNTED + 1].astype(float)
    low, high = np.quantile(values, [STRAY_SHARE, 1 - STRAY_SHARE], method="nearest")
    low, high = (low, high) if low < high else (values.min(), values.max())
    if high - low < BINS and (values == values.round()).all():  # even bins would draw a comb
        return np.histogram(values, np.arange(low - 0.5, high + 1))
    return np.histogram(values, BINS, (low, high))


def valleys(grey: np.ndarray, phases: int) -> np.ndarray:
    """Thresholds that are safe to advise: the floors of the histogram's valleys, or else none.

    A wide peak reaches far past the midpoint between it and a narrow one, so only the valley will
    do. With more or fewer clear valleys than lie between the phases, only the user can choose.
    """
    from scipy.signal import find_peaks  # slow to import, and needed only for a message

    counts, edges = histogram(grey)
    centres = (edges[1:] + edges[:-1]) / 2
    width = SMOOTHING * max(len(counts) / BINS, 0.5)
    height = np.sqrt(ndimage.gaussian_filter1d(counts.astype(float), width, mode="constant"))
    at, shapes = find_peaks(-height, prominence=LEAST_DEPTH * height.max(), width=0)
    depths = shapes["prominences"]
    clear = height[at] ** 2 < HIGHEST_FLOOR * (height[at] + depths) ** 2
    clear &= depths > SIDE_VALLEY * np.sort(depths)[1 - phases :].min(initial=np.inf)
    floors = np.unique(shapes["left_ips"][clear] + shapes["right_ips"][clear]) / 2
    cuts = np.interp(floors, np.arange(len(centres)), centres)
    classes = cut(centres, list(cuts))
    means = np.bincount(classes, counts * centres) / np.bincount(classes, counts)
    between, whole = (np.cov(each, aweights=counts, ddof=0) for each in (means[classes], centres))
    return cuts if len(cuts) == phases - 1 and between >= LEAST_EXPLAINED * whole else np.empty(0)
