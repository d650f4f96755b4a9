"""Sensor readings and positions, from a table or a whole field, in any file or object."""

from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from ... import limits
from ...errors import InputError, caution, noted_cautions
from ...foreign import Raster, as_raster, is_from
from ...measurement.observations import Observations
from ...measurement.proportions import check_proportions
from ...physics.grids import Grid
from ..files import check_input_file
from ..formats.catalogue import Catalogue
from ..formats.opening import PICTURE, TIFF, Plain, is_path, opened
from .columns import find_positions, find_readings
from .extents import (
    Bounds,
    Extent,
    as_bounds,
    axis_columns,
    ends_of,
    unit_coordinate,
    unit_positions,
)
from .records import Table, read_table
from .surveys import is_survey, read_survey
from .unread import caution_of_unread

NARROW = 10  # a field with no more columns, and many rows, may be a table
LEAST_COVER = 0.25  # of a side; a field that spans less may be in other units


def read_observations(path: Any, extent: Extent = None, *, ports: Any = None) -> Observations:
    """Read a table with the columns x, y, u and perhaps sigma, a field, or a survey.

    Missing readings of a table are dropped with an `InputWarning`.

    Args:
        path: a file, a FILE:NAME, or an object such as an array, a data frame or a dict.
        extent: `(xmin, xmax, ymin, ymax)` or `(width, height)`: the rectangle, in the units of
            the coordinates, that stands for the unit square. A field without coordinates covers
            the square whatever the extent. For a model of a box, give its `grid`.
        ports: for a survey, a table with the columns port, x, y and perhaps size.
    """
    with noted_cautions() as cautions:
        readings = _read(path, as_bounds(extent), ports)
    if isinstance(extent, Grid):
        readings = readings.in_box(extent.extent)
    elif isinstance(bounds := as_bounds(extent), np.ndarray):
        readings = replace(readings, read_in=tuple(bounds.ravel().tolist()))
    return replace(readings, cautions=tuple(cautions))


def _read(path: Any, bounds: Bounds, ports: Any) -> Observations:
    origin = str(path) if is_path(path) else "The readings"
    path, survey = _with_names(path, bounds), None
    found: Table | tuple[Raster, Raster | None]
    if is_survey(path, ports is not None):
        survey, found = read_survey(path, ports, bounds, with_readings=True)
    else:
        found = _find(path, origin, bounds)
    if not isinstance(found, Table):
        return _field(*found, bounds, origin)
    sigma = found.columns.get("sigma")
    if sigma is not None and (sigma < 0).any():
        first = int(np.argmax(sigma < 0))
        raise InputError(
            f"{found.place(first)}: sigma is {sigma[first]:g}. A standard deviation must be 0 or "
            "more."
        )
    places = survey.places if survey else unit_positions(found, bounds)
    readings = Observations.at(
        places, found.columns["u"], sigma=sigma, rows=found.rows, survey=survey, units=found.units
    )
    return replace(readings, extent=None) if bounds is None else readings


def read_positions(path: Any, extent: Extent = None) -> tuple[np.ndarray, ...]:
    """A table's x, y and any z, as shares of the sides. The arguments are as for observations."""
    bounds = as_bounds(extent)
    if isinstance(path, Observations):
        return tuple(path.places.T)
    with opened(_with_names(path, bounds), "The sensors", limits.MAX_IMAGE_BYTES) as found:
        if isinstance(found, Catalogue):
            return tuple(unit_positions(find_positions(found, axis_columns(bounds)), bounds).T)
        return tuple(unit_positions(read_table(found, axis_columns(bounds), ()), bounds).T)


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
    plain = type(source) is tuple and is_columns(source)
    if plain and len(source) > len(axis_columns(bounds)) + 2:
        raise InputError("There are five arrays, but this model is flat. Give x, y, u and sigma.")
    return (
        dict(zip((*axis_columns(bounds), "u", "sigma"), source, strict=False)) if plain else source
    )


