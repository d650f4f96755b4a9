"""Log-odds that are linear in z, written as products of a few functions along each axis."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from ..kernels.algebra import BLOCK
from ..physics.grids import Sides, shape_of
from .fitted_field import FittedField
from .microstructure import LogisticPCA, PixelDecoder, decoder_of, regridded

# What the products may leave out: mostly the optimiser's noise.
LARGEST_SHIFT = 0.02  # of an interface at the worst place, in cells
LARGEST_LOSS = 0.1  # of any one latent's weights, since a prior may make much of a small one


class LinearForm(NamedTuple):
    pixels: PixelDecoder  # the same function in torch
    weight: np.ndarray | sparse.csr_array  # z to the products' coefficients, or else to the cells
    lines: list[np.ndarray]  # for each axis, (cell, function); or none
    bias: np.ndarray  # (phase - 1, cells)


@torch.no_grad()
def linear_form(pixels: PixelDecoder, side: Sides) -> LinearForm | None:
    """On a grid of `side`. None for a decoder that is not known to be linear."""
    if isinstance(pixels, LogisticPCA):
        pixels, line = smoothed(pixels, side)
        weight, bias = pixels.pooled(side)
        if line is not None:
            weight = (line.T @ weight.movedim(-1, 1) @ line).movedim(1, -1)
        matrix, lines = weight.flatten(0, 2).numpy(force=True), [] if line is None else [line] * 2
    elif type(pixels) is FittedField and len(pixels.offsets) == 1:
        shape = shape_of(side)
        lines = [regridded(each[0], 0, n) for each, n in zip(pixels.lines, shape, strict=True)]
        matrix, bias = pixels.coefficient_matrix(), pixels.offsets.expand(1, *shape)
    else:
        return None
    arrays = [each.numpy(force=True) for each in lines]
    return LinearForm(pixels, matrix, arrays, bias.numpy(force=True))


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
