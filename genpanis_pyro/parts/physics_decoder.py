"""p(u | z): effective properties, a coarse solve, and a lift to the fine grid."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from ..kernels.solve import solve
from ..physics import coarse
from ..physics.problem import Problem
from ..physics.stencil import Stencil
from .microstructure import LogisticPCA

Readout: TypeAlias = np.ndarray | sparse.csr_array  # (value, coarse node)


class PhysicsDecoder(nn.Module):
    """u = h(Y(f(z))). A subclass supplies f, as `effective_properties`.

    The lift h is separable, `lift @ Y @ lift.T`, and is linear interpolation by default.
    """

    lift: Tensor

    def __init__(self, problem: Problem, cells: int) -> None:
        super().__init__()
        self.cells = cells
        lift = coarse.linear_lift(cells, problem.resolution).float()
        self.register_buffer("lift", lift, persistent=False)

    def effective_properties(self, z: Tensor, microstructure: LogisticPCA) -> Stencil:
        raise NotImplementedError

    def adapt_to(self, interface_slope: float) -> None:
        """Called before training, with the log-odds' typical slope at an interface."""

    def forward(self, z: Tensor, microstructure: LogisticPCA, problem: Problem) -> Tensor:
        """The coarse solution Y, (..., cells + 1, cells + 1)."""
        return solve(
            self.effective_properties(z, microstructure),
            z.new_tensor(problem.load(self.cells)),
            z.new_tensor(problem.boundary_values(self.cells)),
            problem.free_nodes(self.cells),
        )

    def lifted(self, coarse_solution: Tensor) -> Tensor:
        return self.lift @ coarse_solution @ self.lift.T

    def lift_matrix(self) -> sparse.csr_array:
        """The lift from flattened Y to flattened u."""
        along = sparse.csr_array(self.lift.numpy(force=True))
        return sparse.kron(along, along, "csr")

    def frozen(
        self, microstructure: LogisticPCA, problem: Problem, readout: Readout
    ) -> Callable[[Tensor], Tensor]:
        """z -> readout @ Y at the present weights. A subclass may return something faster."""

        @cache
        def dense() -> Tensor:
            matrix = readout if isinstance(readout, np.ndarray) else readout.toarray()
            return torch.from_numpy(matrix.T).to(self.lift)

        return lambda z: self(z, microstructure, problem).flatten(-2) @ dense()
