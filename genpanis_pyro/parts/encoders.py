"""q(z | x): an amortised Gaussian, which Newton steps on the pixel decoder may refine."""

import math
from collections.abc import Sequence

import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool2d

from .microstructure import LogisticPCA, PixelDecoder
from .newton import PixelFit, find_mode, laplace

POOLED_SIDE = 32
CLIMBING_STEPS = 60
PIXELS_PER_ROW = 10  # that the refinement looks at, on average


class Gaussian(dist.TorchDistribution):
    """A normal given by its mean and the Cholesky factor of its precision."""

    arg_constraints: dict[str, constraints.Constraint] = {}
    support = constraints.real_vector
    has_rsample = True

    def __init__(self, loc: Tensor, root: Tensor) -> None:
        self.loc, self.root = loc, root
        super().__init__(loc.shape[:-1], loc.shape[-1:], validate_args=False)

    @property
    def mean(self) -> Tensor:
        return self.loc

    def from_noise(self, noise: Tensor) -> Tensor:
        shift = torch.linalg.solve_triangular(self.root.mT, noise[..., None], upper=True)
        return self.loc + shift.squeeze(-1)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.from_noise(self.loc.new_empty(self.shape(torch.Size(sample_shape))).normal_())

    def log_prob(self, value: Tensor) -> Tensor:
        white = ((value - self.loc)[..., None, :] @ self.root).squeeze(-2)
        log_density = self.root.diagonal(dim1=-2, dim2=-1).log() - white**2 / 2
        return (log_density - math.log(2 * math.pi) / 2).sum(-1)


class DiagonalGaussian(Gaussian):
    """One with independent coordinates, which needs no matrix."""

    def __init__(self, loc: Tensor, scale: Tensor) -> None:
        self.loc, self.scale = loc, scale.expand_as(loc)
        dist.TorchDistribution.__init__(self, loc.shape[:-1], loc.shape[-1:], validate_args=False)

    @property
    def root(self) -> Tensor:  # type: ignore[override]
        return (1 / self.scale).diag_embed()

    def from_noise(self, noise: Tensor) -> Tensor:
        return self.loc + self.scale * noise

    def log_prob(self, value: Tensor) -> Tensor:
        return dist.Normal(self.loc, self.scale, validate_args=False).log_prob(value).sum(-1)


class Encoder(nn.Module):
    """q(z | x). Subclass it and write `guess`.

    With the recipe's `newton_steps` above zero, and the built-in pixel decoder, q is the Laplace
    approximation of guess(z | x) p(x | z). Otherwise it is the guess itself, as in the paper.
    """

    def __init__(self, newton_steps: int = 0) -> None:
        super().__init__()
        self.newton_steps = newton_steps

    @property
    def searches(self) -> bool:
        """Whether `forward` looks for a mode, and so gains from a `start`."""
        return self.newton_steps > 0

    def guess(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, (batch, latent), and the deviation of a diagonal Gaussian.

        x is (batch, iy, ix), and holds phase numbers as floats.
        """
        raise NotImplementedError

    def forward(
        self, x: Tensor, microstructure: PixelDecoder, start: Tensor | None = None
    ) -> Gaussian:
        """`start` is a z near the mode, which saves the search for it."""
        if self.newton_steps:
            return self.refined(x, microstructure, self.newton_steps, start)
        return DiagonalGaussian(*self.guess(x))

    def refined(
        self,
        x: Tensor,
        microstructure: PixelDecoder,
        steps: int,
        start: Tensor | None = None,
        pixels_per_row: int = PIXELS_PER_ROW,
    ) -> Gaussian:
        loc, scale = self.guess(x)
        if not isinstance(microstructure, LogisticPCA):
            return DiagonalGaussian(_climb(microstructure, x, loc), scale)
        fit = PixelFit(microstructure, x, pixels_per_row * x.shape[-1])
        start = find_mode(fit, loc, scale, loc) if start is None else start
        return Gaussian(*laplace(fit, loc, scale, start, steps))


@torch.enable_grad()
def _climb(microstructure: PixelDecoder, x: Tensor, start: Tensor) -> Tensor:
    """The mode of N(z | 0, 1) p(x | z), for a decoder whose form Newton's method cannot use."""
    z = start.detach().clone().requires_grad_()
    optimiser = torch.optim.LBFGS([z], max_iter=CLIMBING_STEPS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        value = z.square().sum() / 2 - microstructure(z).log_prob(x).sum()
        (z.grad,) = torch.autograd.grad(value, z)
        return value.detach()

    optimiser.step(loss)
    return z.detach()


class LinearEncoder(Encoder):
    """A linear map of the phases' local shares."""

    def __init__(self, latents: int, phases: int, newton_steps: int) -> None:
        super().__init__(newton_steps)
        self.phases = phases
        self.linear = nn.Linear((phases - 1) * POOLED_SIDE**2, latents)
        self.log_scale = nn.Parameter(torch.zeros(latents))

    def features(self, x: Tensor) -> Tensor:
        contrasts = phase_contrasts(x, self.phases).to(self.log_scale.dtype)
        return pooled_features(contrasts)

    def guess(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.linear(self.features(x)), self.log_scale.exp()


def phase_contrasts(x: Tensor, phases: int) -> Tensor:
    """(batch, phase - 1, iy, ix): 1 in that phase, -1 in phase 0, and 0 elsewhere."""
    others = torch.arange(1, phases, device=x.device, dtype=x.dtype)[:, None, None]
    return (x[:, None] == others).float() - (x[:, None] == 0).float()


def pooled_features(fields: Tensor) -> Tensor:
    return adaptive_avg_pool2d(fields, POOLED_SIDE).flatten(1) / POOLED_SIDE
