"""Whether what is laid over a model has the model's proportions."""

import numpy as np

from ..errors import caution
from ..physics.grids import Grid, Shape

ASPECT_TOLERANCE = 0.02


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
            f"{what} is {width:.4g} by {height:.4g}, and was squashed into the model's square. If "
            "the sample is such a rectangle, its physics differs, and the answer is wrong. Use a "
            "square part of it, or train a model of its shape, with [physics] extent."
        )
