"""The sides of a voxel, as a TIFF states them: for GeoTIFF, OME, ImageJ or a microscope."""

import math
from typing import Any

from tifffile import xml2dict

from ...measurement.units import in_unit

Length = tuple[Any, str]  # as it is written, and its unit

UNCALIBRATED = "", "pixel", "pixels", "inch", "cm"  # the last two are those of a plain dpi
PIXEL_SCALE, TRANSFORMATION = 33550, 34264
GEOGRAPHIC = 2  # as a GeoTIFF's type of model, whose units are then degrees


def stated_spacing(tiff: Any, tags: Any, noted: tuple[Any, Any] | None) -> tuple[float, ...] | None:
    """The sides along the columns, the rows and any pages, in one unit; NaN for an unclear one.

    `noted` are those that a microscope gives, if any.
    """
    lengths = _of_map(tiff, tags) or _of_ome(tiff) or [(side, "") for side in noted or ()]
    lengths = lengths or _of_resolution(tiff, tags)
    return tuple(in_unit(*length, lengths[0][1]) for length in lengths) or None


def _of_map(tiff: Any, tags: Any) -> list[Length]:
    if matrix := tags.tags.valueof(TRANSFORMATION):
        x, y = math.hypot(matrix[0], matrix[4]), math.hypot(matrix[1], matrix[5])
    elif scale := tags.tags.valueof(PIXEL_SCALE):
        x, y = abs(scale[0]), abs(scale[1])
    else:
        return []
    geo = tiff.geotiff_metadata or {}
    if geo.get("GTModelTypeGeoKey") == GEOGRAPHIC and "ModelTiepoint" in geo:
        x *= math.cos(math.radians(geo["ModelTiepoint"][4] - y * tags.imagelength / 2))
    return [(x, ""), (y, "")]


def _of_ome(tiff: Any) -> list[Length]:
    images = xml2dict(tiff.ome_metadata)["OME"].get("Image", []) if tiff.is_ome else []
    keys = [f"PhysicalSize{axis}" for axis in "XYZ"]
    stated = {
        tuple((image["Pixels"].get(key), image["Pixels"].get(f"{key}Unit", "µm")) for key in keys)
        for image in (images if isinstance(images, list) else [images])
        if image["Pixels"].keys() & keys
    }
    if len(stated) != 1:
        return [(None, "")] * 3 if stated else []
    x, y, z = stated.pop()
    return [x, y] if z[0] is None else [x, y, z]


def _of_resolution(tiff: Any, tags: Any) -> list[Length]:
    if lsm := tiff.lsm_metadata:
        return [(lsm[f"VoxelSize{axis}"], "") for axis in "XYZ"]
    imagej = tiff.imagej_metadata or {}
    unit = imagej.get("unit", "")
    y_unit, z_unit = (imagej.get(key, unit) for key in ("yunit", "zunit"))
    x, y = (1 / count if count else 0 for count in tags.get_resolution())
    lengths = [(x, unit), (y, y_unit)]
    # ImageJ leaves out a spacing of 1, and that of a single image.
    if "spacing" in imagej or (imagej.get("images", 1) != 1 and z_unit not in UNCALIBRATED):
        return [*lengths, (imagej.get("spacing", 1), z_unit)]
    return lengths if lengths[0] != lengths[1] else []
