"""What a TIFF's samples mean, in any type and photometric: brightness, or a field's numbers."""

import copy
import re
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ... import limits
from ...errors import InputError, caution
from ...foreign import NO_DATA_TAG, Raster
from .labels import levels_of
from .pictures import PALETTE, WHITE_IS_ZERO, Page, check_opaque, luma, negative
from .tiff_planes import ALPHA, GREYS, PIXEL_SCALE, Plane, check_one_stack, open_tiff, planes_of
from .tiff_sizes import stated_spacing

TIE_POINT, GDAL_METADATA = 33922, 42112
POINTS = 2  # as a raster's type, whose pixels are otherwise areas
LIGHTNESS_FIRST = PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
JPEG = 6, 7, 33007, 34892  # whose decoder gives RGB


def read_tiff_pages(path: str, pick: str, max_pixels: int, volume: bool = False) -> list[Page]:
    """With `volume`, the pages are to be the slices of one, and have its spacing."""
    with open_tiff(path) as (tiff, blocks):
        if volume:
            check_one_stack(tiff, blocks, path, pick)
        planes = planes_of(blocks, path, pick, max_pixels)
        if tiff.is_shaped:
            planes = (part for plane in planes for part in _uncoloured(*plane, path, volume))
        spacing = stated_spacing(tiff, blocks[0].keyframe)
        return [replace(_page(*plane, path), spacing=spacing) for plane in planes]


def read_tiff_field(path: str, pick: str, located: bool) -> Raster:
    """The stored numbers in their stated units, masked where there is no data.

    If `located`, it has the coordinates that a GeoTIFF states.
    """
    with open_tiff(path) as (tiff, blocks):
        planes = planes_of(blocks, path, pick, limits.MAX_FIELD_VALUES, "field")
        (samples, tags), *others = islice(planes, 2)
        if others or samples.shape[-1] > 1 or tags.photometric not in GREYS:
            raise InputError(
                f"{path} is a stack or a colour picture, not a field. Save one band of numbers, or "
                f"pick one, as {path}:1."
            )
        gain, offset = _calibration(tiff, tags, path)
        values = _without_no_data(samples[..., 0], tags).astype(float) * gain + offset
        x, y = _centres(tiff, tags) if located else (None, None)
        return Raster(values, x, y)


