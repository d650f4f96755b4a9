"""Checks that what is laid over a model has the model's proportions.

u spreads otherwise in a rectangle than in a square, so nothing is ever stretched to fit.
"""

import warnings

import numpy as np

from ..errors import InputError, InputWarning
from ..physics.grids import Grid, Shape

ASPECT_TOLERANCE = 0.02
CORNER = 0.1  # of the side; places that all lie there may be in a larger unit than the extent
OWN_BOX = "train a model for its box, with [physics] extent"


def check_square(what: str, width: float, height: float, pixel: float = 0.0) -> None:
    """Refuse an oblong sample for a model of a square.

    The sides may differ by a `pixel`, as those of a crop by hand do.
    """
    if abs(width - height) > max(pixel, ASPECT_TOLERANCE * max(width, height)):
        raise InputError(
            f"{what} is {width:.4g} by {height:.4g}, but the model is of a square, and u spreads "
            f"otherwise in a rectangle. Use a square part of the sample, or {OWN_BOX}."
        )


def check_proportions(
    what: str, shape: Shape, grid: Grid, cure: str = "", cell: tuple[float, ...] = ()
) -> None:
    """Refuse an array that has neither the model's cells nor, as cubes, its proportions.

    `cure` is a sentence on how to state that its cells are no cubes. `cell` has their sides,
    where a file states them, and then the array's real lengths alone count.
    """
    lengths = np.multiply(shape, cell or 1)
    sizes = np.divide(grid.lengths, lengths)
    slack = ASPECT_TOLERANCE + 1 / min(shape)
    if (cell or shape not in (grid.shape, grid.nodes)) and np.ptp(sizes) > slack * sizes.max():
        own, sides = (
            " by ".join(f"{s:.4g}" for s in each[::-1]) for each in (lengths, grid.lengths)
        )
        kind = "square" if grid.lengths == (grid.lengths[0],) * 2 else "box"
        raise InputError(
            f"{what} is {own}, which are not the proportions of the model's {kind}, {sides}. "
            f"Check the order of its axes, use a part that fits, or {OWN_BOX}. {cure}".strip()
        )


def warn_if_cornered(what: str, places: np.ndarray) -> None:
    """Point out places, as rows of shares of the sides, that leave nearly all of the model unseen.

    Sensors may truly lie so, and no unit that was stated contradicts them, so they are used.
    """
    if len(places) and places.max() <= CORNER and np.ptp(places, axis=0).any():
        warnings.warn(
            f"{what} all lie in one corner of the model, and say little about the rest of it. If "
            "they should not, give them in the units of the extent.",
            InputWarning,
            stacklevel=2,
        )
