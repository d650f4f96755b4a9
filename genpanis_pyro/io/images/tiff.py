"""What a TIFF's samples mean, in any type and photometric: brightness, or a field's numbers."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC

from ... import limits
from ...errors import InputError
from ...foreign import NO_DATA_TAG, Raster
from .microscopes import pixel_sides, rows_above_bar, settings_of
from .pictures import BITS, WHITE_IS_ZERO, Page, check_opaque, luma, negative, palette_page
from .tiff_sizes import PIXEL_SCALE, TRANSFORMATION, stated_spacing
from .tiff_stacks import ALPHA, GREYS, open_tiff, stacks_of

ORIENTATION, TIE_POINT = 274, 33922
POINTS = 2  # as a raster's type, whose pixels are otherwise areas
LIGHTNESS_FIRST = PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB
JPEG = 6, 7, 33007, 34892  # whose decoder gives RGB


def read_tiff_pages(path: str, pick: str, most: int, volume: bool) -> list[Page]:
    """The pictures of a TIFF, in runs [k, iy, ix]. With `volume`, they are to be slices of one."""
    with open_tiff(path) as (tiff, blocks):
        pages, first = [], blocks[0].keyframe
        settings = settings_of(path, {code: tag.value for code, tag in first.tags.items()})
        spacing = _spacing(tiff, first, settings)
        for samples, tags in stacks_of(blocks, path, pick, most, volume):
            if tiff.is_shaped and tags.photometric == PHOTOMETRIC.RGB and tags.planarconfig == 2:
                samples = _uncoloured(samples, path, volume)
            rows = rows_above_bar(settings, samples[0, ..., 0], path)
            samples = _upright(samples[:, :rows], tags)
            page = _page(samples, tags, path)
            values = _without_no_data(page.values, tags, samples)
            pages.append(replace(page, values=values, spacing=spacing))
    return pages


def read_tiff_field(path: str, pick: str, located: bool) -> Raster:
    """The stored numbers in their stated units, masked where there is no data.

    If `located`, it has the coordinates that a GeoTIFF states.
    """
    with open_tiff(path) as (tiff, blocks):
        (samples, tags), *others = stacks_of(blocks, path, pick, limits.MAX_FIELD_VALUES, False)
        if others or len(samples) * samples.shape[-1] > 1 or tags.photometric not in GREYS:
            raise InputError(
                f"{path} is a stack or a colour picture, not a field. Save one band of numbers, or "
                f"pick one, as {path}:1."
            )
        (gain, offset), samples = _calibration(tiff, path), _upright(samples, tags)[0]
        values = _without_no_data(samples[..., 0], tags, samples).astype(float) * gain + offset
        x, y = _centres(tiff, tags) if located else (None, None)
        return Raster(values, x, y, spacing=_spacing(tiff, tags, {}))


def _spacing(tiff: Any, tags: Any, settings: dict[str, Any]) -> tuple[float, ...] | None:
    sides = stated_spacing(tiff, tags, pixel_sides(settings))
    return (sides[1], sides[0], *sides[2:]) if sides and _is_transposed(tags) else sides


def _is_transposed(tags: Any) -> bool:
    return tags.tags.valueof(ORIENTATION) in (5, 6, 7, 8)


def _upright(samples: np.ndarray, tags: Any) -> np.ndarray:
    """Pictures as their orientation tag shows them, with the bottom row first."""
    orientation = tags.tags.valueof(ORIENTATION)
    samples = samples.swapaxes(1, 2) if _is_transposed(tags) else samples
    # A GeoTIFF may run from south to north.
    northward = tags.tags.valueof(TRANSFORMATION, [0] * 6)[5] > 0
    northward |= tags.tags.valueof(PIXEL_SCALE, [1, 1])[1] < 0
    rows = 1 if (orientation in (3, 4, 7, 8)) ^ northward else -1
    return samples[:, ::rows, :: -1 if orientation in (2, 3, 6, 7) else 1]


def _uncoloured(samples: np.ndarray, path: str, volume: bool) -> np.ndarray:
    """Unless it is told otherwise, tifffile saves three or four pages as the colours of one."""
    _, rows, columns, planes = samples.shape
    few = samples[0, :: rows // 256 + 1, :: columns // 256 + 1].reshape(-1, planes)
    levels = len(np.unique(few))
    varied = len(np.unique(few, axis=0)) > levels + 1  # as the colours of a few phases are not
    if (varied and levels <= limits.MAX_PHASES) or (volume and few.max() <= limits.MAX_PHASES):
        return np.moveaxis(samples, -1, 1).reshape(-1, rows, columns, 1)
    if planes > 1 and (varied or volume):
        raise InputError(
            f"{path} is marked as a picture in colour, but tifffile saves {planes} slices in that "
            "way too. Save a stack with photometric='minisblack', and a picture as PNG."
        )
    return samples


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
    kind, first, bits = tags.photometric, samples[..., 0], int(np.max(tags.bitspersample))
    if samples.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {samples.dtype}. Save real numbers.")
    if kind == PHOTOMETRIC.RGB and samples.shape[-1] == 1:  # slices that were saved as colours
        return Page(path, first)
    full = 1 if samples.dtype.kind in "bf" else 2 ** (bits - (samples.dtype.kind == "i")) - 1
    alphas = [
        k for k, extra in enumerate(tags.extrasamples, -len(tags.extrasamples)) if extra in ALPHA
    ]
    check_opaque(bool((samples[..., alphas] >= full).all()), path)
    first = first.astype(np.uint8) if bits < 8 else first
    if kind == PHOTOMETRIC.PALETTE:
        colours = tags.colormap.T >> (8 if tags.colormap.max() > 255 else 0)
        return palette_page(path, first, colours.astype(np.uint8))
    if kind == PHOTOMETRIC.RGB or (kind == PHOTOMETRIC.YCBCR and tags.compression in JPEG):
        return Page(path, luma(samples[..., :3], path))
    if kind == PHOTOMETRIC.SEPARATED:
        light = negative(samples[..., :4], bits).astype(np.float32)
        return Page(path, luma(light[..., :3] * light[..., 3:] / full, path))
    if kind not in GREYS + LIGHTNESS_FIRST:
        name = getattr(kind, "name", kind)
        raise InputError(f"{path} has the photometric {name}. Save it as grey or RGB.")
    inverted = kind == PHOTOMETRIC.MINISWHITE
    values = negative(first, bits) if inverted else first
    if bits < 8:  # as 8-bit greys, which say which phase a uniform image is
        return Page(path, values * (255 // full), first, BITS * inverted)
    return Page(path, values, first, WHITE_IS_ZERO * inverted)


def _without_no_data(values: np.ndarray, tags: Any, samples: np.ndarray) -> np.ndarray:
    """`values`, masked where all of a pixel's samples have GDAL's code for no data."""
    if not (text := str(tags.tags.valueof(NO_DATA_TAG, "")).strip()):
        return values
    code = float(text.replace(",", "."))
    # The tag is decimal text, often with too few digits for the largest float.
    exact = samples.dtype.kind != "f" or abs(code) < 1e30
    with np.errstate(over="ignore"):
        missing = samples == code if exact else np.isclose(samples.astype(float), code, rtol=1e-5)
    return np.ma.masked_where(missing.all(axis=-1), values, copy=False)


def _calibration(tiff: Any, path: str) -> tuple[float, float]:
    """The gain and the offset with which GDAL or ImageJ packed the values."""
    imagej = tiff.imagej_metadata or {}
    if imagej.get("cf", 0) != 0:
        raise InputError(f"{path} has a curved calibration. Convert it to 32 bits in ImageJ.")
    items = re.findall(r'role="(scale|offset)"[^<>]{0,200}>([^<]{1,40})<', str(tiff.gdal_metadata))
    found = {"scale": imagej.get("c1", 1), "offset": imagej.get("c0", 0)} | dict(items)
    return float(found["scale"]), float(found["offset"])
