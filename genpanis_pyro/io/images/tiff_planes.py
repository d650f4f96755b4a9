"""The planes of a TIFF of any layout, measured from its tags and turned upright."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ... import limits
from ...errors import InputError, caution
from ...foreign import NO_DATA_TAG
from ..files import damage
from .pictures import too_large

# Each of these would have tifffile open the file's companions.
ALONE: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
GREYS = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK
ALPHA = 1, 2  # as kinds of extra sample
ORIENTATION, PIXEL_SCALE, TRANSFORMATION = 274, 33550, 34264

Plane = tuple[np.ndarray, Any]  # (iy, ix, sample), and the page whose tags describe it


@contextmanager
def open_tiff(path: str) -> Iterator[tuple[Any, list[Any]]]:
    """tifffile only logs pages that are lost, and leaves them out or fills them with zeros."""
    complaints: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with damage(path, "a TIFF"), tifffile.TiffFile(path, **ALONE) as tiff:
            yield tiff, _blocks(tiff, path, complaints)
            if any(re.search("TiffPages|series|missing data", text) for text in complaints):
                raise ValueError(complaints)
    finally:
        logger.removeFilter(note)


def _blocks(tiff: Any, path: str, complaints: list[str]) -> list[Any]:
    """The stacks that the file describes, or else its pages, each with tags of its own."""
    blocks = list(islice(tiff.pages, limits.MAX_IMAGE_PAGES + 1))
    if len(blocks) > limits.MAX_IMAGE_PAGES:
        raise too_large(path)
    if tiff.is_shaped or tiff.is_imagej or tiff.is_ome or tiff.is_stk or tiff.is_lsm:
        before, last = len(complaints), blocks[-1]
        series = list(tiff.series)
        # An editor keeps the description of the stack that it took a page from.
        end = max(last.offset, last.dataoffsets[-1] + last.databytecounts[-1])
        more_follows = (
            last.offset < last.dataoffsets[0] and tiff.filehandle.size - end >= last.nbytes
        )
        short = len(complaints) > before or sum(s.size for s in series) > sum(
            b.size for b in blocks
        )
        if short and not more_follows:
            del complaints[before:]
            message = f"{path} has {len(blocks):,} page(s), which its description does not fit."
            caution(f"{message} They were read as they are.")
        else:
            blocks = series
    return [block for block in blocks if not block.keyframe.is_reduced] or blocks


def planes_of(
    blocks: list[Any], path: str, pick: str, most: int, what: str = ""
) -> Iterator[Plane]:
    """A `pick` counts from 1: the channels if there are several, or else the pages."""
    layouts = [_layout(block) for block in blocks]
    pages = sum(stack * channels for stack, channels, _ in layouts)
    pixels = sum(stack * channels * area for stack, channels, area in layouts)
    if pixels > most and what:
        raise InputError(f"{path} has {pixels:,} values, over the limit of {most:,} for a {what}.")
    if pixels > most or pages > limits.MAX_IMAGE_PAGES:
        raise too_large(path)
    # Channels alone are how tifffile labels a plain stack for ImageJ.
    channels = max((c for stack, c, _ in layouts if stack > 1), default=1)
    count = channels if channels > 1 else pages
    if (pick or channels > 1) and not (pick.isdecimal() and 1 <= int(pick[:9]) <= count):
        kind = "channel" if channels > 1 else "page"
        raise InputError(f"{path} has {count:,} {kind}(s). Pick one by its number, as {path}:1.")
    planes = (plane for block in blocks for plane in _split(block, path))
    if not pick:
        return planes
    return islice(planes, int(pick) - 1, None, count)


def check_one_stack(tiff: Any, blocks: list[Any], path: str, pick: str) -> None:
    """The pages of several volumes, such as those of a time series, would pass for one."""
    layouts = [_layout(block) for block in blocks]
    if pick and not any(stack > 1 and channels > 1 for stack, channels, _ in layouts):
        return  # one page
    count = sum(stack > 1 for stack, _, _ in layouts) if tiff.is_ome else 1
    for block in blocks:
        lead = [n for axis, n in zip(block.axes, block.shape, strict=True) if axis not in "CYXS"]
        count = max(count, math.prod([n for n in lead if n > 1][:-1]))
    if count > 1:
        raise InputError(
            f"{path} holds {count:,} stacks, such as of several times. Save one alone."
        )


def _colour_samples(tags: Any) -> int:
    """How many samples make one pixel. Others are channels, or are of no use to us."""
    alpha = any(kind in ALPHA for kind in tags.extrasamples)
    return 1 if tags.photometric in GREYS and not alpha else int(tags.samplesperpixel)


def _layout(block: Any) -> tuple[int, int, int]:
    """The pages, the channels of each, and the pixels of each."""
    tags = block.keyframe
    area = tags.imagelength * tags.imagewidth
    channels = tags.samplesperpixel // _colour_samples(tags)
    channels *= dict(zip(block.axes, block.shape, strict=True)).get("C", 1) ** (channels == 1)
    return math.prod(block.shape) // (area * channels * _colour_samples(tags)), channels, area


def _split(block: Any, path: str) -> Iterator[Plane]:
    tags = block.keyframe
    if tags.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {getattr(tags.compression, 'name', tags.compression)}, "
            "which cannot be decoded here. Upgrade imagecodecs, or save it without compression."
        )
    if not all(tags.databytecounts) and NO_DATA_TAG not in tags.tags:
        raise ValueError("a strip is missing")
    # The page's own layout says which axes are which, however the writer has named them.
    values = block.asarray(maxworkers=1).reshape(-1, *tags.shaped)
    values = np.moveaxis(values, 1, -1).reshape(-1, *tags.shaped[2:4], tags.samplesperpixel)
    if "C" in block.axes and block.axes.index("C") < block.axes.find("Y") and len(values) > 1:
        lead = block.shape[: block.axes.index("Y")]
        if math.prod(lead) == len(values):  # channels come last, so that a pick can stride
            order = np.moveaxis(np.arange(len(values)).reshape(lead), block.axes.index("C"), -1)
            values = values[order.ravel()]
    width = _colour_samples(tags)
    for plane in values:
        for first in range(0, plane.shape[-1], width):
            yield _upright(plane[..., first : first + width], tags), tags


def _upright(plane: np.ndarray, tags: Any) -> np.ndarray:
    """With the bottom row first."""
    orientation = int(tags.tags.valueof(ORIENTATION, 1))
    if 5 <= orientation <= 8:
        plane = plane.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        plane = plane[:, ::-1]
    # A GeoTIFF may run from south to north.
    northward = tags.tags.valueof(TRANSFORMATION, [0] * 6)[5] > 0
    northward |= tags.tags.valueof(PIXEL_SCALE, [1, 1])[1] < 0
    return plane if (orientation in (3, 4, 7, 8)) ^ northward else plane[::-1]
