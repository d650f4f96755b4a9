"""Microstructures cut out of segmented images."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..physics.grids import Grid, Sides


class Crops:
    """Crops in the grid's proportions, placed at random and resampled to its cells.

    `crop` is their longest side.
    """

    def __init__(self, images: Sequence[np.ndarray], crop: int, grid: Grid | Sides) -> None:
        grid = grid if isinstance(grid, Grid) else Grid.of(grid)
        shares = np.divide(grid.lengths, max(grid.lengths))
        sides = np.maximum(np.rint(crop * shares), 1).astype(int)
        self.images = [image for image in images if (image.shape >= sides).all()]
        if not self.images:
            shape = max((image.shape for image in images), key=lambda each: min(each / shares))
            fits = int(min(shape / shares))
            cure = f"A media.crop of {fits} would do here" if fits >= 8 else "Give a larger image"
            cure += ", or change media.held_out."
            raise InputError(
                f"media.crop is {crop} pixels, but the training part or the held-out part of the "
                f"images is only {' x '.join(map(str, shape[::-1]))}. {cure}"
            )
        self._places = np.array([image.shape for image in self.images]) - sides + 1
        self._offsets = [
            ((np.arange(cells) + 0.5) * side / cells).astype(int)
            for side, cells in zip(sides, grid.shape, strict=True)
        ]
        self.side_by_side = sum(image.size for image in self.images) / sides.prod()

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        counts = self._places.prod(axis=1)
        which = rng.choice(len(counts), p=counts / counts.sum())
        corner = rng.integers(self._places[which])
        return self.images[which][np.ix_(*map(np.add, corner, self._offsets))]


def split_by_width(
    images: Sequence[np.ndarray], held_out: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The left part of each image for training, and the right part, which it never sees."""
    parts = [np.split(image, [round((1 - held_out) * image.shape[-1])], -1) for image in images]
    return [left for left, _ in parts], [right for _, right in parts]
