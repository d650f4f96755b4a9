"""Images and volumes with their own values and sizes, from any file or object."""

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
from ...measurement.units import in_unit
from ..files import check_input_file, damage
from ..formats.catalogue import Catalogue, Entry
from ..formats.opening import PICTURE, TIFF, Plain, is_path, opened
from ..formats.others import refuse_other_images
from ..formats.text_grids import read_text_grid
from .pictures import Page, check_size, pages_of, read_pages

SLICE_SUFFIX = re.compile(r"\.(png|tiff?|bmp|gif|jpe?g|p[bgpn]m|webp|jp2|npy)", re.IGNORECASE)
COLOURS = 3, 4
UNEVEN = 0.25  # by which a step between coordinates may differ from the mean step, as its share
ROUNDING = 1e-3  # by which a header's sides of a cube may differ, as their share
DEGREE = 111_195.0  # metres, along a meridian
NUMBER = re.compile(r"\d+")


def read_stack(source: Any, origin: str, pixels_so_far: int = 0) -> list[Page]:
    """Read each flat image of a file, an object or a list, which messages call `origin`."""
    pages: list[Page] = []
    for item in source if is_pictures(source) else [source]:
        for run in _runs(item, origin, limits.MAX_IMAGE_PIXELS - pixels_so_far, volume=False):
            pages += [_with_spacing(run.part(k)) for k in range(len(run.values))]
            pixels_so_far += run.values.size
    return pages


def read_sample(source: Any, origin: str, most: int) -> Page:
    """Read one image or volume: a file, an object, or a folder or list of slices.

    One of more than `most` voxels is refused before it is loaded. A single slice is an image.
    """
    origin = os.fspath(source) if is_path(source) else origin
    if is_path(source) and os.path.isdir(source):
        source = _slice_files(Path(source))
    items = source if isinstance(source, list | tuple) else ()
    if is_pictures(items) or any(getattr(item, "ndim", 0) >= 2 for item in items):
        runs = _slices(source, origin, most)
    else:
        runs = _runs(source, origin, most, volume=True)
    page = _joined(runs, origin)
    return _with_spacing(page.part(0) if len(page.values) == 1 else page)


def read_images(source: Any, origin: str, dimensions: int, pixels_so_far: int = 0) -> list[Page]:
    """Read for a model of two or three `dimensions`: each flat image, or the one volume.

    An array of four axes holds several volumes.
    """
    if dimensions == 2:
        return read_stack(source, origin, pixels_so_far)
    volumes = source if getattr(source, "ndim", 0) == 4 else [source]
    return [read_sample(each, origin, limits.MAX_IMAGE_PIXELS - pixels_so_far) for each in volumes]


def is_pictures(source: Any) -> bool:
    """Whether it is a list that holds files or PIL images, which no array can stand for."""
    listed = isinstance(source, list | tuple)
    return listed and any(is_path(item) or isinstance(item, Image.Image) for item in source)


def sides_differ(sides: Sequence[float], tolerance: float = ROUNDING) -> bool:
    """Whether a voxel is no cube, by more than a share of its shortest side."""
    return bool(np.max(sides) > (1 + tolerance) * np.min(sides))


def shown_sides(sides: Sequence[float]) -> str:
    """The sides of a voxel as a message shows them."""
    return " x ".join("?" if math.isnan(side) else f"{side:.4g}" for side in sides)


def _with_spacing(page: Page) -> Page:
    """With one side for each axis, or with none."""
    sides, count = page.spacing or (), page.values.ndim
    # With no distance between the slices, square pixels pass for cubes. Others cannot.
    if 0 < len(sides) < count:
        sides = (
            () if np.min(sides) > 0 and not sides_differ(sides) else (*sides, math.nan, math.nan)
        )
    return replace(page, spacing=sides[:count] or None)


