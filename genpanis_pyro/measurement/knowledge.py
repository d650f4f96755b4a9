"""What may be known of x besides the readings.

Each piece is a function from z, (..., latent), to standardised residuals, (..., k). The model adds
the factor -|residuals|^2 / 2.
"""

from collections.abc import Callable
from numbers import Real

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from ..errors import InputError
from ..parts.microstructure import phase_probabilities, with_phase_zero
from ..parts.parts import Parts
from ..physics.grids import Sides, along_axes, averaging, shape_of, sides_of
from ..physics.problem import Problem
from ..recipe import coarse_shape
from .seen_phases import SeenPhases

Knowledge = Callable[[Tensor], Tensor]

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
    """The phases that were seen in some cells of the model, as along a borehole.

    The factor is the decoder's own probability of them. A cell that shows two phases, as where a
    layer is thinner than it, asks for each by its share.
    """

    def __init__(self, parts: Parts, seen: SeenPhases) -> None:
        weights = seen.weights.reshape(len(seen.weights), -1)
        phase, cell = weights.nonzero()  # one term for each phase that is seen in a cell
        self.log_odds = parts.microstructure.at_pixels(torch.from_numpy(cell))
        self.is_seen = torch.eye(len(weights), dtype=torch.float32)[phase].T
        self.weights = torch.from_numpy(weights[phase, cell]).float()

    def __call__(self, z: Tensor) -> Tensor:
        log_odds, seen = self.log_odds(z), self.is_seen
        if len(seen) == 2:  # the same, in far fewer operations
            against = log_odds.flatten(-3) * (seen[0] - seen[1])
        else:
            logits = with_phase_zero(log_odds).squeeze(-1)
            against = (logits - 1e9 * seen).logsumexp(-2) - (logits * seen).sum(-2)
        return (2 * self.weights * softplus(against) + 1e-12).sqrt()
