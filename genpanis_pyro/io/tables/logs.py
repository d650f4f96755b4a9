"""Borehole logs: the phase along a hole, which runs along y in a plane and along z in a volume."""

from typing import Any

import numpy as np

from ...errors import InputError, caution
from ...measurement.proportions import warn_if_cornered
from ...physics.grids import EDGE_TOLERANCE, Grid
from .extents import Bounds, unit_coordinate
from .surveys import read_columns


def read_log(source: Any, grid: Grid, bounds: Bounds, phases: int) -> np.ndarray:
    """Each cell's phase, or -1. A cell takes that of the stretch which holds its centre."""
    *across, along = tuple(grid.names)
    table = read_columns(
        source, "The log", (*across, "bottom", "top", "phase"), ("y",) * (along == "y"), {}
    )
    if along == "y" and np.ptp(table.columns.get("y", 0)):
        raise InputError(
            f"{table.place(0)}: the log has holes at several y, but this model is a plane, in "
            "which a hole runs along y. Give those of one plane, as x,bottom,top,phase."
        )
    bottom, top = (unit_coordinate(table, name, bounds, along) for name in ("bottom", "top"))
    phase = table.columns["phase"]
    faults = {
        f"bottom must be below top, since both are values of {along} and not depths": bottom >= top,
        f"phase must be a whole number from 0 to {phases - 1}": ~np.isin(phase, range(phases)),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{table.place(int(rows.argmax()))}: {fault}.")
    shares = [unit_coordinate(table, name, bounds) for name in across]
    corners = np.r_[np.column_stack([*shares, bottom]), np.column_stack([*shares, top])]
    warn_if_cornered("The log's stretches", corners)
    holes = [
        np.minimum((share * cells + EDGE_TOLERANCE).astype(int), cells - 1)
        for share, cells in zip(shares, grid.shape[::-1], strict=False)
    ]
    known, centres = np.full(grid.shape, -1), (np.arange(grid.shape[0]) + 0.5) / grid.shape[0]
    thin = []
    for row, hole in enumerate(zip(*holes[::-1], strict=True)):
        column, within = known[:, *hole], (bottom[row] <= centres) & (centres < top[row])
        if not np.isin(column[within], (-1, phase[row])).all():
            raise InputError(
                f"{table.place(row)}: an earlier row gives another phase to one of these cells. "
                "Remove the overlap; of two holes that share a cell, keep one."
            )
        column[within] = phase[row]
        thin += [] if within.any() else [(row, hole)]
    if (known < 0).all():
        raise InputError(f"{table.place(0)}: no stretch holds a cell's centre. Check the units.")
    middles = ((bottom + top) / 2 * grid.shape[0]).astype(int)
    if lost := [row for row, hole in thin if known[middles[row], *hole] != phase[row]]:
        caution(f"{table.place(lost[0])}: this stretch is thinner than a cell, and was left out.")
    return known