def _runs(source: Any, origin: str, most: int, volume: bool) -> list[Page]:
    """The images of one file or object, in runs [k, iy, ix]. Those of a `volume` are its slices."""
    if isinstance(source, Image.Image):
        return pages_of(source, origin, most)
    with opened(source, origin, limits.MAX_IMAGE_BYTES) as found:
        if isinstance(found, Plain):
            return _of_file(found, most, volume)
        arrays = [e for e in found.picked() if e.rank >= 2 and e.dtype.kind in "biuf"]
        entry = found.only(arrays, "the image")
        check_size(found.place(entry), entry.size, most)
        grid = _as_volume(found, entry) if volume else _as_stack(found, entry)
        if found.kind and not volume:
            check_size(found.place(entry), entry.size, most, pages=len(grid.values))
        return [_page(grid, found.place(entry))]


def _of_file(file: Plain, most: int, volume: bool) -> list[Page]:
    start = check_input_file(file.path, limits.MAX_IMAGE_BYTES)
    if file.kind == TIFF:
        from .tiff import read_tiff_pages

        return read_tiff_pages(file.path, file.pick, most, volume)
    if file.kind == PICTURE:
        return read_pages(file.path, start, most)
    refuse_other_images(file.path, start)
    with damage(file.path, "a grid of numbers"):
        grid = read_text_grid(file.path)
    check_size(file.path, grid.values.size, most)
    return [_page(grid, file.path).part(None)]


def _page(grid: Raster, place: str) -> Page:
    """With the sides that its coordinates give, or else its header."""
    lines = {axis: line for axis in "xyz" if (line := getattr(grid, axis)) is not None}
    steps = {k: np.ptp(a) / (a.size - 1) for k, a in lines.items() if 1 < a.size == max(a.shape)}
    if (unit := grid.units.get("x", "")).startswith("degree") and {"x", "y"} <= steps.keys():
        steps["x"] *= np.cos(np.radians(lines["y"].mean()))  # the meridians draw together
        steps = {k: step if k == "z" else DEGREE * step for k, step in steps.items()}
    else:
        steps = {k: in_unit(step, grid.units.get(k, ""), unit) for k, step in steps.items()}
    placed = {"x", "y"} <= steps.keys() and set(steps.values()) != {1}  # or they count the cells
    spacing = tuple(steps.values()) if placed else grid.spacing
    # A mask that marks one value may mark a phase, which labels can name. Others hide their values.
    data, mask = np.ma.getdata(grid.values), np.ma.getmask(grid.values)
    is_code = np.any(mask) and np.array_equal(data == data[mask][0], mask)
    return Page(place, grid.values, data if is_code else None, spacing=spacing)


def pixel_grid(catalogue: Catalogue, entry: Entry, most: int) -> Raster:
    """Load images as three axes. Unless those are `named`, the first or the last counts them."""
    grid = catalogue.grid(entry, most, of_pixels=True)
    if grid.values.ndim not in (2, 3):
        raise _not_images(catalogue, entry)
    _check_even(grid, catalogue.place(entry))
    return grid if grid.values.ndim == 3 else replace(grid, values=grid.values[None], named=True)


def _as_stack(catalogue: Catalogue, entry: Entry) -> Raster:
    """[image, iy, ix]"""
    if (grid := pixel_grid(catalogue, entry, entry.size)).named:
        return grid
    rows, columns, last = grid.values.shape
    paged = entry.from_matlab and (last < min(rows, columns) or rows == columns != last)
    if paged and (last not in COLOURS or np.isin(grid.values, range(limits.MAX_PHASES)).all()):
        return replace(grid, values=np.moveaxis(grid.values, -1, 0))  # as MATLAB shows A(:, :, k)
    if last <= max(COLOURS):  # colour channels, which leave open which way up the picture is
        raise _not_images(catalogue, entry)
    return grid


def _as_volume(catalogue: Catalogue, entry: Entry) -> Raster:
    """[iz, iy, ix], with one slice for an image."""
    if entry.rank > 3:
        raise _not_images(catalogue, entry)
    if len(entry.shape) <= 2:
        return pixel_grid(catalogue, entry, entry.size)
    grid = catalogue.volume(entry, entry.size)
    one_channel = grid.values.shape[-1] == 1 and not (grid.named or grid.layered)
    if one_channel or len(grid.values) == 1:
        return pixel_grid(catalogue, entry, entry.size)
    last = next(length for length in (*entry.shape[::-1], 0) if length != 1)
    is_side = grid.layered or (grid.named and last in grid.values.shape[1:])
    if grid.series or (last in COLOURS and not is_side):
        raise InputError(
            f"{catalogue.place(entry)} has shape {entry.shape}, and an axis may be colours, "
            "channels or times. Save one of them alone, or colours as a PNG. If it is a volume, "
            "give it as a TIFF stack, or in Python as a list of slices."
        )
    _check_even(grid, catalogue.place(entry))
    return grid


