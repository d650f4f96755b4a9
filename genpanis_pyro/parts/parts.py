"""The learned parts that the model and the guide are written in terms of."""

from collections.abc import Callable

import torch
from scipy import sparse
from torch import Tensor, nn

from ..physics.problem import Problem
from ..physics.residuals import weighted_residuals
from ..recipe import PartsRecipe, Recipe
from .closure import ClosureDecoder
from .encoders import Encoder, LinearEncoder
from .microstructure import LogisticPCA
from .paper import PaperDecoder, PaperEncoder
from .physics_decoder import PhysicsDecoder
from .priors import GaussianMixture, Prior, SplineFlow, StandardNormal
from .realnvp import RealNVP


class Parts(nn.Module):
    """The prior p(z), the decoders p(x | z) and p(u | z), the label noise, and q(z | x)."""

    noise_unit: Tensor

    def __init__(self, recipe: Recipe, problem: Problem) -> None:
        super().__init__()
        sizes, self.problem = recipe.parts, problem
        self.latents = sizes.latents
        self.residual_precision = recipe.training.residual_precision
        self.smoothing_sweeps = recipe.training.smoothing_sweeps
        self.prior: Prior = build_prior(sizes)
        self.microstructure = LogisticPCA(sizes.latents, problem.phases, problem.resolution)
        self.physics: PhysicsDecoder = (
            PaperDecoder(problem, sizes.coarse_grid, sizes.latents)
            if sizes.physics == "paper"
            else ClosureDecoder(problem, sizes.coarse_grid)
        )
        self.encoder: Encoder = (
            PaperEncoder(sizes.latents, problem.resolution, sizes.newton_steps)
            if sizes.encoder == "paper"
            else LinearEncoder(sizes.latents, problem.phases, sizes.newton_steps)
        )
        self.log_noise = nn.Parameter(torch.zeros(problem.resolution + 1, problem.resolution + 1))
        self.register_buffer("noise_unit", torch.ones(()))

    def label_noise(self) -> Tensor:
        """The learned deviation of each labelled node. The floor is for those on the boundary."""
        return self.noise_unit * (self.log_noise.exp() + 1e-3)

    def solution(self, z: Tensor, problem: Problem | None = None) -> Tensor:
        """u at the fine nodes, (..., iy, ix), under the training problem or another."""
        return self.physics.lifted(self.physics(z, self.microstructure, problem or self.problem))

    def frozen_solution(self, problem: Problem) -> Callable[[Tensor], Tensor]:
        """`solution` at the present weights, by the fastest way."""
        nodes = self.physics.cells + 1
        everything = sparse.eye_array(nodes**2, format="csr")
        solve = self.physics.frozen(self.microstructure, problem, everything)
        return lambda z: self.physics.lifted(solve(z).unflatten(-1, (nodes, nodes)))

    def residuals(self, x: Tensor, u: Tensor) -> Tensor:
        return weighted_residuals(self.problem, x, u, self.smoothing_sweeps)


def build_prior(sizes: PartsRecipe) -> Prior:
    match sizes.prior:
        case "realnvp":
            rounding = 1e-12 if sizes.physics == "paper" else 1.0
            return RealNVP(sizes.latents, sizes.flow_layers, sizes.flow_width, rounding)
        case "mixture":
            return GaussianMixture(sizes.latents)
        case "spline":
            return SplineFlow(sizes.latents, sizes.flow_width)
        case "normal":
            return StandardNormal(sizes.latents)
