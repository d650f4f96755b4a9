"""p(x | z): one discrete phase per pixel."""

from collections.abc import Callable
from functools import partial

import pyro.distributions as dist
import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool2d, pad

Field = Callable[[Tensor], Tensor]  # from z to log-odds, (..., phase - 1, rows, columns)


class PixelDecoder(nn.Module):
    """p(x | z). Subclass it and write `log_odds`.

    Given z, pixels are independent: Bernoulli for two phases, and categorical for more.
    """

    def log_odds(self, z: Tensor) -> Tensor:
        """Of each other phase against phase 0: from (..., latent) to (..., phase - 1, iy, ix)."""
        raise NotImplementedError

    def probabilities(self, z: Tensor) -> Tensor:
        """(..., phase, iy, ix)"""
        return phase_probabilities(self.log_odds(z))

    def forward(self, z: Tensor) -> dist.TorchDistribution:
        log_odds = self.log_odds(z)
        if log_odds.shape[-3] == 1:
            return dist.Bernoulli(logits=log_odds.squeeze(-3)).to_event(2)
        return dist.Categorical(logits=with_phase_zero(log_odds).movedim(-3, -1)).to_event(2)

    def on_grid(self, side: int) -> Field:
        """The log-odds averaged over blocks, or repeated, to `side` x `side`."""

        def averaged(z: Tensor) -> Tensor:
            fine = self.log_odds(z)
            coarse = adaptive_avg_pool2d(fine.reshape(-1, *fine.shape[-3:]), side)
            return coarse.reshape(*fine.shape[:-2], side, side)

        return averaged

    def frozen(self, side: int) -> Field:
        """`on_grid` at the present weights. A subclass may return something faster."""
        return self.on_grid(side)

    def at_pixels(self, flat: Tensor) -> Field:
        """The log-odds of some pixels, as one column."""
        return lambda z: self.log_odds(z).flatten(-2)[..., flat, None]


class LogisticPCA(PixelDecoder):
    """The log-odds are `W z + b`. Newton steps and the compiled closure rely on that form."""

    def __init__(self, latents: int, phases: int, resolution: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(phases - 1, resolution, resolution, latents))
        self.bias = nn.Parameter(torch.zeros(phases - 1, resolution, resolution))

    def log_odds(self, z: Tensor) -> Tensor:
        return affine_field(self.weight, self.bias, z)

    def pooled(self, side: int) -> tuple[Tensor, Tensor]:
        """W and b of `on_grid`."""
        weight, bias = (regridded(regridded(t, 1, side), 2, side) for t in (self.weight, self.bias))
        return weight, bias

    def on_grid(self, side: int) -> Field:
        return partial(affine_field, *self.pooled(side))

    def at_pixels(self, flat: Tensor) -> Field:
        rows = self.weight.flatten(1, 2)[:, flat, None], self.bias.flatten(1)[:, flat, None]
        return partial(affine_field, *rows)


def regridded(values: Tensor, axis: int, side: int) -> Tensor:
    """Averaged over blocks, or repeated, to `side` along that axis."""
    if side > values.shape[axis]:
        return values.repeat_interleave(side // values.shape[axis], axis)
    return values.unflatten(axis, (side, -1)).mean(axis + 1)


def decoder_of(weight: Tensor, bias: Tensor) -> LogisticPCA:
    decoder = LogisticPCA(weight.shape[-1], len(bias) + 1, bias.shape[-1])
    decoder.weight.data, decoder.bias.data = weight.contiguous(), bias
    return decoder


def affine_field(weight: Tensor, bias: Tensor, z: Tensor) -> Tensor:
    flat = nn.functional.linear(z, weight.flatten(0, -2).to(z), bias.flatten().to(z))
    return flat.unflatten(-1, bias.shape)


def with_phase_zero(log_odds: Tensor) -> Tensor:
    return pad(log_odds, (0, 0, 0, 0, 1, 0))


def phase_probabilities(log_odds: Tensor) -> Tensor:
    if log_odds.shape[-3] == 1:  # the same as the softmax, and several times quicker
        second = log_odds.sigmoid()
        return torch.cat([1 - second, second], -3)
    return with_phase_zero(log_odds).softmax(-3)