def _not_images(catalogue: Catalogue, entry: Entry) -> InputError:
    return InputError(
        f"{catalogue.place(entry)} has shape {entry.shape}. Give one value for each pixel, as a "
        "2-D array [iy, ix], or as a stack or a volume [k, iy, ix]. For colours, give a picture."
    )


def _check_even(grid: Raster, place: str) -> None:
    for name in "xyz":
        if (line := getattr(grid, name)) is not None and 2 < line.size == max(line.shape):
            steps = np.diff(line.ravel())
            if not np.abs(steps - steps.mean()).max() < UNEVEN * steps.mean():
                raise InputError(
                    f"{place} has unevenly spaced {name}, so its voxels differ in size. Resample "
                    "it to an even grid."
                )


def _slices(slices: Sequence[Any], origin: str, most: int) -> list[Page]:
    runs: list[Page] = []
    for index, item in enumerate(slices):
        name = os.fspath(item) if is_path(item) else f"{origin}[{index}]"
        runs.append(_joined(_runs(item, name, most, volume=True), name))
        if len(runs[-1].values) > 1 and len(slices) > 1:
            raise InputError(f"{name} is a stack, but a slice is one image. Give the stack alone.")
        # The first slice tells, so the others are not loaded in vain.
        check_size(origin, runs[-1].values.size * len(slices), most, len(slices))
    return runs


def _joined(runs: Sequence[Page], origin: str) -> Page:
    """Runs of slices as one, with the spacing of the first."""
    if len(runs) == 1:
        return runs[0]
    for run in runs:
        if run.values.shape[1:] != runs[0].values.shape[1:]:
            own, other = (" x ".join(map(str, e.values.shape[:0:-1])) for e in (run, runs[0]))
            raise InputError(
                f"A slice of {run.origin} has {own} pixels, but the first of {runs[0].origin} has "
                f"{other}. The slices of a volume must have one size."
            )
    stored = None
    if any(run.stored is not None and run.stored is not run.values for run in runs):
        stored = np.concatenate([np.ma.getdata(run.numbers) for run in runs])
    values = np.ma.concatenate([run.values for run in runs])
    values = values if np.ma.is_masked(values) else values.data
    return Page(origin, values, stored, max(run.cause for run in runs), runs[0].spacing)


def _slice_files(folder: Path) -> list[Path]:
    """In the order of the number in their names that counts them."""
    files = [
        f for f in folder.glob("[!.]*") if SLICE_SUFFIX.fullmatch(f.suffix) and not os.path.isdir(f)
    ]
    if not files:
        raise InputError(
            f"{folder} holds no slices that can be read. Give a folder of pictures or .npy files."
        )
    files.sort(key=lambda file: (_numbers_in(file), file))
    # Other numbers may change too, such as a depth or a time, but one must count all the slices.
    counters = list(range(len(_numbers_in(files[0]))))
    for one, other in pairwise(files):
        alike = NUMBER.split(one.name.lower()) == NUMBER.split(other.name.lower())
        steps = {k: _numbers_in(other)[k] - _numbers_in(one)[k] for k in counters if alike}
        if max(steps.values(), default=0) < 1:
            raise InputError(
                f"{folder}: the order of {one.name} and {other.name} is unclear. Keep only the "
                "slices in the folder, numbered as slice1, slice2 and so on."
            )
        if not (counters := [k for k, step in steps.items() if step == 1]):
            raise InputError(
                f"{folder} has a gap in its numbering, between {one.name} and {other.name}. Add "
                "what is missing, or number the slices in steps of 1."
            )
    return files


def _numbers_in(file: Path) -> list[int]:
    return [int(digits) for digits in NUMBER.findall(file.name)]
