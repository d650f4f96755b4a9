"""Priors on z. A prior is a module that, called without arguments, returns a distribution."""

import pyro.distributions as dist
import torch
from torch import Tensor, nn


class Prior(nn.Module):
    def forward(self) -> dist.TorchDistribution:
        """p(z), with the latents as its one event dimension."""
        raise NotImplementedError

    def frozen(self) -> dist.TorchDistribution:
        """p(z) at the present weights. A subclass may return something faster."""
        return self()


class StandardNormal(Prior):
    zero: Tensor

    def __init__(self, latents: int) -> None:
        super().__init__()
        self.register_buffer("zero", torch.zeros(latents), persistent=False)

    def forward(self) -> dist.TorchDistribution:
        return dist.Normal(self.zero, 1.0).to_event(1)


class GaussianMixture(Prior):
    """A learned mixture of normals with diagonal covariances."""

    def __init__(self, latents: int, components: int = 8) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(components))
        self.loc = nn.Parameter(0.1 * torch.randn(components, latents))
        self.log_scale = nn.Parameter(torch.zeros(components, latents))

    def forward(self) -> dist.TorchDistribution:
        components = dist.Normal(self.loc, self.log_scale.exp()).to_event(1)
        return dist.MixtureSameFamily(dist.Categorical(logits=self.logits), components)


class SplineFlow(Prior):
    """A standard normal pushed through one of Pyro's rational spline couplings."""

    def __init__(self, latents: int, width: int = 32) -> None:
        super().__init__()
        self.coupling = dist.transforms.spline_coupling(latents, hidden_dims=[width], bound=5.0)
        for name, parameter in self.coupling.named_parameters():
            if not name.startswith("nn.layers.0"):
                parameter.detach().mul_(0.01)  # start near the identity
        self.base = StandardNormal(latents)

    def forward(self) -> dist.TorchDistribution:
        self.coupling.clear_cache()
        return dist.TransformedDistribution(self.base(), [self.coupling])


class FixedPrior(Prior):
    """Any Pyro distribution over z, with nothing to learn."""

    def __init__(self, distribution: dist.TorchDistribution) -> None:
        super().__init__()
        self.distribution = distribution

    def forward(self) -> dist.TorchDistribution:
        return self.distribution
