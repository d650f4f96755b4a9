"""From coordinates in a user's units to the unit square."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, caution
from ...measurement.proportions import caution_if_oblong
from ...physics.grids import EDGE_TOLERANCE
from ..text import quoted
from .records import Table

UNIT_SQUARE = np.array([[0.0, 1.0], [0.0, 1.0]])
CORNER = 0.1  # of the side; places that all lie there may be in a larger unit than the extent


def extent_bounds(extent: Sequence[float] | None) -> np.ndarray | None:
    """The extent as [[xmin, xmax], [ymin, ymax]]."""
    if extent is None:
        return None
    try:
        values = np.array(extent, dtype=float)
        bounds = np.c_[[0, 0], values] if values.shape == (2,) else values.reshape(2, 2)
        if np.isfinite(bounds).all() and (bounds[:, 0] < bounds[:, 1]).all():
            return bounds
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The extent cannot be {quoted(extent)}. Give a positive width and height, or xmin, "
        "xmax, ymin, ymax with each minimum below its maximum."
    )


def unit_positions(table: Table, bounds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    x, y = unit_coordinate(table, "x", bounds), unit_coordinate(table, "y", bounds)
    if bounds is not None:
        caution_if_oblong("The extent", *np.ptp(bounds, axis=1))
    if max(x.max(), y.max()) <= CORNER and np.ptp(x) + np.ptp(y) > 0:
        caution(
            f"{table.origin}s {table.rows[0]} to {table.rows[-1]} all lie in one corner of the "
            "square. If their units are not the extent's, correct --extent."
        )
    return x, y


def unit_coordinate(table: Table, name: str, bounds: np.ndarray | None) -> np.ndarray:
    low, high = (UNIT_SQUARE if bounds is None else bounds)["xy".index(name)]
    values, slack = table.columns[name], EDGE_TOLERANCE * (high - low)
    if (outside := (values < low - slack) | (values > high + slack)).any():
        first, cure = int(outside.argmax()), "Correct it, or widen --extent."
        if bounds is None:
            cure = "Sensors must lie in the unit square; for other units, give --extent."
        raise InputError(
            f"{table.place(first)}: {name} = {values[first]:.10g} is outside {low:.10g} to "
            f"{high:.10g}. {cure}"
        )
    return np.clip((values - low) / (high - low), 0, 1)
