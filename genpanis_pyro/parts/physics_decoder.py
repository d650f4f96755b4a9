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
from ..physics.grids import Sides, flattened, interpolations
from ..physics.ports import Feeds
from ..physics.problem import Problem
from ..physics.stencil import Stencil, cell_stencil, constant, within_walls
from .microstructure import PixelDecoder
from .separable import Separable

Readout: TypeAlias = np.ndarray | sparse.csr_array  # (value, coarse node or output)
Decoder: TypeAlias = Callable[..., Tensor]  # of z, and if the coefficients vary, their a and r


class PhysicsDecoder(nn.Module):
    """u = h(Y(f(z))). Subclass it and write f, as `coefficients`.

    Y solves the equation on a coarse grid, and h interpolates it linearly to the pixel corners.
    `cells` is that grid's side if it is square, and otherwise its shape. `problem.diffusion` and
    `problem.reaction` hold each phase's a and r.
    """

    def __init__(self, problem: Problem, cells: Sides) -> None:
        super().__init__()
        self.problem, self.cells, self.grid = problem, cells, problem.grid.with_cells(cells)
        self.lift = Separable(interpolations(cells, problem.resolution))

    def coefficients(self, z: Tensor, microstructure: PixelDecoder) -> tuple[Tensor, Tensor]:
        """a > 0 and r of -div(a grad u) + r u = f in each coarse cell, both (..., cells)."""
        raise NotImplementedError

    def effective_properties(self, z: Tensor, microstructure: PixelDecoder) -> Stencil:
        """The coarse operator. Write this instead to give each edge a conductance of its own."""
        return cell_stencil(*self.coefficients(z, microstructure), self.grid)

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
        """The coarse solution Y, (..., nodes)."""
        return self._solved(self._stencil(z, microstructure, problem, *terms), problem)

    def _stencil(
        self, z: Tensor, microstructure: PixelDecoder, problem: Problem, *terms: Tensor
    ) -> Stencil:
        whole = self._under(problem).effective_properties(z, microstructure, *terms)
        return within_walls(problem, whole)

    def _solved(self, stencil: Stencil, problem: Problem) -> Tensor:
        load, boundary = (
            torch.from_numpy(values(self.cells)).to(stencil.mass, non_blocking=stencil.mass.is_cuda)
            for values in (problem.load, problem.boundary_values)
        )
        return solve(stencil, load, boundary, problem.free_nodes(self.cells))

    def lifted(self, coarse_solution: Tensor) -> Tensor:
        u, domain = self.lift(coarse_solution), self.problem.domain
        return u * constant(domain.nodes(domain.resolution), u) if domain else u

    def lift_matrix(self) -> sparse.csr_array:
        """The lift from flattened Y to flattened u."""
        return flattened(self.lift.arrays())

    def frozen(
        self,
        microstructure: PixelDecoder,
        problem: Problem,
        readout: Readout | None,
        feeds: Feeds | None = None,
    ) -> Decoder:
        """z -> readout @ Y at the present weights. A subclass may return something faster.

        With `feeds` on the coarse grid, the readout is of their outputs. Without a readout, the
        one value is the power that Y dissipates.
        """

        like = self.lift.matrices[0]

        @cache
        def in_precision(dtype: torch.dtype) -> tuple[Any, nn.Module, Tensor]:
            matrix = np.empty((0, 0)) if readout is None else readout
            matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
            parts = nn.ModuleList([self._under(problem), microstructure])
            if dtype != like.dtype:
                parts = copy.deepcopy(parts).to(dtype)
            return parts[0], parts[1], torch.from_numpy(matrix.T).to(like.device, dtype)

        def decoded(z: Tensor, *terms: Tensor) -> Tensor:
            physics, pixels, matrix = in_precision(z.dtype)
            if feeds is None and readout is not None:
                return physics(z, pixels, problem, *terms).flatten(-self.grid.dimensions) @ matrix
            stencil = physics._stencil(z, pixels, problem, *terms)
            u, free = physics._solved(stencil, problem), problem.free_nodes(self.cells)
            if feeds is None:
                return stencil.power(u)[..., None]
            return coarse.port_outputs(stencil, u, feeds, free) @ matrix

        return decoded
