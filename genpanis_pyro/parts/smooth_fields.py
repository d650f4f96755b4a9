"""The few functions of x, and the same of y, whose products span a smooth pixel decoder."""

import torch
from torch import Tensor

from ..kernels.algebra import BLOCK
from ..physics.grids import Sides
from .microstructure import LogisticPCA, decoder_of

# What the products may leave out: mostly the optimiser's noise.
LARGEST_SHIFT = 0.02  # of an interface at the worst place, in cells
LARGEST_LOSS = 0.1  # of any one latent's weights, since a prior may make much of a small one


@torch.no_grad()
def smoothed(pixels: LogisticPCA, side: Sides) -> tuple[LogisticPCA, Tensor | None]:
    """The decoder on a grid of `side`, within the products of the fewest orthonormal lines that
    span it, and those lines, (cell, line). Where that saves no work: itself, and None."""
    weight, bias = pixels.pooled(side)
    if not isinstance(side, int) or side % BLOCK or not weight.isfinite().all():
        return pixels, None
    fields = weight.movedim(-1, 1).cpu().double()
    gram = sum(f.flatten(0, 2).T @ f.flatten(0, 2) for f in (fields, fields.mT))
    vectors = torch.linalg.eigh(gram).eigenvectors.flip(1)
    slope = fields.diff(dim=-1).norm(dim=1).mean()
    for count in range(BLOCK, side // 2 + 1, BLOCK):
        lines = vectors[:, :count]
        kept = lines @ (lines.T @ fields @ lines) @ lines.T
        lost, whole = ((f * f).sum((0, 2, 3)).sqrt() for f in (fields - kept, fields))
        shift = (fields - kept).norm(dim=1).max()
        if shift <= LARGEST_SHIFT * slope and (lost <= LARGEST_LOSS * whole).all():
            smooth = decoder_of(kept.movedim(1, -1).to(weight), bias).requires_grad_(False)
            return smooth, lines.to(weight)
    return pixels, None
