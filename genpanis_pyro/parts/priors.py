"""Priors on z. A prior is a module that, called without arguments, returns a distribution."""

from collections.abc import Callable

import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.distributions import constraints
from torch import Tensor, nn

from ..randomness import seeded
from .splines import ConditionalSpline, SplineCouplings

PriorFunction = Callable[[], dist.TorchDistribution]
OWN_PRIOR = "own"  # in place of a prior's name, once a user has put in one of their own


class Prior(nn.Module):
    """p(z). Subclass it and write `forward`.

    `train` learns its parameters with the other parts, and `with_prior` fits them to the latents
    of a trained model.
    """

    def forward(self) -> dist.TorchDistribution:
        """p(z), with the latents as its one event dimension. It may call `pyro.sample`."""
        raise NotImplementedError

    def frozen(self) -> dist.TorchDistribution:
        """p(z) at the present weights. A subclass may return something faster."""
        density = self()
        if isinstance(density, torch.distributions.MixtureSameFamily):
            return _Mixture(density.mixture_distribution, density.component_distribution)
        return density


def own_sites(prior: PriorFunction) -> list[str]:
    """The names of the Pyro sites that a prior has besides z."""
    with seeded(0), poutine.block(), torch.no_grad():
        nodes = poutine.trace(prior).get_trace().nodes
    return [name for name, site in nodes.items() if site["type"] == "sample"]


def for_queries(prior: Prior) -> PriorFunction:
    """What the model calls. Only one of our own is built once for all, since a user's may hold
    sites, a `pyro.param`, or values that change."""
    if isinstance(prior, FixedPrior) or not type(prior).__module__.startswith(__package__):
        return prior.frozen
    density = prior.frozen()
    return lambda: density


@torch.no_grad()
def prior_draws(prior: Prior, count: int) -> Tensor:
    """(draw, latent), each under its own draw of the prior's other sites."""
    if own_sites(prior):
        return torch.stack([prior().sample() for _ in range(count)]).float()
    return prior().sample((count,)).float()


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
    """Any Pyro function that returns the distribution of z, with nothing to learn."""

    def __init__(self, function: PriorFunction) -> None:
        super().__init__()
        self.function = function

    def forward(self) -> dist.TorchDistribution:
        return self.function()
