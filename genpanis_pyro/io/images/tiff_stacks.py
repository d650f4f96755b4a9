"""The pictures of a TIFF of any layout, sorted by the axes that tifffile finds in it."""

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
from ...errors import InputError
from ...foreign import NO_DATA_TAG
from ..files import damage
from .pictures import check_size

# Each of these would have tifffile open the file's companions.
ALONE: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
DESCRIBED = {"shaped", "imagej", "ome", "stk", "lsm"}  # the kinds that say how their pages stack
GREYS = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK
ALPHA = {1, 2}  # as kinds of extra sample

Stack = tuple[np.ndarray, Any]  # (picture, row, column, sample), and the page with its tags


@contextmanager
def open_tiff(path: str) -> Iterator[tuple[Any, list[Any]]]:
    """Open a TIFF, and yield it with its blocks: the series that it describes, or its pages."""
    # tifffile only logs pages that are lost, and leaves them out or fills them with zeros.
    complaints: list[logging.LogRecord] = []
    keep: Any = complaints.append  # as a filter it gives None, so that nothing is printed
    (logger := logging.getLogger("tifffile")).addFilter(keep)
    try:
        with damage(path, "a TIFF"), tifffile.TiffFile(path, **ALONE) as tiff:
            blocks: list[Any] = list(islice(tiff.pages, limits.MAX_IMAGE_PAGES + 1))
            check_size(path, 0, limits.MAX_IMAGE_PIXELS, pages=len(blocks))
            if tiff.flags & DESCRIBED and not _is_taken_from_a_stack(tiff, blocks):
                blocks = tiff.series
            yield tiff, [block for block in blocks if not block.keyframe.is_reduced] or blocks
        if any(
            re.search("TiffPages|series|missing data", each.getMessage()) for each in complaints
        ):
            raise InputError(
                f"{path} lacks pages that it describes, so it is cut short, or is a part of a "
                "stack. Save the whole stack again as one file, or its slices in a folder."
            )
    finally:
        logger.removeFilter(keep)


def _is_taken_from_a_stack(tiff: Any, pages: list[Any]) -> bool:
    """Whether it is one page alone. An editor keeps the description of the stack that it was in."""
    page = pages[0]
    rest = tiff.filehandle.size - page.dataoffsets[-1] - page.databytecounts[-1]
    # ImageJ and tifffile may write the other slices straight after the first, without pages.
    more_follows = page.offset < page.dataoffsets[0] and rest >= page.nbytes and not tiff.is_ome
    named = re.search(r'"axes"', page.description) and f"{list(page.shape)}" in page.description
    return len(pages) == 1 and not more_follows and not named


def stacks_of(blocks: list[Any], path: str, pick: str, most: int, volume: bool) -> list[Stack]:
    """Load the pictures. A `pick` counts from 1: the channels if there are several, else the pages.

    With `volume`, a file that holds several, such as a time series, is refused.
    """
    layouts = [_layout(block) for block in blocks]
    pages, channels = sum(shape[0] for _, shape in layouts), max(s[1] for _, s in layouts)
    check_size(path, sum(math.prod(shape[:4]) for _, shape in layouts), most, pages * channels)
    # Channels alone are how tifffile labels a plain stack for ImageJ.
    kind, count = ("channel", channels) if min(pages, channels) > 1 else ("page", pages * channels)
    if (pick or kind == "channel") and not (pick.isdecimal() and 1 <= int(pick[:9]) <= count):
        raise InputError(f"{path} has {count:,} {kind}(s). Pick one by its number, as {path}:1.")
    if volume and (kind == "channel" or not pick):
        _check_one_volume(blocks, [groups[0] for groups, _ in layouts], path)
    stacks = []
    for block, (groups, shape) in zip(blocks, layouts, strict=True):
        values = _decoded(block, path).transpose(sum(groups, [])).reshape(shape)
        values = values[:, int(pick) - 1] if kind == "channel" else values.reshape(-1, *shape[2:])
        stacks.append((values, block.keyframe))
    if pick and kind == "page":
        return [[(each[None], tags) for values, tags in stacks for each in values][int(pick) - 1]]
    return stacks


def _layout(block: Any) -> tuple[list[list[int]], list[int]]:
    """Which axes count the pictures, channels, rows, columns and samples, and how many each has."""
    tags, axes = block.keyframe, block.axes.upper()
    if not {"X", "Y"} <= set(axes):  # names that are not TIFF's
        axes = tags.axes.rjust(len(axes), "Q")
    if tags.photometric in GREYS and not ALPHA & set(tags.extrasamples):
        axes = axes.replace("S", "C")
    elif "S" not in axes and tags.samplesperpixel > 1:
        axes = axes.replace("C", "S")
    names = [axis if axis in "CYXS" else "Z" for axis in axes]
    groups = [[k for k, name in enumerate(names) if name == wanted] for wanted in "ZCYXS"]
    return groups, [math.prod(block.shape[k] for k in group) for group in groups]


def _check_one_volume(blocks: list[Any], stacking: list[list[int]], path: str) -> None:
    """`stacking` has the axes of each block that count its pictures. Only one may be z."""
    sides = [
        [b.shape[k] for k in axes if b.shape[k] > 1]
        for b, axes in zip(blocks, stacking, strict=True)
    ]
    count = sum(map(bool, sides)) if blocks[0].parent.is_ome else 1
    if (count := max(count, *(math.prod(each[:-1]) for each in sides))) > 1:
        raise InputError(
            f"{path} holds {count:,} stacks, such as of several times. Save one alone."
        )


def _decoded(block: Any, path: str) -> np.ndarray:
    tags = block.keyframe
    if tags.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"{path} has the compression {getattr(tags.compression, 'name', tags.compression)}, "
            "which cannot be decoded here. Upgrade imagecodecs, or save it without compression."
        )
    if not all(tags.databytecounts) and NO_DATA_TAG not in tags.tags:
        raise ValueError("a strip is missing")
    return block.asarray(maxworkers=1).reshape(block.shape)
