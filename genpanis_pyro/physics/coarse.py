"""The differentiable solve of the physics decoder: a fast CPU kernel and its plain torch twin."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline
from torch import Tensor
from torch.nn.functional import pad

from ..compiled import Kernel
from . import banded
from .observations import hat_functions
from .stencil import Stencil

FreeNodes = tuple[slice, slice]


def solve(stencil: Stencil, load: Tensor, boundary: Tensor, free: FreeNodes) -> Tensor:
    """u (..., n + 1, n + 1) with A u = load on the `free` nodes, and u = boundary on the rest."""
    right = load - stencil.apply(boundary)
    if right.device.type == "cpu":
        return boundary + BandedSolve(free)(*stencil, right)
    return boundary + block_solve(stencil, right, free)


def block_solve(stencil: Stencil, right: Tensor, free: FreeNodes) -> Tensor:
    """Solve A u = right, zero off the free nodes, by eliminating one row of nodes at a time."""
    rows, columns = free
    east = stencil.east[..., rows, columns.start : columns.stop - 1]
    north = stencil.north[..., rows.start : rows.stop - 1, columns].unbind(-2)
    diagonal = stencil.diagonal()[..., rows, columns].diag_embed()
    blocks = (diagonal - east.diag_embed(1) - east.diag_embed(-1)).unbind(-3)
    loads = right[..., rows, columns].unbind(-2)

    inverses = [torch.linalg.inv(blocks[0])]
    u = [(inverses[0] * loads[0][..., None, :]).sum(-1)]
    for block, link, row_load in zip(blocks[1:], north, loads[1:], strict=True):
        inverses.append(
            torch.linalg.inv(block - link[..., None] * inverses[-1] * link[..., None, :])
        )
        u.append((inverses[-1] * (row_load + link * u[-1])[..., None, :]).sum(-1))
    for row in reversed(range(len(north))):
        u[row] = u[row] + (inverses[row] * (north[row] * u[row + 1])[..., None, :]).sum(-1)
    nodes = right.shape[-1]
    margins = columns.start, nodes - columns.stop, rows.start, nodes - rows.stop
    return pad(torch.stack(u, -2), margins)


def linear_lift(cells: int, fine_cells: int) -> Tensor:
    """M, such that `M @ u @ M.T` interpolates nodal values to a finer grid."""
    return torch.from_numpy(hat_functions(np.linspace(0, 1, fine_cells + 1), cells).toarray())


def cubic_lift(cells: int, fine_cells: int) -> Tensor:
    """The same by Catmull-Rom cubics, which follow the curvature that a source gives u."""
    nodes, values = np.linspace(0, 1, cells + 1), np.eye(cells + 1)
    spline = CubicHermiteSpline(nodes, values, np.gradient(values, 1 / cells, axis=0, edge_order=2))
    return torch.from_numpy(spline(np.linspace(0, 1, fine_cells + 1)).round(12))


def box_of(free: FreeNodes) -> np.ndarray:
    return np.array([free[0].start, free[0].stop, free[1].start, free[1].stop])


class BandedSolve(Kernel):
    """`block_solve` in Numba, always in float64, with the adjoint method as its gradient."""

    def __init__(self, free: FreeNodes) -> None:
        super().__init__()
        self.box = box_of(free)

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        east, north, mass, right = map(_stack_of_doubles, inputs)
        networks = [banded.local_network(*s, self.box) for s in zip(east, north, mass, strict=True)]
        factors = [banded.factorise(network) for network in networks]
        u = self._substitute(networks, factors, right)
        result = u.reshape(inputs[-1].shape).astype(inputs[-1].dtype)
        return result, u, np.stack(networks), np.stack(factors)

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        u, networks, factors = saved
        adjoint = self._substitute(list(networks), list(factors), _stack_of_doubles(grad))
        edges = map(np.stack, zip(*map(banded.edge_gradients, u, adjoint), strict=True))
        return [
            g.reshape(grad.shape[:-2] + g.shape[1:]).astype(grad.dtype) for g in (*edges, adjoint)
        ]

    def _substitute(
        self, networks: list[np.ndarray], factors: list[np.ndarray], right: np.ndarray
    ) -> np.ndarray:
        systems = zip(networks, factors, right, strict=True)
        return np.stack([banded.substitute(*system, self.box) for system in systems])


def _stack_of_doubles(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64).reshape(-1, *array.shape[-2:])
