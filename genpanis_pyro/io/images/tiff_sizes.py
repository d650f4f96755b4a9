"""The sides of a voxel, as a TIFF states them: in OME's XML, or in its resolution and ImageJ's."""

import math
from typing import Any
from xml.etree import ElementTree

from .tiff_planes import ORIENTATION

Length = tuple[Any, str]  # as it is written, and its unit

# ImageJ escapes what is not ASCII.
MICRONS = "µm", "μm", r"\u00B5m", "um", "micron", "microns", "micrometer"
METRES = {"m": 1, "meter": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12}
METRES |= dict.fromkeys(MICRONS, 1e-6) | dict.fromkeys(["in", "inch"], 0.0254)
METRES |= dict.fromkeys(["Å", r"\u00C5"], 1e-10)
UNCALIBRATED = "", "pixel", "pixels", "inch", "cm"  # the last two are those of a plain dpi
UNKNOWN: list[Length] = [(None, "")] * 3


def stated_spacing(tiff: Any, tags: Any) -> tuple[float, ...] | None:
    """Along x, y and any z that is stated, in the unit of x. NaN where that cannot be done."""
    if not (lengths := _of_ome(tiff) or _of_resolution(tiff, tags)):
        return None
    x, y, *z = (_in_unit(*length, lengths[0][1]) for length in lengths)
    turned = 5 <= tags.tags.valueof(ORIENTATION, 1) <= 8
    return (y, x, *z) if turned else (x, y, *z)


def _of_ome(tiff: Any) -> list[Length]:
    if not tiff.is_ome:
        return []
    try:
        images = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
    except ElementTree.ParseError:  # the pages are still of use
        return UNKNOWN
    keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
    stated = {
        tuple((image.get(key), image.get(f"{key}Unit", "µm")) for key in keys)
        for image in images
        if any(map(image.get, keys))
    }
    if len(stated) != 1:
        return UNKNOWN if stated else []
    x, y, z = stated.pop()
    return [x, y] if z[0] is None else [x, y, z]


def _of_resolution(tiff: Any, tags: Any) -> list[Length]:
    imagej = tiff.imagej_metadata or {}
    unit = imagej.get("unit", "")
    y_unit, z_unit = (imagej.get(key, unit) for key in ("yunit", "zunit"))
    x, y = (1 / count if count else 0 for count in tags.get_resolution())
    lengths = [(x, unit), (y, y_unit)]
    # ImageJ leaves out a spacing of 1, and that of a single image.
    if "spacing" in imagej or (imagej.get("images", 1) != 1 and z_unit not in UNCALIBRATED):
        return [*lengths, (imagej.get("spacing", 1), z_unit)]
    return lengths if lengths[0] != lengths[1] else []


def _in_unit(size: Any, unit: str, wanted: str) -> float:
    try:
        return float(size) * (1 if unit == wanted else METRES[unit] / METRES[wanted])
    except (KeyError, TypeError, ValueError):
        return math.nan
