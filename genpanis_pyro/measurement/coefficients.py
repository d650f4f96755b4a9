"""The phases' coefficients, of which some may be unknown."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ..errors import InputError
from ..physics.equations import Equation, coefficient_site
from ..physics.problem import Problem
from .observations import Observations
from .reference.mismatch import Mismatch, MismatchFunction


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Calling it samples each unknown one as a Pyro site, and gives c, (..., phase).

    c is None where all are known, since the problem then holds them.
    """

    equation: Equation = field(default_factory=Equation)
    values: tuple[float, ...] = ()  # for an unknown one, its prior's median
    priors: Mapping[int, dist.TorchDistribution] = field(default_factory=dict)

    def __call__(self) -> Tensor | None:
        sites = {
            coefficient_site(k): pyro.sample(coefficient_site(k), prior)
            for k, prior in self.priors.items()
        }
        return self.given(sites)

    def given(self, sites: Mapping[str, Tensor]) -> Tensor | None:
        if not self.priors:
            return None
        like = sites[coefficient_site(min(self.priors))]
        columns = [
            sites[coefficient_site(k)].to(like)
            if k in self.priors
            else torch.full_like(like, value)
            for k, value in enumerate(self.values)
        ]
        return torch.stack(torch.broadcast_tensors(*columns), -1)

    def prior_draws(self, count: int) -> Tensor | None:
        return self.given(
            {coefficient_site(k): each.sample((count,)) for k, each in self.priors.items()}
        )

    def properties(self, c: Tensor) -> Tensor:
        """a and r, (..., 2, phase). The named equations' formulas take tensors too."""
        formulas = self.equation.diffusion, self.equation.reaction
        return torch.stack([torch.zeros_like(c) + f(c) for f in formulas], -2)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Conditions:
    """What readings were taken under, but for each experiment's own boundary values."""

    problem: Problem  # with unknown coefficients at their medians
    coefficients: Coefficients = field(default_factory=Coefficients)
    source_given: bool = False  # otherwise a survey's currents replace it
    source_unclear: bool = False  # the model's own, beside coefficients in other units of length
    reference: Observations | None = None  # a survey of the phase `background` alone
    background: int = 0
    mismatch: MismatchFunction = Mismatch()

    def problem_of(self, observations: Observations) -> Problem:
        """The problem whose solution the readings are of."""
        problem = self.problem
        if observations.survey:
            problem = replace(
                problem, source=problem.source if self.source_given else "0", drive=()
            )
        elif len(observations):
            return self.under(observations.boundary)
        return problem.with_boundary(observations.boundary)

    def under(self, boundary: str | None) -> Problem:
        """The problem that its source and these boundary values drive, with no survey."""
        if self.source_unclear:
            raise InputError(
                f"The coefficients are in the units of the extent, but the model's source, "
                f"{self.problem.source}, is that of the unit square. Give the source in your units "
                "too, with --source."
            )
        return self.problem.with_boundary(boundary)
