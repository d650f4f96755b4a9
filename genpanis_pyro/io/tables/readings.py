"""Sensor readings and positions, from a table or a whole field, in any file or object."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from ... import limits
from ...errors import InputError
from ...foreign import as_raster, is_from
from ...measurement.observations import Observations
from ...physics.grids import Grid
from ..formats.catalogue import Catalogue
from ..formats.opening import PICTURE, TIFF, is_path, opened
from .arrays import field_cells, find_positions, find_readings
from .columns import file_cells
from .conversions import Agreed, in_agreed_units
from .extents import Bounds, Extent, as_bounds, axis_columns, unit_positions
from .records import Cells, table_of
from .surveys import is_survey, read_survey
from .titles import parse_title
from .unread import check_unread


def read_observations(path: Any, extent: Extent = None, *, ports: Any = None) -> Observations:
    """Read a table with the columns x, y, u and perhaps sigma, a field, or a survey.

    Readings of a table that are missing or marked as not valid are dropped with an `InputWarning`.

    Args:
        path: a file, a FILE:NAME, or an object such as an array, a data frame or a dict.
        extent: `(xmin, xmax, ymin, ymax)` or `(width, height)`: the rectangle, in the units of
            x, that stands for the unit square. A field without coordinates covers the square
            whatever the extent. For a model of a box, give its `grid`; for a volume, its
            six ends will do too.
        ports: for a survey, a table with the columns port, x, y and perhaps size.
    """
    return read_experiment(path, extent, ports, {})


def read_experiment(source: Any, extent: Extent, ports: Any, agreed: Agreed) -> Observations:
    """Read one of several tables, whose lengths are all taken to the `agreed` unit."""
    bounds, survey, shape = as_bounds(extent), None, None
    source = _with_names(source, bounds)
    if is_survey(source, ports is not None):
        survey, table = read_survey(source, ports, bounds, True, agreed)
    else:
        cells = _cells(source, bounds)
        table = in_agreed_units(table_of(cells, (*axis_columns(bounds), "u"), ("sigma",)), agreed)
        shape = cells.field_shape
    if (sigma := table.columns.get("sigma")) is not None:
        table.refuse(sigma < 0, ". A standard deviation must be 0 or more.", "sigma")
    places = survey.places if survey else unit_positions(table, bounds)
    readings = Observations.at(
        places,
        table.columns["u"],
        sigma=sigma,
        rows=table.rows,
        survey=survey,
        units=table.units,
    )
    if isinstance(bounds, np.ndarray):  # which says what shape a field has, whatever its nodes
        return replace(readings, read_in=tuple(bounds.ravel().tolist()))
    if isinstance(bounds, Grid):
        return replace(readings.in_box(bounds.extent), field_shape=shape)
    return replace(readings, field_shape=shape) if shape else replace(readings, extent=None)


def read_positions(path: Any, extent: Extent = None) -> tuple[np.ndarray, ...]:
    """Read a table's x, y and any z, as shares of the sides. See `read_observations`."""
    if isinstance(path, Observations):
        return tuple(path.places.T)
    axes = axis_columns(bounds := as_bounds(extent))
    with opened(_with_names(path, bounds), "The sensors", limits.MAX_IMAGE_BYTES) as found:
        cells = (
            find_positions(found, axes) if isinstance(found, Catalogue) else file_cells(found, axes)
        )
    return tuple(unit_positions(in_agreed_units(table_of(cells, axes), None), bounds).T)


def is_columns(source: Any) -> bool:
    """Whether it is a tuple of arrays (x, y, ...), as lines or as mesh grids."""
    if not isinstance(source, tuple) or not 2 <= len(source) <= 5:
        return False
    if all(getattr(item, "ndim", 0) == 1 and len(item) > 2 for item in source):
        return not any(getattr(item.dtype, "names", None) for item in source)
    x, y = (
        item if isinstance(item, np.ndarray) and item.ndim == 2 else None for item in source[:2]
    )
    if x is None or y is None or x.shape != y.shape or len(source) < 3:
        return False
    return any((a == a[:1]).all() and (b == b[:, :1]).all() for a, b in ((x, y), (y, x)))


def _with_names(source: Any, bounds: Bounds) -> Any:
    if type(source) is not tuple or not is_columns(source):
        return source
    if len(source) > len(axis_columns(bounds)) + 2:
        raise InputError("There are five arrays, but this model is flat. Give x, y, u and sigma.")
    return dict(zip((*axis_columns(bounds), "u", "sigma"), source, strict=False))


def _cells(source: Any, bounds: Bounds) -> Cells:
    origin = str(source) if is_path(source) else "The readings"
    required = (*axis_columns(bounds), "u")
    if isinstance(source, Image.Image):
        if not source.mode.startswith(("I", "F")):
            raise _only_a_picture(origin)
        return field_cells(as_raster(source), bounds, origin, {})
    if is_from(source, "xarray", "Dataset") or is_from(source, "xarray", "DataArray"):
        for name, place in source.coords.items():
            check_unread(origin, parse_title(name), place.values.astype(str).flat, required, ())
    with opened(source, origin, limits.MAX_IMAGE_BYTES) as found:
        if isinstance(found, Catalogue):
            return find_readings(found, bounds)
    if found.kind == PICTURE:
        raise _only_a_picture(origin)
    if found.kind != TIFF:
        return file_cells(found, required)
    from ..images.tiff import read_tiff_field

    return field_cells(
        read_tiff_field(found.path, found.pick, bounds is not None), bounds, origin, {}
    )


def _only_a_picture(origin: str) -> InputError:
    return InputError(
        f"{origin} is a picture, whose greys are not values of u. Give a table with the columns "
        "x,y,u, or a field of numbers, such as a floating-point TIFF."
    )
