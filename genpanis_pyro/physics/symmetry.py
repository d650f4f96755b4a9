"""Symmetries of a box, numbered by bits: mirror x, mirror y, swap x and y, mirror z."""

import numpy as np

from .grids import Grid

MIRRORS, SWAP = {1: -1, 2: -2, 8: -3}, 4


def all_symmetries(dimensions: int) -> range:
    return range(2 ** (dimensions + 1))


def transform(fields: np.ndarray, symmetry: int) -> np.ndarray:
    """A view of `fields` (..., iy, ix), turned or mirrored. Symmetry 0 changes nothing."""
    fields = np.flip(fields, tuple(axis for bit, axis in MIRRORS.items() if symmetry & bit))
    return fields.swapaxes(-1, -2) if symmetry & SWAP else fields


def symmetries_of(grid: Grid, *fields: np.ndarray) -> list[int]:
    """Those of the grid that leave every field as it is."""
    square = grid.shape[-1] == grid.shape[-2] and np.isclose(grid.lengths[-1] / grid.lengths[-2], 1)
    return [
        symmetry
        for symmetry in all_symmetries(grid.dimensions)
        if square or not symmetry & SWAP
        if all(np.abs(transform(f, symmetry) - f).max() <= 1e-9 * np.abs(f).max() for f in fields)
    ]
