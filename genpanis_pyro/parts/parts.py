"""The learned parts that the model and the guide are written in terms of."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import pyro
import torch
from scipy import sparse
from torch import Tensor, nn

from ..errors import InputError
from ..physics.grids import Sides, sides_of
from ..physics.problem import Problem
from ..physics.residuals import weighted_residuals
from ..physics.stencil import Stencil
from ..recipe import PartsRecipe, Recipe, coarse_shape
from .closure import ClosureDecoder
from .convolutional import ConvolutionalDecoder, ConvolutionalEncoder
from .encoders import Encoder, LinearEncoder
from .fitted_field import FieldEncoder, FittedField
from .lattice import Lattice
from .lattice_flow import LatticeFlow
from .microstructure import LogisticPCA, PixelDecoder
from .paper import PaperDecoder, PaperEncoder, PaperTriangles
from .physics_decoder import PhysicsDecoder
from .priors import GaussianMixture, Prior, SplineFlow, StandardNormal
from .realnvp import RealNVP

SLOTS: dict[str, type[nn.Module]] = {
    "prior": Prior,
    "microstructure": PixelDecoder,
    "physics": PhysicsDecoder,
    "encoder": Encoder,
}
OwnParts = Mapping[str, Any]  # by slot, a subclass of its base class, or an instance of one


class Parts(nn.Module):
    """The prior p(z), the decoders p(x | z) and p(u | z), the label noise, and q(z | x)."""

    prior: Prior
    microstructure: PixelDecoder
    physics: PhysicsDecoder
    encoder: Encoder
    noise_unit: Tensor

    def __init__(self, recipe: Recipe, problem: Problem, own: OwnParts | None = None) -> None:
        super().__init__()
        self.sizes, self.problem, self.latents = recipe.parts, problem, recipe.parts.latents
        self.cells = sides_of(coarse_shape(recipe.parts.coarse_grid, problem.grid))
        self.residual_precision = recipe.training.residual_precision
        self.smoothing_sweeps = recipe.training.smoothing_sweeps
        self.own: dict[str, str] = {}  # the class in each slot that holds a user's part
        for slot in SLOTS:
            if slot not in (own or {}):
                setattr(self, slot, _built_in(slot, self.sizes, problem, self.cells))
        self.put(own or {})
        self.log_noise = nn.Parameter(torch.zeros(problem.grid.nodes))
        self.register_buffer("noise_unit", torch.ones(()))

    def put(self, own: OwnParts) -> None:
        """Fill slots with a user's parts. An instance is copied, so that training leaves it be."""
        for slot, part in own.items():
            if not issubclass(kind := part if isinstance(part, type) else type(part), SLOTS[slot]):
                raise InputError(
                    f"{slot} is a {kind.__name__}. Give a subclass of "
                    f"genpanis_pyro.{SLOTS[slot].__name__}, or an instance of one."
                )
            if issubclass(kind, LogisticPCA) and kind.log_odds is not LogisticPCA.log_odds:
                raise InputError(
                    f"{kind.__name__} changes the log-odds of LogisticPCA, whose form other parts "
                    "rely on. Subclass genpanis_pyro.PixelDecoder instead."
                )
            module = self._constructed(kind) if part is kind else copy.deepcopy(part)
            setattr(self, slot, module.float().cpu())
            self.own = self.own | {slot: kind.__name__}
        if isinstance(self.encoder, FieldEncoder) and "microstructure" in own:
            self.encoder = LinearEncoder(self.latents, self.problem.phases, 0)
        self.microstructure.dimensions = self.problem.grid.dimensions
        linear = isinstance(self.microstructure, LogisticPCA)
        refines = linear and not isinstance(self.encoder, ConvolutionalEncoder)
        self.encoder.newton_steps = self.sizes.newton_steps * refines

    def _constructed(self, kind: type) -> nn.Module:
        known = {
            "latents": self.latents,
            "phases": self.problem.phases,
            "resolution": self.problem.resolution,
            "cells": self.cells,
            "problem": self.problem,
        }
        signature = inspect.signature(kind)
        arguments = {name: known[name] for name in signature.parameters if name in known}
        try:
            signature.bind(**arguments)
        except TypeError as fault:
            raise InputError(
                f"{kind.__name__} cannot be built: {fault}. Its constructor may ask for "
                f"{', '.join(known)}. For anything else, pass an instance."
            ) from None
        return kind(**arguments)

    def label_noise(self) -> Tensor:
        """The learned deviation of each labelled node. The floor is for those on the boundary."""
        return self.noise_unit * (self.log_noise.exp() + 1e-3)

    def solution(self, z: Tensor, problem: Problem | None = None) -> Tensor:
        """u less its offset at the fine nodes, (..., iy, ix), under this problem or another."""
        return self.physics.lifted(self.physics(z, self.microstructure, problem or self.problem))

    def stencil(self, z: Tensor, problem: Problem) -> Stencil:
        """The coarse operator under that problem's coefficients."""
        return self.physics._stencil(z, self.microstructure, problem)

    def frozen_solution(self, problem: Problem) -> Callable[[Tensor], Tensor]:
        """`solution` at the present weights, by the fastest way."""
        nodes = self.physics.grid.nodes
        everything = sparse.eye_array(math.prod(nodes), format="csr")
        solve = self.physics.frozen(self.microstructure, problem, everything)
        return lambda z: self.physics.lifted(solve(z).unflatten(-1, nodes))

    def _register(self, name: str) -> None:
        """Hand the weights to Pyro's optimisers, but for those that were frozen on purpose."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* was not registered in the param store")
            pyro.module(name, self)

    def residuals(self, x: Tensor, u: Tensor) -> Tensor:
        return (
            weighted_residuals(self.problem, x, u, self.smoothing_sweeps) / self.problem.flux_unit
        )


def _built_in(slot: str, sizes: PartsRecipe, problem: Problem, cells: Sides) -> nn.Module:
    lattice = Lattice.of(sizes.latents, sizes.lattice)
    match slot:
        case "prior":
            return build_prior(sizes)
        case "microstructure" if sizes.decoder == "convolutional":
            return ConvolutionalDecoder(lattice, problem.phases, problem.resolution)
        case "microstructure" if sizes.decoder == "field":
            return FittedField(sizes.latents, problem.phases, problem.resolution)
        case "microstructure":
            return LogisticPCA(sizes.latents, problem.phases, problem.resolution)
        case "physics" if sizes.physics == "paper":
            return PaperDecoder(problem, cells, sizes.latents)
        case "physics" if sizes.physics == "paper-triangles":
            return PaperTriangles(problem, cells, sizes.latents)
        case "physics":
            return ClosureDecoder(problem, cells, sizes.cell_jump)
        case _ if sizes.encoder == "convolutional":
            return ConvolutionalEncoder(lattice, problem.phases)
        case _ if sizes.encoder == "search":
            return FieldEncoder()
        case _ if sizes.encoder == "paper":
            return PaperEncoder(sizes.latents, problem.resolution, sizes.newton_steps)
        case _:
            return LinearEncoder(sizes.latents, problem.phases, sizes.newton_steps)


def build_prior(sizes: PartsRecipe) -> Prior:
    match sizes.prior:
        case "realnvp":
            rounding = 1.0 if sizes.physics == "closure" else 1e-12
            return RealNVP(sizes.latents, sizes.flow_layers, sizes.flow_width, rounding)
        case "lattice":
            lattice = Lattice.of(sizes.latents, sizes.lattice)
            return LatticeFlow(lattice, sizes.flow_layers, sizes.flow_width)
        case "mixture":
            return GaussianMixture(sizes.latents)
        case "spline":
            return SplineFlow(sizes.latents, sizes.flow_width)
        case "normal":
            return StandardNormal(sizes.latents)
