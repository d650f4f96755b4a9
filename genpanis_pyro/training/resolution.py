"""Whether a model's pixels are fine enough for the images that it is to learn from.

A crop is resampled to the model's grid, where a crack or a wall that is thinner than a pixel breaks
up. Whether that matters depends on the coefficients, so it is put to the solver.
"""

import math
from collections.abc import Sequence

import numpy as np

from .. import limits
from ..errors import InputError
from ..kernels.multigrid.conductivity import conductivity
from ..media.micrographs import Crops
from ..physics.grids import Grid
from ..physics.problem import Problem

MOST_CHANGE = 1.3  # the factor by which resampling may change the conductivity
LONGEST_SIDE = {2: 512, 3: 64}  # by dimensions, in the images' pixels: of a piece that is solved
PIECES, STANDARD_ERRORS = 8, 2.0


def check_resolved(images: Sequence[np.ndarray], crop: int, problem: Problem) -> None:
    """Refuse images whose crops would conduct quite differently on the model's grid."""
    grid, dimensions = problem.grid, images[0].ndim
    pixel = crop * min(grid.spacing) / max(grid.lengths)  # the model's, in those of the images
    side = min(crop, LONGEST_SIDE[dimensions], max(min(image.shape) for image in images))
    if (cells := max(round(side / pixel), 2)) >= side:
        return
    # Both draw the same pieces from one seed.
    fine, coarse = (Crops(images, side, Grid.of((n,) * dimensions)) for n in (side, cells))
    diffusion = np.clip(problem.diffusion, 2 * max(problem.diffusion) / limits.MAX_CONTRAST, None)
    for axis in "xyz"[:dimensions]:
        found = [
            conductivity(crops.draw(np.random.default_rng(seed)), diffusion.tolist(), axis)
            for crops in (fine, coarse)
            for seed in range(PIECES)
        ]
        changes = np.log(found[PIECES:]) - np.log(found[:PIECES])
        chance = STANDARD_ERRORS * changes.std(ddof=1) / math.sqrt(PIECES)
        if abs(changes.mean()) > max(math.log(MOST_CHANGE), chance):
            raise InputError(
                f"The images are too fine for the model's grid. One of its pixels covers "
                f"{pixel:.3g} of theirs a side, so thin features are lost, and crops conduct "
                f"{math.exp(changes.mean()):.2g} times as well along {axis} as they should. Raise "
                f"physics.resolution, or lower media.crop: at {round(crop / pixel)}, nothing is "
                "lost."
            )
