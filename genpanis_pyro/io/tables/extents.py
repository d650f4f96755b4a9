"""From coordinates in a user's units to shares of the model's sides."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...measurement.proportions import warn_if_cornered
from ...physics.grids import EDGE_TOLERANCE, Grid
from ..text import quoted
from .records import Table

Extent = Sequence[float] | Grid | None
Bounds = np.ndarray | Grid | None  # a rectangle that stands for the unit square, or a model's box

UNIT_SQUARE = np.array([[0.0, 1.0], [0.0, 1.0]])


def as_bounds(extent: Extent) -> Bounds:
    """Check a user's extent, or pass a model's box on. Six numbers can only be a volume's box."""
    if isinstance(extent, Grid):
        return extent
    bounds = extent_bounds(extent, axes=3 if np.array(extent, object).size == 6 else 2)
    if bounds is None or len(bounds) == 2:
        return bounds
    return Grid.of((1, 1, 1), bounds.ravel().tolist())


def ends_of(bounds: Bounds) -> np.ndarray:
    """The least and the most of x, y and any z."""
    return bounds.bounds if isinstance(bounds, Grid) else UNIT_SQUARE if bounds is None else bounds


def axis_columns(bounds: Bounds) -> tuple[str, ...]:
    """The names of the columns that give a place within these bounds."""
    return tuple("xyz"[: len(ends_of(bounds))])


def extent_bounds(extent: Sequence[float] | None, axes: int = 2) -> np.ndarray | None:
    """The extent as [[xmin, xmax], [ymin, ymax], ...]."""
    if extent is None:
        return None
    with suppress(TypeError, ValueError):
        values = np.array(extent, dtype=float)
        bounds = np.c_[[0, 0], values] if values.shape == (2,) else values.reshape(axes, 2)
        if np.isfinite(bounds).all() and (bounds[:, 0] < bounds[:, 1]).all():
            return bounds
    raise InputError(
        f"The extent cannot be {quoted(extent)}. Give a positive width and height, or xmin, "
        "xmax, ymin, ymax with each minimum below its maximum."
    )


def unit_positions(table: Table, bounds: Bounds) -> np.ndarray:
    """A table's places, as rows of shares of the sides."""
    places = np.column_stack(
        [unit_coordinate(table, name, bounds) for name in axis_columns(bounds)]
    )
    rows = f"{table.origin}s {table.rows[0]} to {table.rows[-1]}"
    warn_if_cornered(rows, places)
    return places


def unit_coordinate(table: Table, name: str, bounds: Bounds) -> np.ndarray:
    """The column `name`, as shares of the side along that axis."""
    low, high = ends_of(bounds)["xyz".index(name)]
    values, slack = table.columns[name], EDGE_TOLERANCE * (high - low)
    if (outside := (values < low - slack) | (values > high + slack)).any():
        first, cure = int(outside.argmax()), "Correct it, or widen --extent."
        if bounds is None:
            cure = "Sensors must lie in the unit square; for other units, give --extent."
        elif isinstance(bounds, Grid):
            cure = "It must lie in the model's box, in the units of the recipe's extent."
        raise InputError(
            f"{table.place(first)}: {name} = {values[first]:.10g} is outside {low:.10g} to "
            f"{high:.10g}. {cure}"
        )
    return np.clip((values - low) / (high - low), 0, 1)
