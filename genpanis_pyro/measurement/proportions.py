"""Whether what is laid over a model has the model's proportions."""

import numpy as np

from ..errors import caution
from ..physics.grids import Grid, Shape

ASPECT_TOLERANCE = 0.02
CORNER = 0.1  # of the side; places that all lie there may be in a larger unit than the extent
SQUASHED = "was squashed into the model's square"


def caution_if_cornered(what: str, places: np.ndarray, box: tuple[float, ...] | None) -> None:
    """`places` are rows of shares of the sides."""
    if len(places) and places.max() <= CORNER and np.ptp(places, axis=0).any():
        where = "square. If their units are not the extent's, correct --extent"
        if box:
            where = f"box. Check that they are in the units of its extent, {list(box)}"
        caution(f"{what} all lie in one corner of the {where}.")


def caution_if_stretched(what: str, shape: Shape, grid: Grid) -> None:
    """For an array that has neither the model's cells nor, as cubes, its proportions."""
    sizes = np.divide(grid.lengths, shape)
    slack = ASPECT_TOLERANCE + 1 / min(shape)
    if shape not in (grid.shape, grid.nodes) and np.ptp(sizes) > slack * sizes.max():
        caution(
            f"{what} has {Grid.of(shape)}, and was stretched over the model's "
            f"{' x '.join(f'{side:.4g}' for side in grid.lengths[::-1])}. Unless its pixels have "
            "that shape, the answer is wrong. Check the order of its axes, or crop it."
        )


def caution_if_oblong(what: str, width: float, height: float, pixel: float = 0.0) -> None:
    """The sides may differ by a `pixel`, as those of a crop by hand do."""
    if abs(width - height) > max(pixel, ASPECT_TOLERANCE * max(width, height)):
        caution(
            f"{what} is {width:.4g} by {height:.4g}, and {SQUASHED}. If "
            "the sample is such a rectangle, its physics differs, and the answer is wrong. Use a "
            "square part of it, or train a model of its shape, with [physics] extent."
        )
