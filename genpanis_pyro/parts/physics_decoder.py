"""p(u | z): effective properties, a coarse solve, and a lift to the fine grid."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from ..errors import InputError
from ..kernels.solve import solve
from ..physics import coarse
from ..physics.ports import Feeds
from ..physics.problem import Problem
from ..physics.stencil import Stencil, cell_stencil, constant, within_walls
from .microstructure import PixelDecoder

Readout: TypeAlias = np.ndarray | sparse.csr_array  # (value, coarse node or output)
Decoder: TypeAlias = Callable[..., Tensor]  # of z, and if the coefficients vary, their a and r


class PhysicsDecoder(nn.Module):
    """u = h(Y(f(z))). Subclass it and write f, as `coefficients`.

    Y solves the equation on a coarse grid of `cells` x `cells`, and h interpolates it linearly to
    the pixel corners. `problem.diffusion` and `problem.reaction` hold each phase's a and r.
    """

    lift: Tensor

    def __init__(self, problem: Problem, cells: int) -> None:
        super().__init__()
        self.problem, self.cells = problem, cells
        lift = coarse.linear_lift(cells, problem.resolution).float()
        self.register_buffer("lift", lift, persistent=False)

    def coefficients(self, z: Tensor, microstructure: PixelDecoder) -> tuple[Tensor, Tensor]:
        """a > 0 and r of -div(a grad u) + r u = f in each coarse cell, both (..., cells, cells)."""
        raise NotImplementedError

    def effective_properties(self, z: Tensor, microstructure: PixelDecoder) -> Stencil:
        """The coarse operator. Write this instead to give each edge a conductance of its own."""
        return cell_stencil(*self.coefficients(z, microstructure))

    def adapt_to(self, microstructure: PixelDecoder, interface_slope: float) -> None:
        """Called before training, with the log-odds' typical slope at an interface."""

    def _under(self, problem: Problem, varying: bool = False) -> "PhysicsDecoder":
        """The decoder for that problem's coefficients, or for ones `varying` about them."""
        if varying or not problem.has_coefficients_of(self.problem):
            raise InputError(
                f"This model's physics decoder, {type(self).__name__}, holds only for the "
                "coefficients that it was trained with. Train it with the new ones, or use a model "
                "with the built-in closure."
            )
        return self

    def forward(
        self, z: Tensor, microstructure: PixelDecoder, problem: Problem, *terms: Tensor
    ) -> Tensor:
        """The coarse solution Y, (..., cells + 1, cells + 1)."""
        return self._solved(self._stencil(z, microstructure, problem, *terms), problem)

    def _stencil(
        self, z: Tensor, microstructure: PixelDecoder, problem: Problem, *terms: Tensor
    ) -> Stencil:
        whole = self._under(problem).effective_properties(z, microstructure, *terms)
        return within_walls(problem, whole)

    def _solved(self, stencil: Stencil, problem: Problem) -> Tensor:
        load, boundary = (
            torch.from_numpy(values(self.cells)).to(stencil.east, non_blocking=stencil.east.is_cuda)
            for values in (problem.load, problem.boundary_values)
        )
        return solve(stencil, load, boundary, problem.free_nodes(self.cells))

    def lifted(self, coarse_solution: Tensor) -> Tensor:
        lift = self.lift.to(coarse_solution)
        u, domain = lift @ coarse_solution @ lift.T, self.problem.domain
        return u * constant(domain.nodes(domain.resolution), u) if domain else u

    def lift_matrix(self) -> sparse.csr_array:
        """The lift from flattened Y to flattened u."""
        along = sparse.csr_array(self.lift.numpy(force=True))
        return sparse.kron(along, along, "csr")

    def frozen(
        self,
        microstructure: PixelDecoder,
        problem: Problem,
        readout: Readout,
        feeds: Feeds | None = None,
    ) -> Decoder:
        """z -> readout @ Y at the present weights. A subclass may return something faster.

        With `feeds` on the coarse grid, the readout is of their outputs.
        """

        @cache
        def in_precision(dtype: torch.dtype) -> tuple[Any, nn.Module, Tensor]:
            matrix = readout if isinstance(readout, np.ndarray) else readout.toarray()
            parts = nn.ModuleList([self._under(problem), microstructure])
            if dtype != self.lift.dtype:
                parts = copy.deepcopy(parts).to(dtype)
            return parts[0], parts[1], torch.from_numpy(matrix.T).to(self.lift.device, dtype)

        def decoded(z: Tensor, *terms: Tensor) -> Tensor:
            physics, pixels, matrix = in_precision(z.dtype)
            if feeds is None:
                return physics(z, pixels, problem, *terms).flatten(-2) @ matrix
            stencil = physics._stencil(z, pixels, problem, *terms)
            u, free = physics._solved(stencil, problem), problem.free_nodes(self.cells)
            return coarse.port_outputs(stencil, u, feeds, free) @ matrix

        return decoded
