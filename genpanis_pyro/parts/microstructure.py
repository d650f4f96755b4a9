"""p(x | z): one discrete phase per pixel."""

from collections.abc import Callable
from functools import partial

import pyro.distributions as dist
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ..physics.grids import Sides, along_axes, averaging, shape_of
from ..physics.stencil import constant

Field = Callable[[Tensor], Tensor]  # from z to log-odds, (..., phase - 1, cells)


class PixelDecoder(nn.Module):
    """p(x | z). Subclass it and write `log_odds`.

    Given z, pixels are independent: Bernoulli for two phases, and categorical for more. In a
    volume, every field has the axis iz before iy.
    """

    dimensions = 2  # `Parts` sets it

    def log_odds(self, z: Tensor) -> Tensor:
        """Of each other phase against phase 0: from (..., latent) to (..., phase - 1, iy, ix)."""
        raise NotImplementedError

    def probabilities(self, z: Tensor) -> Tensor:
        """(..., phase, iy, ix)"""
        return phase_probabilities(self.log_odds(z), self.dimensions)

    def forward(self, z: Tensor) -> dist.TorchDistribution:
        log_odds, axis = self.log_odds(z), -1 - self.dimensions
        if log_odds.shape[axis] == 1:
            return dist.Bernoulli(logits=log_odds.squeeze(axis)).to_event(self.dimensions)
        logits = with_phase_zero(log_odds, self.dimensions).movedim(axis, -1)
        return dist.Categorical(logits=logits).to_event(self.dimensions)

    def on_grid(self, side: Sides) -> Field:
        """The log-odds averaged over the cells of another grid. One number is a square."""

        def averaged(z: Tensor) -> Tensor:
            fine = self.log_odds(z)
            pairs = zip(fine.shape[-self.dimensions :], shape_of(side), strict=True)
            return along_axes([constant(averaging(*pair), fine) for pair in pairs], fine)

        return averaged

    def frozen(self, side: Sides) -> Field:
        """`on_grid` at the present weights. A subclass may return something faster."""
        return self.on_grid(side)

    def at_pixels(self, flat: Tensor) -> Field:
        """The log-odds of some pixels, as one column: (..., phase - 1, pixel, 1)."""
        return lambda z: self.log_odds(z).flatten(-self.dimensions)[..., flat, None]


class LogisticPCA(PixelDecoder):
    """The log-odds are `W z + b`. Newton steps and the compiled closure rely on that form."""

    def __init__(self, latents: int, phases: int, resolution: Sides) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(phases - 1, *shape_of(resolution), latents))
        self.bias = nn.Parameter(torch.zeros(phases - 1, *shape_of(resolution)))

    def log_odds(self, z: Tensor) -> Tensor:
        return affine_field(self.weight, self.bias, z)

    def pooled(self, side: Sides) -> tuple[Tensor, Tensor]:
        """W and b of `on_grid`."""
        ny, nx = shape_of(side)
        weight, bias = (regridded(regridded(t, 1, ny), 2, nx) for t in (self.weight, self.bias))
        return weight, bias

    def on_grid(self, side: Sides) -> Field:
        return partial(affine_field, *self.pooled(side))

    def at_pixels(self, flat: Tensor) -> Field:
        rows = self.weight.flatten(1, 2)[:, flat, None], self.bias.flatten(1)[:, flat, None]
        return partial(affine_field, *rows)


def regridded(values: Tensor, axis: int, side: int) -> Tensor:
    """Averaged over `side` cells along that axis."""
    if values.shape[axis] % side == 0:
        return values.unflatten(axis, (side, -1)).mean(axis + 1)
    matrix = constant(averaging(values.shape[axis], side).T, values)
    return (values.movedim(axis, -1) @ matrix).movedim(-1, axis)


def decoder_of(weight: Tensor, bias: Tensor) -> LogisticPCA:
    decoder = LogisticPCA(weight.shape[-1], len(bias) + 1, bias.shape[1:])
    decoder.weight.data, decoder.bias.data = weight.contiguous(), bias
    return decoder


def affine_field(weight: Tensor, bias: Tensor, z: Tensor) -> Tensor:
    flat = nn.functional.linear(z, weight.flatten(0, -2).to(z), bias.flatten().to(z))
    return flat.unflatten(-1, bias.shape)


def with_phase_zero(log_odds: Tensor, dimensions: int = 2) -> Tensor:
    return pad(log_odds, (0, 0) * dimensions + (1, 0))


def phase_probabilities(log_odds: Tensor, dimensions: int = 2) -> Tensor:
    axis = -1 - dimensions
    if log_odds.shape[axis] == 1:  # the same as the softmax, and several times quicker
        second = log_odds.sigmoid()
        return torch.cat([1 - second, second], axis)
    return with_phase_zero(log_odds, dimensions).softmax(axis)
