"""Borehole logs: the phase along a hole, which runs along y in a plane and along z in a volume."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...measurement.proportions import warn_if_cornered
from ...measurement.seen_phases import SeenPhases
from ...physics.grids import EDGE_TOLERANCE, Grid
from .columns import read_columns
from .conversions import Agreed
from .extents import Bounds, ends_of, unit_coordinate
from .records import Table

ROUNDING = 1e-3  # of a cell, by which a rounded depth may reach into the next cell or stretch


def read_log(
    source: Any, grid: Grid, bounds: Bounds, phases: int, agreed: Agreed | None = None
) -> SeenPhases:
    """The phases that a table of holes shows in the cells of `grid`.

    Every stretch counts by its length, however thin it is. A hole may end outside the box.
    Lengths are taken to the unit that the readings have `agreed` on.
    """
    *across, along = tuple(grid.names)
    optional = ("y",) if along == "y" else ()
    table = read_columns(
        source, "The log", (*across, "bottom", "top", "phase"), optional, {}, agreed
    )
    _check_rows(table, along, phases)
    low, high = ends_of(bounds)[-1]
    bottom, top = ((table.columns[name] - low) / (high - low) for name in ("bottom", "top"))
    shares = np.column_stack([unit_coordinate(table, name, bounds) for name in across])
    warn_if_cornered("The log's stretches", np.r_[np.c_[shares, bottom], np.c_[shares, top]])
    counts, phase = np.array(grid.shape[:0:-1]), table.columns["phase"].astype(int)
    columns = np.minimum((shares * counts + EDGE_TOLERANCE).astype(int), counts - 1)

    height = grid.shape[0]
    cover, faces = np.zeros((phases, *grid.shape)), np.arange(height + 1)
    for row, column in enumerate(columns):
        common = height * (np.minimum(top, top[row]) - np.maximum(bottom, bottom[row]))
        if ((shares == shares[row]).all(1) & (phase != phase[row]) & (common > ROUNDING)).any():
            raise InputError(
                f"{table.place(row)}: another row gives another phase to a part of this stretch. "
                "Remove the overlap."
            )
        within = np.diff(faces.clip(height * bottom[row], height * top[row]))
        within[within < ROUNDING * within.max()] = 0
        cover[phase[row], :, *column[::-1]] += within
    if not cover.any():
        raise InputError(
            f"{table.place(0)}: no stretch lies between {along} = {low:.10g} and {high:.10g}. "
            f"Give bottom and top as values of {along}, in the units of the extent."
        )
    return SeenPhases(cover)


def _check_rows(table: Table, along: str, phases: int) -> None:
    columns = table.columns
    y = columns["y"] if along == "y" and "y" in columns else np.zeros(1)
    faults = {
        "the log has holes at several y, but this model is a plane, in which a hole runs along y. "
        "Give those of one plane, as x,bottom,top,phase": y != y[0],
        f"bottom must be below top, since both are values of {along} and not depths": (
            columns["bottom"] >= columns["top"]
        ),
        f"phase must be a whole number from 0 to {phases - 1}": (
            ~np.isin(columns["phase"], range(phases))
        ),
    }
    for fault, rows in faults.items():
        table.refuse(rows, f"{fault}.")
