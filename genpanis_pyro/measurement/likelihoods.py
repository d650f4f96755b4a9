"""Likelihoods of sensor readings.

A likelihood is any function `(predicted, errors) -> distribution` over the readings. It runs inside
the Pyro model, so it may call `pyro.sample` for latent sites of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.distributions import constraints
from torch import Tensor

from ..errors import InputError
from ..kernels.normal import NormalKernel


@dataclass(frozen=True, eq=False)
class Errors:
    """What is known, before sampling, about how readings differ from their predictions.

    Attributes:
        known_noise: each reading's given deviation, or None.
        surrogate_covariance: (reading, reading), in float64; empty if there are too many.
        surrogate_std: the deviation of the surrogate's error at each reading.
        signal: the root mean square of the readings, less any `offset`.
        positions: (reading, axis), as x, y and any z, in the model's units.
        experiment: which each reading is from, numbered from 0; None means all from one.
        offset: what a large boundary level adds to each reading, or None.
    """

    known_noise: Tensor | None
    surrogate_covariance: Tensor
    surrogate_std: Tensor
    signal: float
    positions: Tensor
    experiment: Tensor | None = None
    offset: Tensor | None = None
    # `replace` resets it, since a user's likelihood may put a latent site into any field.
    _constant: bool = field(default=False, init=False, repr=False)

    def noise(self) -> Tensor:
        """The noise deviation: the given one, or else the latent site "sigma"."""
        # Copies, which a likelihood may scale in place.
        if self.known_noise is not None:
            return self.known_noise.clone()
        sigma = pyro.sample("sigma", self.noise_prior).clone()
        return sigma[..., None] if sigma.dim() else sigma  # batch axes stay left of the readings

    def total_std(self, noise: Tensor) -> Tensor:
        """Noise and the surrogate's error together, reading by reading."""
        return (noise**2 + self.surrogate_std**2).sqrt()

    @cached_property
    def principal_axes(self) -> tuple[Tensor, Tensor]:
        """Variances and axes of the surrogate's error, with the noise added where it is known."""
        covariance = self.surrogate_covariance
        if self.known_noise is not None:
            covariance = covariance + self.known_noise.double().square().diag()
        variances, axes = torch.linalg.eigh(covariance)
        return variances.to(self.surrogate_std), axes.to(self.surrogate_std).contiguous()

    @cached_property
    def _fused_log_density(self) -> NormalKernel | None:
        """Of the readings less their predictions, where the noise is known."""
        if not self._constant:
            return None
        twin = partial(centred_log_density, *self.principal_axes)
        return NormalKernel(twin, *(t.double().numpy(force=True) for t in self.principal_axes))

    @cached_property
    def noise_prior(self) -> dist.TorchDistribution:
        # Signal-to-noise ratios from 1.5 to 600 lie within two deviations.
        return dist.LogNormal(self.surrogate_std.new_tensor(self.signal / 30).log(), 1.5)


def as_constant(errors: Errors) -> Errors:
    """A copy that a kernel may stand for, because no latent site enters it."""
    marked = replace(errors)
    object.__setattr__(marked, "_constant", True)
    return marked


Likelihood = Callable[[Tensor, Errors], dist.TorchDistribution]


class RotatedNormal(dist.TorchDistribution):
    """A multivariate normal given by the eigenvectors of its covariance, so that adding noise of
    unknown size to it needs no new factorisation."""

    arg_constraints: dict[str, constraints.Constraint] = {}
    support = constraints.real_vector

    def __init__(
        self, loc: Tensor, variances: Tensor, axes: Tensor, fused: NormalKernel | None = None
    ) -> None:
        self.loc, self.variances, self.axes = loc, variances.to(loc), axes.to(loc)
        self._log_density = fused or partial(centred_log_density, variances, axes)
        # NumPy's, since torch's own takes most of a second to import SymPy.
        batch = torch.Size(np.broadcast_shapes(loc.shape[:-1], variances.shape[:-1]))
        super().__init__(batch, loc.shape[-1:], validate_args=False)

    @property
    def mean(self) -> Tensor:
        return self.loc.expand(self.shape())

    mode = mean

    @property
    def variance(self) -> Tensor:
        return (self.variances @ self.axes.square().T).expand(self.shape())

    @property
    def covariance_matrix(self) -> Tensor:
        return self.axes * self.variances[..., None, :] @ self.axes.T

    def entropy(self) -> Tensor:
        return (torch.log(2 * math.pi * math.e * self.variances).sum(-1) / 2).expand(
            self.batch_shape
        )

    @property
    def precision_matrix(self) -> Tensor:
        return self.axes / self.variances[..., None, :] @ self.axes.T

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        noise = self.loc.new_empty(self.shape(torch.Size(sample_shape))).normal_()
        return self.loc + noise * self.variances.sqrt() @ self.axes.T

    def log_prob(self, value: Tensor) -> Tensor:
        return self._log_density(value - self.loc)


