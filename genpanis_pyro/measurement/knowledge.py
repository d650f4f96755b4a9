"""What may be known of x besides the readings.

Each piece is a function from z, (..., latent), to standardised residuals, (..., k). The model adds
the factor -|residuals|^2 / 2.
"""

from collections.abc import Callable
from numbers import Real

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import softplus

from ..errors import InputError
from ..parts.microstructure import phase_probabilities, with_phase_zero
from ..parts.parts import Parts
from ..physics.grids import Sides, along_axes, averaging, shape_of, sides_of
from ..physics.problem import Problem
from ..recipe import coarse_shape

Knowledge = Callable[[Tensor], Tensor]

MOST_KNOWN_PIXELS = 1024
FRACTION_GRID = {2: 32, 3: 16}  # by dimensions
SOFTENING_DRAWS = 128


def area_shares(problem: Problem, side: Sides) -> Tensor:
    """Of the domain, in each cell of another grid."""
    blocks = along_axes(list(map(averaging, problem.grid.shape, shape_of(side))), problem.cover)
    return torch.from_numpy(blocks / blocks.sum()).float()


class Fraction:
    """The share of phase 1, as a smooth function of z."""

    def __init__(self, parts: Parts) -> None:
        grid = self.grid = parts.problem.grid
        side = sides_of(coarse_shape(FRACTION_GRID[grid.dimensions], grid))
        self.log_odds = parts.microstructure.frozen(side)
        self.area = area_shares(parts.problem, side)
        # Softened so that an interface spans about a block.
        z = np.random.default_rng(0).standard_normal((SOFTENING_DRAWS, parts.latents), "f4")
        step = self.log_odds(torch.from_numpy(z)).diff(dim=-1).square().mean().sqrt().item()
        self.softening = min(1.0, 4 / (step + 1e-9))

    def __call__(self, z: Tensor) -> Tensor:
        shares = phase_probabilities(self.softening * self.log_odds(z), self.grid.dimensions)
        return (shares.select(-1 - self.grid.dimensions, 1) * self.area).sum(self.grid.axes)


class VolumeFraction:
    """The share of phase 1 is `share`, give or take `tolerance`."""

    def __init__(self, parts: Parts, share: float, tolerance: float = 0.004) -> None:
        if not (isinstance(share, float | Real) and 0 < float(share) < 1):
            raise InputError(f"The volume fraction is {share!r}. Give a share between 0 and 1.")
        self.fraction, self.share, self.tolerance = Fraction(parts), float(share), tolerance

    def __call__(self, z: Tensor) -> Tensor:
        return (self.fraction(z)[..., None] - self.share) / self.tolerance


class KnownPixels:
    """`known` holds each pixel's phase, or negative where that is unknown.

    The factor is the decoder's own probability of those pixels. Of a large region, its outline
    and a sample of its inside are enough.
    """

    def __init__(self, parts: Parts, known: np.ndarray) -> None:
        around = {"footprint": ndimage.generate_binary_structure(known.ndim, 1), "cval": -1}
        low, high = (
            extreme(known, mode="constant", **around)
            for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
        )
        inside = low == high
        lattice = np.zeros_like(inside)
        lattice[(slice(None, None, 4),) * known.ndim] = True
        chosen = np.flatnonzero((known >= 0) & (lattice | ~inside))
        chosen = chosen[:: -(-len(chosen) // MOST_KNOWN_PIXELS)]
        self.log_odds = parts.microstructure.at_pixels(torch.from_numpy(chosen))
        phase = torch.from_numpy(known.ravel()[chosen]).long()
        self.is_known = torch.eye(parts.problem.phases, dtype=torch.float32)[phase].T

    def __call__(self, z: Tensor) -> Tensor:
        log_odds, known = self.log_odds(z), self.is_known
        if len(known) == 2:  # the same, in far fewer operations
            against = log_odds.flatten(-3) * (known[0] - known[1])
        else:
            logits = with_phase_zero(log_odds).squeeze(-1)
            against = (logits - 1e9 * known).logsumexp(-2) - (logits * known).sum(-2)
        return (2 * softplus(against) + 1e-12).sqrt()
