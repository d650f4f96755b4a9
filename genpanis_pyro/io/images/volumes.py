"""One image [iy, ix] or one volume [iz, iy, ix] at its own size, from any file or object."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ... import limits
from ...errors import InputError
from ...foreign import Raster
from ..formats.catalogue import Catalogue, Entry
from ..formats.opening import TIFF, Plain, is_path, opened, refuse_pick
from .pictures import Page, TooLarge, page_of, pages_of, read_pages, too_large

SLICE_SUFFIXES = {".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg", ".npy"}
SLICE_SUFFIXES |= {".pbm", ".pgm", ".ppm", ".pnm"}
COLOURS = 3, 4
UNEVEN = 0.25  # by which a step between coordinates may differ from the mean step, as its share
ROUNDING = 1e-3  # by which a header's sides of a cube may differ, as their share
IN_ORDER = "Keep only the slices in the folder, numbered as slice1, slice2 and so on."


def read_sample(source: Any, origin: str, most: int) -> Page:
    """A file, a folder or list of slices, or an object, which messages call `origin`.

    One of more than `most` voxels is refused before it is loaded. A single slice is an image.
    """
    origin = os.fspath(source) if is_path(source) else origin
    try:
        page = _read(source, origin, most)
    except TooLarge:
        raise InputError(
            f"{origin} passes the limit of {most:,} voxels or {limits.MAX_IMAGE_PAGES:,} slices. "
            "Crop it, or take every second voxel."
        ) from None
    return replace(page, spacing=_spacing(page))


def sides_differ(sides: Sequence[float], tolerance: float = ROUNDING) -> bool:
    return bool(np.max(sides) > (1 + tolerance) * np.min(sides))


def shown_sides(sides: Sequence[float]) -> str:
    return " x ".join("?" if math.isnan(side) else f"{side:.4g}" for side in sides)


def _spacing(page: Page) -> tuple[float, ...] | None:
    """With one side for each axis."""
    if (sides := page.spacing) is None:
        return None
    if len(sides) >= page.values.ndim:
        return sides[: page.values.ndim]
    # With no distance between the slices, square pixels pass for cubes. Others cannot.
    return None if np.min(sides) > 0 and not sides_differ(sides) else (*sides, math.nan)


def _read(source: Any, origin: str, most: int) -> Page:
    if is_path(source) and os.path.isdir(source):
        return _of_slices(_slice_files(Path(source)), origin, most)
    if isinstance(source, list | tuple) and any(map(_is_slice, source)):
        return _of_slices(source, origin, most)
    if isinstance(source, Image.Image):
        if source.width * source.height > most:
            raise too_large(origin)
        # A user who has turned to one frame means that one.
        pages = [page_of(source, origin)] if source.tell() else pages_of(source, origin, most)
        return _stacked(pages, origin)
    if hasattr(source, "dtype") and math.prod(getattr(source, "shape", ())) > most:
        raise too_large(origin)  # listing an open HDF5 data set would load it
    with opened(source, origin, limits.MAX_IMAGE_BYTES) as found:
        if isinstance(found, Plain):
            return _stacked(_picture_pages(found, most), origin)
        arrays = [e for e in found.picked() if e.rank >= 2 and e.dtype.kind in "biuf"]
        return _of_array(found, found.only(arrays, "the sample"), most)


def _is_slice(item: Any) -> bool:
    return is_path(item) or isinstance(item, Image.Image) or getattr(item, "ndim", 0) >= 2


def _picture_pages(file: Plain, most: int) -> list[Page]:
    if file.kind == TIFF:
        from .tiff import read_tiff_pages

        return read_tiff_pages(file.path, file.pick, most, volume=True)
    refuse_pick(file)
    return read_pages(file.path, most)


def _of_array(catalogue: Catalogue, entry: Entry, most: int) -> Page:
    place = catalogue.place(entry)
    if entry.size > most:
        raise too_large(place)
    if len(entry.shape) < 2 or entry.rank > 3:
        raise InputError(
            f"{place} has shape {entry.shape}. Give one value for each pixel, as an image "
            "[iy, ix] or a volume [iz, iy, ix]."
        )
    grid = catalogue.volume(entry, most) if len(entry.shape) > 2 else None
    if grid is None or _is_one_image(grid):
        grid = catalogue.grid(entry, most, of_pixels=True)
    elif _may_be_colours(grid, entry):
        raise InputError(
            f"{place} has shape {entry.shape}, so its last axis may be colours or the side of a "
            "volume. Give colours as a picture, such as a PNG. Give so thin a volume as a TIFF "
            "stack, or in Python as a list of slices."
        )
    check_even(grid, place)
    stored = np.ma.getdata(grid.values) if np.ma.is_masked(grid.values) else None
    lines = [grid.x, grid.y, grid.z][: grid.values.ndim]
    steps = [
        np.ptp(a) / (a.size - 1) for a in lines if a is not None and 1 < a.size == max(a.shape)
    ]
    spacing = tuple(steps) if len(steps) == len(lines) else None
    if spacing is None or set(spacing) == {1}:  # such coordinates may merely count the cells
        spacing = entry.spacing or spacing
    return Page(place, grid.values, stored, spacing=spacing)


def _is_one_image(grid: Raster) -> bool:
    """With a spare axis: for a single slice, or last for a single channel."""
    slices, _, last = grid.values.shape
    return slices == 1 or (last == 1 and not grid.named and not grid.layered)


def _may_be_colours(grid: Raster, entry: Entry) -> bool:
    """Whether the last axis in storage is as long as colours are, and no name says what it is."""
    last = next(length for length in (*entry.shape[::-1], 0) if length != 1)
    is_side = grid.named and last in grid.values.shape[1:]
    return last in COLOURS and not grid.layered and not is_side


def check_even(grid: Raster, place: str) -> None:
    for name in "xyz":
        if (line := getattr(grid, name)) is not None and 2 < line.size == max(line.shape):
            steps = np.diff(line.ravel())
            if not np.abs(steps - steps.mean()).max() < UNEVEN * steps.mean():
                raise InputError(
                    f"{place} has unevenly spaced {name}, so its voxels differ in size. Resample "
                    "it to an even grid."
                )


def _of_slices(slices: Sequence[Any], origin: str, most: int) -> Page:
    if len(slices) > limits.MAX_IMAGE_PAGES:
        raise too_large(origin)
    pages: list[Page] = []
    for index, item in enumerate(slices):
        name = os.fspath(item) if is_path(item) else f"{origin}[{index}]"
        pages.append(page := _read(item, name, most))
        if page.values.ndim > 2 and len(slices) > 1:
            raise InputError(f"{name} is a stack, but a slice is one image. Give the stack alone.")
        _check_alike(page, pages[0], name, pages[0].origin)
        if page.values.size * len(slices) > most:  # which the first slice tells
            raise too_large(origin)
    return _stacked(pages, origin)


def _stacked(pages: Sequence[Page], origin: str) -> Page:
    if len(pages) == 1:
        return pages[0]
    for number, page in enumerate(pages, 1):
        _check_alike(page, pages[0], f"{origin}: page {number:,}", "the first")
    stored = None
    if any(page.stored is not None and page.stored is not page.values for page in pages):
        stored = np.stack([np.ma.getdata(page.numbers) for page in pages])
    slices = [page.values for page in pages]
    masked = any(map(np.ma.is_masked, slices))
    values = np.ma.stack(slices) if masked else np.stack([np.ma.getdata(each) for each in slices])
    return Page(origin, values, stored, max(page.cause for page in pages), pages[0].spacing)


def _check_alike(page: Page, first: Page, name: str, first_name: str) -> None:
    if page.values.shape != first.values.shape:
        own, other = (" x ".join(map(str, each.values.shape[::-1])) for each in (page, first))
        raise InputError(
            f"{name} has {own} pixels, but {first_name} has {other}. The slices of a volume must "
            "have one size."
        )


def _slice_files(folder: Path) -> list[Path]:
    """In the order of the number in their names that counts them."""
    try:
        files = sorted(f for f in folder.iterdir() if f.suffix.lower() in SLICE_SUFFIXES)
    except OSError as error:
        raise InputError(f"{folder} cannot be read ({error.strerror}). Check it.") from None
    files = [file for file in files if not file.name.startswith(".") and not file.is_dir()]
    if not files:
        raise InputError(f"{folder} holds no slices. Give a folder of pictures or .npy files.")
    if len(files) == 1:
        return files
    patterns = [re.split(r"\d+", file.name.lower()) for file in files]
    for file, pattern in zip(files, patterns, strict=True):
        if pattern != patterns[0] or len(pattern) == 1:
            raise _unclear(folder, files[0], files[1] if file is files[0] else file)
    numbers = [tuple(map(int, re.findall(r"\d+", file.name))) for file in files]
    ordered = sorted(zip(numbers, files, strict=True))
    # Other numbers may change too, such as a depth or a time, but one must count the slices.
    steps = np.diff(np.array([number for number, _ in ordered], object), axis=0)
    counter = int(
        (steps == 1).sum(axis=0).argmax() if (steps == 1).any() else steps.any(0).argmax()
    )
    for step, ((_, one), (_, other)) in zip(steps[:, counter], pairwise(ordered), strict=True):
        if step < 1:
            raise _unclear(folder, one, other)
        if step > 1:
            raise InputError(
                f"{folder} has a gap in its numbering, between {one.name} and {other.name}. Add "
                "what is missing, or number the slices in steps of 1."
            )
    return [file for _, file in ordered]


def _unclear(folder: Path, one: Path, other: Path) -> InputError:
    return InputError(f"{folder}: the order of {one.name} and {other.name} is unclear. {IN_ORDER}")