def centred_log_density(variances: Tensor, axes: Tensor, miss: Tensor) -> Tensor:
    variances, rotated = variances.to(miss), miss @ axes.to(miss)
    normaliser = torch.log(2 * math.pi * variances).sum(-1) / 2
    return (rotated.square() * (-0.5 / variances)).sum(-1) - normaliser


@dataclass(frozen=True)
class Normal:
    """Independent normal noise, plus the surrogate's error with its full covariance."""

    def __call__(self, predicted: Tensor, errors: Errors) -> dist.TorchDistribution:
        variances, axes = errors.principal_axes
        if errors.known_noise is None:
            return RotatedNormal(predicted, variances + errors.noise() ** 2, axes)
        return RotatedNormal(predicted, variances, axes, errors._fused_log_density)


@dataclass(frozen=True)
class StudentT:
    """Heavy tails, which let a few grossly wrong readings pass. The noise level is its scale."""

    degrees_of_freedom: float = 4.0

    def __post_init__(self) -> None:
        require_positive("The degrees of freedom", self.degrees_of_freedom)

    def __call__(self, predicted: Tensor, errors: Errors) -> dist.TorchDistribution:
        return dist.StudentT(self.degrees_of_freedom, predicted, errors.total_std(errors.noise()))


@dataclass(frozen=True)
class Laplace:
    """Exponential tails, with the noise level as their standard deviation."""

    def __call__(self, predicted: Tensor, errors: Errors) -> dist.TorchDistribution:
        return dist.Laplace(predicted, errors.total_std(errors.noise()) / math.sqrt(2))


@dataclass(frozen=True)
class Relative:
    """Normal noise in proportion to the signal. The noise level is its deviation at a reading of
    root-mean-square size, so that a signal-to-noise ratio of 20 means 5 % of each reading."""

    def __call__(self, predicted: Tensor, errors: Errors) -> dist.TorchDistribution:
        size = predicted if errors.offset is None else predicted - errors.offset
        return dist.Normal(predicted, errors.total_std(errors.noise() * size / errors.signal))


@dataclass(frozen=True)
class Correlated:
    """Normal noise whose correlation between two sensors is exp(-distance / length).

    The noise of one experiment is independent of another's.
    """

    length: float = 0.2

    def __post_init__(self) -> None:
        require_positive("The correlation length", self.length)

    def __call__(self, predicted: Tensor, errors: Errors) -> dist.TorchDistribution:
        if not errors.surrogate_covariance.numel():
            raise InputError(
                f"There are {predicted.shape[-1]:,} readings, too many for correlated noise. Give "
                "2,000 at most, or use another likelihood."
            )
        places, noise = errors.positions.double(), errors.noise().double()
        noise = noise * places.new_ones(len(places))
        correlation = torch.exp(-(places[:, None] - places).norm(dim=-1) / self.length)
        if errors.experiment is not None:
            correlation = correlation * (errors.experiment[:, None] == errors.experiment)
        covariance = (
            noise[..., None] * correlation * noise[..., None, :] + errors.surrogate_covariance
        )
        root = torch.linalg.cholesky_ex(covariance).L  # unchecked: the floor keeps it definite
        return dist.MultivariateNormal(predicted, scale_tril=root.to(predicted))


BUILT_IN = Normal, StudentT, Laplace, Relative, Correlated  # which take batches of draws


def named_likelihood(text: str) -> Likelihood:
    """From a name with an optional number, such as "student-t" or "student-t:3"."""
    plain: dict[str, type] = {"normal": Normal, "laplace": Laplace, "relative": Relative}
    with_number: dict[str, type] = {"student-t": StudentT, "correlated": Correlated}
    name, _, number = text.strip().lower().partition(":")
    if not number and name in plain | with_number:
        return (plain | with_number)[name]()
    try:
        kind, value = with_number[name], float(number)
    except (KeyError, ValueError):
        raise InputError(
            f"The likelihood {text!r} is unknown. Use normal, student-t[:DEGREES], laplace, "
            "relative or correlated[:LENGTH]."
        ) from None
    return kind(value)


def require_positive(name: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} cannot be {value!r}. Give a finite number above 0.")
