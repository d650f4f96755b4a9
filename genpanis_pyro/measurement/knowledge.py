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
from ..physics.problem import Problem

Knowledge = Callable[[Tensor], Tensor]

MOST_KNOWN_PIXELS = 1024
FRACTION_GRID, SOFTENING_DRAWS = 32, 128


def area_shares(problem: Problem, side: int) -> Tensor:
    """Of the domain, in each block of a `side` x `side` grid."""
    blocks = problem.cover.reshape(side, problem.resolution // side, side, -1).sum((1, 3))
    return torch.from_numpy(blocks / blocks.sum()).float()


class VolumeFraction:
    """The share of phase 1 is `share`, give or take `tolerance`."""

    def __init__(self, parts: Parts, share: float, tolerance: float = 0.004) -> None:
        if not (isinstance(share, float | Real) and 0 < float(share) < 1):
            raise InputError(f"The volume fraction is {share!r}. Give a share between 0 and 1.")
        resolution = parts.problem.resolution
        side = min(
            n for n in range(min(FRACTION_GRID, resolution), resolution + 1) if resolution % n == 0
        )
        self.log_odds, self.area = (
            parts.microstructure.on_grid(side),
            area_shares(parts.problem, side),
        )
        # Softened so that an interface spans about a block, and the share varies smoothly with z.
        z = np.random.default_rng(0).standard_normal((SOFTENING_DRAWS, parts.latents), "f4")
        step = self.log_odds(torch.from_numpy(z)).diff(dim=-1).square().mean().sqrt().item()
        self.softening = min(1.0, 4 / (step + 1e-9))
        self.share, self.tolerance = float(share), tolerance

    def __call__(self, z: Tensor) -> Tensor:
        shares = phase_probabilities(self.softening * self.log_odds(z))[..., 1, :, :]
        return ((shares * self.area).sum((-2, -1))[..., None] - self.share) / self.tolerance


class KnownPixels:
    """`known[iy, ix]` is a pixel's phase, or negative where that is unknown.

    The factor is the decoder's own probability of those pixels. Of a large region, its outline
    and a sample of its inside are enough.
    """

    def __init__(self, parts: Parts, known: np.ndarray) -> None:
        padded = np.pad(known, 1, constant_values=-1)
        neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        inside = np.all([neighbour == known for neighbour in neighbours], axis=0)
        lattice = np.zeros_like(inside)
        lattice[::4, ::4] = True
        chosen = np.flatnonzero((known >= 0) & (lattice | ~inside))
        chosen = chosen[:: -(-len(chosen) // MOST_KNOWN_PIXELS)]
        self.log_odds = parts.microstructure.at_pixels(torch.from_numpy(chosen))
        phase = torch.from_numpy(known.ravel()[chosen]).long()
        self.is_known = torch.eye(parts.problem.phases, dtype=torch.float32)[phase].T

    def __call__(self, z: Tensor) -> Tensor:
        logits = with_phase_zero(self.log_odds(z)).squeeze(-1)
        against = (logits - 1e9 * self.is_known).logsumexp(-2) - (logits * self.is_known).sum(-2)
        return (2 * softplus(against) + 1e-12).sqrt()
