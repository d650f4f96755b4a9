"""Priors on z. A prior is a module that, called without arguments, returns a distribution."""

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor, nn

from .splines import ConditionalSpline, SplineCouplings


class Prior(nn.Module):
    """Subclass it and write `forward`. `with_prior` fits its parameters to the latents."""

    def forward(self) -> dist.TorchDistribution:
        """p(z), with the latents as its one event dimension."""
        raise NotImplementedError

    def frozen(self) -> dist.TorchDistribution:
        """p(z) at the present weights. A subclass may return something faster."""
        density = self()
        if isinstance(density, torch.distributions.MixtureSameFamily):
            return _Mixture(density.mixture_distribution, density.component_distribution)
        return density


class _Mixture(dist.MixtureSameFamily):
    """Torch gives a mixture a kind of support that NUTS has no transform for."""

    @property
    def support(self) -> constraints.Constraint:
        return self.component_distribution.support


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
    """A standard normal pushed through two spline couplings, one for each half of z."""

    def __init__(self, latents: int, width: int = 32) -> None:
        super().__init__()
        head, tail = (latents + 1) // 2, latents // 2
        self.first = ConditionalSpline(head, tail, width)
        self.second = ConditionalSpline(tail, head, width)

    def forward(self) -> dist.TorchDistribution:
        return SplineCouplings(self.first, self.second)


class FixedPrior(Prior):
    """Any Pyro distribution over z, with nothing to learn."""

    def __init__(self, distribution: dist.TorchDistribution) -> None:
        super().__init__()
        self.distribution = distribution

    def forward(self) -> dist.TorchDistribution:
        return self.distribution
