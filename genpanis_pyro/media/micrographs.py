"""Microstructures cut out of segmented images."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError


class Crops:
    """Square crops of side `crop`, placed at random and resampled to `resolution`."""

    def __init__(self, images: Sequence[np.ndarray], crop: int, resolution: int) -> None:
        self.images = [image for image in images if min(image.shape) >= crop]
        if not self.images:
            height, width = max((image.shape for image in images), key=min)
            fits = min(height, width)
            cure = f"A media.crop of {fits} would do here" if fits >= 8 else "Give a larger image"
            cure += ", or change media.held_out."
            raise InputError(
                f"media.crop is {crop} pixels, but the training part or the held-out part of the "
                f"images is only {width} x {height}. {cure}"
            )
        self.resolution = resolution
        self._places = np.array([image.shape for image in self.images]) - crop + 1
        self._offsets = ((np.arange(resolution) + 0.5) * crop / resolution).astype(int)

        self.side_by_side = sum(image.size for image in self.images) / crop**2

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        counts = self._places.prod(axis=1)
        which = rng.choice(len(counts), p=counts / counts.sum())
        row, column = rng.integers(self._places[which])
        return self.images[which][np.ix_(row + self._offsets, column + self._offsets)]


def split_by_width(
    images: Sequence[np.ndarray], held_out: float
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The left part of each image for training, and the right part, which it never sees."""
    parts = [np.hsplit(image, [round((1 - held_out) * image.shape[1])]) for image in images]
    return [left for left, _ in parts], [right for _, right in parts]