def _uncoloured(samples: np.ndarray, tags: Any, path: str, volume: bool) -> list[Plane]:
    """Unless it is told otherwise, tifffile saves three or four pages as the colours of one."""
    if tags.photometric != PHOTOMETRIC.RGB or tags.planarconfig == 1:
        return [(samples, tags)]
    few = samples[:: len(samples) // 256 + 1, :: samples.shape[1] // 256 + 1]
    levels, colours = len(np.unique(few)), len(np.unique(few.reshape(-1, few.shape[-1]), axis=0))
    plainly = levels <= limits.MAX_PHASES and colours > levels + 1
    if volume and not plainly and few.max() > limits.MAX_PHASES:
        caution(
            f"{path} is marked as one picture in colour, but was read as {samples.shape[-1]} "
            "slices. Save a stack with photometric='minisblack', and a picture as PNG."
        )
    if plainly or volume:
        grey = copy.copy(tags)
        grey.photometric, grey.extrasamples = PHOTOMETRIC.MINISBLACK, ()
        return [(samples[..., k : k + 1], grey) for k in range(samples.shape[-1])]
    if colours > levels + 1:
        message = f"{path} was read as one picture in colour. If it is a stack, save it again"
        caution(f"{message} with photometric='minisblack'.")
    return [(samples, tags)]


def _centres(tiff: Any, tags: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """x and y of a GeoTIFF's pixels, both growing."""
    tie, scale = (tags.tags.valueof(code) for code in (TIE_POINT, PIXEL_SCALE))
    if tie is None or scale is None:
        return None, None
    half = 0.0 if (tiff.geotiff_metadata or {}).get("GTRasterTypeGeoKey") == POINTS else 0.5
    x = tie[3] + (np.arange(tags.imagewidth) + half - tie[0]) * scale[0]
    y = tie[4] - (np.arange(tags.imagelength) + half - tie[1]) * scale[1]
    return x[None], np.sort(y)[:, None]


def _page(samples: np.ndarray, tags: Any, path: str) -> Page:
    kind, first = tags.photometric, samples[..., 0]
    if samples.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {samples.dtype}. Save real numbers.")
    bits = int(np.max(tags.bitspersample))
    extras = samples[..., samples.shape[-1] - len(tags.extrasamples) :]
    for index, extra in enumerate(tags.extrasamples):
        if extra in ALPHA:
            full = (
                1 if samples.dtype.kind in "bf" else 2 ** (bits - (samples.dtype.kind == "i")) - 1
            )
            check_opaque(bool((extras[..., index] >= full).all()), path)
    if kind == PHOTOMETRIC.PALETTE:
        colours = tags.colormap.T // (257 if tags.colormap.max() > 255 else 1)
        first = first.astype(np.uint8) if first.dtype == bool else first
        used = levels_of(first)
        is_grey = (colours[used] == colours[used, :1]).all()
        greys = np.zeros(len(colours), np.uint8 if is_grey else np.float32)
        greys[used] = luma(colours[used], path)
        return Page(path, _without_no_data(greys[first], tags, first), first, PALETTE)
    if kind == PHOTOMETRIC.RGB or (kind == PHOTOMETRIC.YCBCR and tags.compression in JPEG):
        return Page(path, luma(samples[..., :3], path))
    if kind == PHOTOMETRIC.SEPARATED:
        light = negative(samples[..., :4], bits).astype(np.float32)
        white = 1 if samples.dtype.kind == "f" else 2**bits - 1
        return Page(path, luma(light[..., :3] * light[..., 3:] / white, path))
    if kind not in GREYS + LIGHTNESS_FIRST:
        name = getattr(kind, "name", kind)
        raise InputError(f"{path} has the photometric {name}. Save it as grey or RGB.")
    inverted = kind == PHOTOMETRIC.MINISWHITE
    values = negative(first, bits) if inverted else first
    if bits < 8:  # as 8-bit greys, which say which phase a uniform image is
        first, values = first.astype(np.uint8), values.astype(np.uint8) * (255 // (2**bits - 1))
    cause = WHITE_IS_ZERO if inverted else ""
    return Page(path, _without_no_data(values, tags, first), first, cause)


def _without_no_data(values: np.ndarray, tags: Any, stored: np.ndarray | None = None) -> np.ndarray:
    if (text := tags.tags.valueof(NO_DATA_TAG)) is None or not str(text).strip():
        return values
    stored, code = values if stored is None else stored, float(str(text).replace(",", "."))
    # The tag is decimal text, often with too few digits for the largest float.
    exact = stored.dtype.kind != "f" or abs(code) < 1e30
    with np.errstate(over="ignore"):
        missing = stored == code if exact else np.isclose(stored.astype(float), code, rtol=1e-5)
    return np.ma.masked_where(missing, values, copy=False)


def _calibration(tiff: Any, tags: Any, path: str) -> tuple[float, float]:
    """The gain and the offset with which GDAL or ImageJ packed the values."""
    imagej = tiff.imagej_metadata or {}
    if "cf" in imagej:
        if imagej["cf"] != 0:
            raise InputError(f"{path} has a curved calibration. Convert it to 32 bits in ImageJ.")
        return float(imagej["c1"]), float(imagej["c0"])
    text = str(tags.tags.valueof(GDAL_METADATA, ""))
    found = dict(re.findall(r'role="(scale|offset)"[^<>]{0,200}>([^<]{1,40})<', text))
    return float(found.get("scale", 1)), float(found.get("offset", 0))
