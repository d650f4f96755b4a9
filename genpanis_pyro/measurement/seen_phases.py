"""Where the phase has been seen, as in a borehole or on a mask, on the cells of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..physics.grids import Shape, along_axes, averaging

LEAST_PIECE = 10  # cells. A smaller hole or region may be missed by an interface's rounding alone


@dataclass(frozen=True, eq=False)
class SeenPhases:
    """`cover`, (phase, cells), is the part of each cell in which each phase was seen."""

    cover: np.ndarray

    @classmethod
    def of_masks(cls, masks: list[np.ndarray], shape: Shape) -> "SeenPhases":
        """From a mask for each phase, at any size. No pixel of theirs is lost."""
        cover = [
            along_axes([each.astype("f4") for each in map(averaging, mask.shape, shape)], mask)
            for mask in masks
        ]
        return cls(np.stack(cover))

    def __bool__(self) -> bool:
        return bool(self.cover.any())

    @cached_property
    def weights(self) -> np.ndarray:
        """How much each phase counts in each cell. Their sum is 1 at most.

        A line that is thinner than a cell counts in full, since it is all that was seen there.
        The fringe of a wider region counts by the part of the cell that it covers.
        """
        seen = self.cover.sum(0)
        fullest = ndimage.maximum_filter(seen.clip(max=1), 3)
        return self.cover / np.maximum(np.maximum(seen, fullest), 1e-30)

    @cached_property
    def likeliest(self) -> np.ndarray:
        """The commonest phase of each cell that counts as seen, and -1 in the others."""
        return np.where(self.weights.sum(0) >= 0.5, self.weights.argmax(0), -1)

    @cached_property
    def certain(self) -> np.ndarray:
        """The same, for the cells that show one phase alone."""
        return np.where(np.count_nonzero(self.cover, axis=0) == 1, self.likeliest, -1)

    def agreement(self, media: np.ndarray) -> float:
        """The share of the certain cells that `media` follow, in the piece where that is least.

        A piece is one hole or region. Small ones are judged together, with the whole.
        """
        known = self.certain >= 0
        if not known.any():
            return 1.0
        followed = (media[:, known] == self.certain[known]).mean(0)
        piece = ndimage.label(self.likeliest >= 0, np.ones((3,) * known.ndim))[0][known]
        sizes, sums = np.bincount(piece), np.bincount(piece, followed)
        large = sizes >= LEAST_PIECE
        return float(np.min(sums[large] / sizes[large], initial=followed.mean()))