def _find(source: Any, origin: str, bounds: Bounds) -> Table | tuple[Raster, Raster | None]:
    if isinstance(source, Image.Image):
        if not source.mode.startswith(("I", "F")):
            raise _only_a_picture(origin)
        return as_raster(source), None
    if is_from(source, "xarray", "Dataset") or is_from(source, "xarray", "DataArray"):
        for name, place in source.coords.items():
            if name not in axis_columns(bounds):
                caution_of_unread(origin, name, place.values.flat)
    with opened(source, origin, limits.MAX_IMAGE_BYTES) as found:
        if not isinstance(found, Plain):
            return find_readings(found, ends_of(bounds))
    if found.kind == PICTURE:
        raise _only_a_picture(origin)
    if found.kind != TIFF:
        return read_table(found, (*axis_columns(bounds), "u"), ("sigma",))
    from ..images.tiff import read_tiff_field

    check_input_file(found.path, limits.MAX_IMAGE_BYTES)
    return read_tiff_field(found.path, found.pick, bounds is not None), None


def _only_a_picture(origin: str) -> InputError:
    return InputError(
        f"{origin} is a picture, whose greys are not values of u. Give a table with the columns "
        "x,y,u, or a field of numbers, such as a floating-point TIFF."
    )


def _field(grid: Raster, sigma: Raster | None, bounds: Bounds, origin: str) -> Observations:
    axes = axis_columns(bounds)
    if len(axes) == 3 and (grid.values.ndim != 3 or min(grid.values.shape) < 2):
        raise InputError(
            f"{origin} holds an array of shape {grid.values.shape}, but the model is of a volume. "
            "Give nodal values [iz, iy, ix], or rows of x, y, z and u."
        )
    if grid.values.ndim != len(axes) or min(grid.values.shape) < 2 or _is_two_columns(grid):
        raise InputError(
            f"{origin} holds an array of shape {grid.values.shape}, not a field or a table. Give "
            "nodal values [iy, ix], such as 129 x 129, or rows of x, y and u."
        )
    short, long = min(grid.values.shape), max(grid.values.shape)
    if (
        not grid.named
        and len(axes) == 2
        and grid.x is None
        and short <= NARROW
        and (long > 2 * short or (short, long) == (3, 4))
    ):
        message = f"{origin} has shape {grid.values.shape}, and was taken as a field"
        caution(f"{message}. If it is a table, name its columns.")
    observed = ~np.isnan(values := grid.floats())
    if np.isinf(values).any():
        entry = np.argwhere(np.isinf(values))[0].tolist()
        raise InputError(f"{origin}: entry {entry} is infinite. Use NaN where u is unknown.")
    if not 0 < observed.sum() <= limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{origin} has {observed.sum():,} values that are not NaN. Give 1 to "
            f"{limits.MAX_TABLE_ROWS:,}."
        )
    places = {name: place for name in axes if (place := getattr(grid, name)) is not None}
    for name, place in places.items():
        if bounds is not None:
            nodes = Table(f"{origin}, node", np.arange(place.size) + 1, {name: place.ravel()})
            places[name] = unit_coordinate(nodes, name, bounds).reshape(place.shape)
        elif np.ptp(place) < LEAST_COVER and 0 <= place.min() <= place.max() <= 1:
            message = f"{origin} spans only {np.ptp(place):.3g} of the side in {name}"
            caution(f"{message}. For other units, give --extent.")
    if isinstance(bounds, Grid) and not places:  # an extent says its shape, whatever its nodes
        check_proportions(origin, values.shape, bounds)
    try:
        if bounds is None:
            readings = Observations.of_field(Raster(values, places.get("x"), places.get("y")))
        else:
            even = dict(
                zip(
                    axes,
                    Grid(tuple(np.subtract(values.shape, 1)), (0, 1) * len(axes)).coordinates(),
                    strict=True,
                )
            )
            columns = [
                np.broadcast_to((even | places)[name], values.shape)[observed] for name in axes
            ]
            readings = Observations.at(np.column_stack(columns), values[observed])
        if sigma is None:
            return readings
        if sigma.values.size > 1 and sigma.values.shape != values.shape:
            raise InputError(f"sigma has shape {sigma.values.shape}, and u has {values.shape}.")
        return replace(readings, sigma=np.broadcast_to(sigma.floats(), values.shape)[observed])
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def _is_two_columns(grid: Raster) -> bool:
    return not grid.named and min(grid.values.shape) == 2 and max(grid.values.shape) > 4
