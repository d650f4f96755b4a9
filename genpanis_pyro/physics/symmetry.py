"""The eight symmetries of the square, numbered by bits: mirror x, mirror y, swap the axes."""

import numpy as np

SYMMETRIES = range(8)


def transform(fields: np.ndarray, symmetry: int) -> np.ndarray:
    """A view of `fields` (..., iy, ix), turned or mirrored. Symmetry 0 changes nothing."""
    if symmetry & 1:
        fields = fields[..., ::-1]
    if symmetry & 2:
        fields = fields[..., ::-1, :]
    return fields.swapaxes(-1, -2) if symmetry & 4 else fields


def symmetries_of(*fields: np.ndarray) -> list[int]:
    """Those that leave every field as it is."""
    return [
        symmetry
        for symmetry in SYMMETRIES
        if all(np.abs(transform(f, symmetry) - f).max() <= 1e-9 * np.abs(f).max() for f in fields)
    ]
