"""p(x | z): logistic PCA with one discrete phase per pixel."""

import pyro.distributions as dist
import torch
from torch import Tensor, nn
from torch.nn.functional import pad


class LogisticPCA(nn.Module):
    """The log-odds of each phase against phase 0 are `W z + b`.

    Pixels are Bernoulli for two phases and categorical for more.
    """

    def __init__(self, latents: int, phases: int, resolution: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(phases - 1, resolution, resolution, latents))
        self.bias = nn.Parameter(torch.zeros(phases - 1, resolution, resolution))

    def log_odds(self, z: Tensor) -> Tensor:
        """(..., phase - 1, iy, ix)"""
        return affine_field(self.weight, self.bias, z)

    def probabilities(self, z: Tensor) -> Tensor:
        """(..., phase, iy, ix)"""
        return phase_probabilities(self.log_odds(z))

    def pooled(self, side: int) -> tuple[Tensor, Tensor]:
        """W and b of the log-odds averaged over blocks, to `side` x `side`."""
        others, resolution = self.bias.shape[:2]
        blocks = others, side, resolution // side, side, resolution // side
        return self.weight.reshape(*blocks, -1).mean((2, 4)), self.bias.reshape(blocks).mean((2, 4))

    def forward(self, z: Tensor) -> dist.TorchDistribution:
        log_odds = self.log_odds(z)
        if len(self.bias) == 1:
            return dist.Bernoulli(logits=log_odds.squeeze(-3)).to_event(2)
        return dist.Categorical(logits=with_phase_zero(log_odds).movedim(-3, -1)).to_event(2)


def affine_field(weight: Tensor, bias: Tensor, z: Tensor) -> Tensor:
    return nn.functional.linear(z, weight.flatten(0, -2), bias.flatten()).unflatten(-1, bias.shape)


def with_phase_zero(log_odds: Tensor) -> Tensor:
    return pad(log_odds, (0, 0, 0, 0, 1, 0))


def phase_probabilities(log_odds: Tensor) -> Tensor:
    if log_odds.shape[-3] == 1:  # the same as the softmax, and several times quicker
        second = log_odds.sigmoid()
        return torch.cat([1 - second, second], -3)
    return with_phase_zero(log_odds).softmax(-3)
