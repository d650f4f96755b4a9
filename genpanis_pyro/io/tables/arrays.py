"""Which arrays of a file or an object are the readings, and whether as a table or as a field."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import limits
from ...errors import InputError
from ...foreign import Raster
from ...measurement.units import QUANTITY, unit_name
from ...physics.grids import Grid
from ..formats.catalogue import Catalogue
from .columns import Column, bearing, cells_of, entry_cells, titled
from .extents import Bounds, axis_columns, ends_of
from .records import Cells, refuse_survey
from .titles import Title, parse_title

NARROW = 10  # a field with no more columns, and many rows, may be a table
NAME_THEM = "Name the columns of a table, and give a field to Observations.of_field."


def find_readings(catalogue: Catalogue, bounds: Bounds) -> Cells:
    """Choose the array of readings, and list it with those beside it that belong to it."""
    axes, picked = axis_columns(bounds), titled(catalogue.picked())
    required = (*axes, "u")
    refuse_survey([title.name for title in picked.values()], catalogue.origin)
    named = [entry for entry, title in picked.items() if title.name == "u"]
    arrays = [entry for entry in picked if entry.rank >= 2 and entry.dtype.kind in "biuf"]
    twice = len(named) > 1 and len({entry.path[:-1] for entry in named}) == 1
    if twice or not (named or arrays or len(picked) == 1):
        return entry_cells(catalogue, picked, required)
    u = catalogue.only(named or arrays, "the readings")
    beside = {e: title for e, title in titled(catalogue.beside(u)).items() if title.name != "u"}
    titles = {title.name: title for title in beside.values()}
    titles["u"] = parse_title(u.leaf)._replace(name="u")
    if u.rank < 2 and any(title.name in ("x", "y") for title in beside.values()):
        return entry_cells(catalogue, {u: titles["u"]} | beside, required, ("sigma",))

    read = catalogue.volume if u.rank == len(axes) == 3 else catalogue.grid
    grid = read(u, limits.MAX_FIELD_VALUES)
    extras = [
        (title, (read if e.rank == u.rank else catalogue.grid)(e, limits.MAX_FIELD_VALUES).values)
        for e, title in beside.items()
        if title.name in ("sigma", "valid")
    ]
    if grid.x is not None and grid.y is not None and not grid.named and u.rank < 2:  # stations
        columns = [*_coordinates(grid, axes, titles), (titles["u"], grid.values)]
    elif (rows := _rows(grid, ends_of(bounds), catalogue.place(u))) is not None:
        names = required if "sigma" in titles else (*required, "sigma")
        columns = list(zip(map(parse_title, names), rows.T, strict=False))
    else:
        # Another map beside a field, such as the ground's elevation, is not where it was read.
        others = [
            e for e, t in beside.items() if t.name in {"z", "time"} - set(axes) and e.size > 1
        ]
        return field_cells(
            grid, bounds, catalogue.origin, titles, extras + bearing(catalogue, others, u.size)
        )
    count = max(values.size for _, values in columns)
    extras += bearing(catalogue, [e for e, t in beside.items() if t.name not in axes], count)
    return cells_of(catalogue.origin, columns + extras, count)


def find_positions(catalogue: Catalogue, required: Sequence[str]) -> Cells:
    """Choose the places of sensors: named columns, a field's nodes, or an array's first columns."""
    picked = titled(catalogue.picked())
    if len(picked) > 1 and any(title.name in required for title in picked.values()):
        refuse_survey([title.name for title in picked.values()], catalogue.origin)
        return entry_cells(catalogue, picked, required)
    entry = catalogue.only([each for each in picked if each.rank == 2], "the positions")
    grid = catalogue.read(entry, 4 * limits.MAX_TABLE_ROWS)
    shape = grid.values.shape
    if grid.x is not None and grid.y is not None:
        places = list(np.broadcast_arrays(grid.x, grid.y))
    elif len(shape) == 2 and shape[1] in (2, 3, 4) and shape != (2, 3):
        places = list(grid.values.T)
    else:
        raise InputError(
            f"{catalogue.place(entry)} has shape {entry.shape}. Give a grid's side, or a table or "
            "an array with the columns x and y."
        )
    columns = list(zip(map(parse_title, required), places, strict=False))
    return cells_of(catalogue.origin, columns, places[0].size)


def field_cells(
    grid: Raster,
    bounds: Bounds,
    origin: str,
    titles: Mapping[str, Title],
    extras: Sequence[Column] = (),
) -> Cells:
    """List the observed nodes of a field as rows, with the `extras` at those nodes."""
    axes, shape = axis_columns(bounds), grid.values.shape
    placed = grid.x is not None and grid.y is not None
    if len(shape) != len(axes) or min(shape) < 2:
        raise InputError(
            f"{origin} holds an array of shape {shape}, not a field or a table of a "
            f"{'volume' if 'z' in axes else 'plane'}. Give nodal values "
            f"[{', '.join('i' + axis for axis in axes[::-1])}], or rows of {', '.join(axes)} and u."
        )
    narrow = 2 if isinstance(bounds, Grid) else NARROW  # a box's own proportions settle the rest
    if not (grid.named or placed) and min(shape) <= narrow and max(shape) > 2 * min(shape):
        raise InputError(
            f"{origin} has shape {shape}, which is not a field of a square, nor rows of x, y and "
            f"u. {NAME_THEM}"
        )
    observed = ~np.isnan(values := grid.floats())
    if not observed.any():
        raise InputError(f"{origin} has 0 values that are not NaN. Give some.")
    for title, each in extras:
        if each.size > 1 and each.shape != shape:
            raise InputError(f"{origin}: {title.name} has shape {each.shape}, and u has {shape}.")
    nodes = Grid(tuple(np.subtract(shape, 1)), tuple(ends_of(bounds).ravel())).coordinates()
    columns = {name: (parse_title(name), even) for name, even in zip(axes, nodes, strict=True)}
    columns |= {title.name: (title, place) for title, place in _coordinates(grid, axes, titles)}
    columns["u"] = titles.get("u", parse_title("u")), values
    # Broadcasting would lose a mask.
    seen = [
        (title, (each if each.shape == shape else np.broadcast_to(each, shape))[observed])
        for title, each in (*columns.values(), *extras)
    ]
    cells = cells_of(origin, seen, observed.sum(), "value")
    sides = np.array((grid.spacing or ())[: len(shape)][::-1])
    if len(sides) == len(shape) and (sides > 0).all():  # then its proportions are real lengths
        shape = tuple(
            np.round(np.subtract(shape, 1) * sides / sides.min() + 1).astype(int).tolist()
        )
    return replace(cells, field_shape=None if placed else shape)


def _coordinates(grid: Raster, axes: Sequence[str], titles: Mapping[str, Title]) -> list[Column]:
    """Those that an array has, in the units that their names or their attributes state."""
    columns = []
    for name in (name for name in axes if getattr(grid, name) is not None):
        unit = titles.get(name, parse_title(name)).unit or unit_name(grid.units.get(name, ""))
        columns.append((Title(name, unit if unit in QUANTITY else "", name), getattr(grid, name)))
    return columns


def _rows(grid: Raster, ends: np.ndarray, place: str) -> np.ndarray | None:
    """The rows of coordinates, u and perhaps sigma, unless the array is a field."""
    values, widths = grid.values, (len(ends) + 1, len(ends) + 2)
    if grid.named or values.ndim != 2:
        return None
    ways = [each for each in (values, values.T) if each.shape[1] in widths]
    if (
        ways and max(values.shape) <= max(widths) and 1 not in values.shape
    ):  # so small, it may be any
        low, high = ends.T
        inside = [
            w for w in ways if ((low <= w[:, : len(ends)]) & (w[:, : len(ends)] <= high)).all()
        ]
        square = len(set(values.shape)) == 1
        if len(inside) + square > 1:
            raise InputError(
                f"{place} has shape {values.shape}, and can be read in several ways. {NAME_THEM}"
            )
        ways = inside or ([] if square else ways)
    return ways[0] if ways else None
