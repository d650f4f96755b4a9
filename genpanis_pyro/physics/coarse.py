"""The differentiable solve of the physics decoder in plain torch, and its lifts."""

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline
from torch import Tensor
from torch.nn.functional import pad

from .grids import hat_functions
from .ports import Feeds
from .stencil import Stencil, constant, free_block


def solving_dtype(device: torch.device) -> torch.dtype:
    """float32 is too coarse at high contrast, but Apple's GPUs have nothing finer."""
    return torch.float32 if device.type == "mps" else torch.float64


def block_solve(stencil: Stencil, right: Tensor, free: np.ndarray) -> Tensor:
    """Solve A u = right, zero off the free nodes, by eliminating one row of nodes at a time.

    A singular A gives numbers that are not finite, since to check would be to wait for a GPU.
    """
    dtype = solving_dtype(right.device)  # before any sum, in which weak links would be lost
    (rows, columns), block = free_block(Stencil(*(each.to(dtype) for each in stencil)), free)
    east, north, diagonal = block.east, block.north.unbind(-2), block.mass.diag_embed()
    blocks = (diagonal - east.diag_embed(1) - east.diag_embed(-1)).unbind(-3)
    inner, kept = right[..., rows, columns].to(dtype), free[rows, columns]
    loads = (inner if kept.all() else inner * constant(kept, inner)).unbind(-2)

    inverses = [torch.linalg.inv_ex(blocks[0]).inverse]
    u = [(inverses[0] * loads[0][..., None, :]).sum(-1)]
    for matrix, link, row_load in zip(blocks[1:], north, loads[1:], strict=True):
        remainder = matrix - link[..., None] * inverses[-1] * link[..., None, :]
        inverses.append(torch.linalg.inv_ex(remainder).inverse)
        u.append((inverses[-1] * (row_load + link * u[-1])[..., None, :]).sum(-1))
    for row in reversed(range(len(north))):
        u[row] = u[row] + (inverses[row] * (north[row] * u[row + 1])[..., None, :]).sum(-1)
    nodes = right.shape[-1]
    margins = columns.start, nodes - columns.stop, rows.start, nodes - rows.stop
    return pad(torch.stack(u, -2).to(right.dtype), margins)


def port_outputs(stencil: Stencil, u: Tensor, feeds: Feeds, free: np.ndarray) -> Tensor:
    """The outputs of `Feeds`, given u under the problem's own source and boundary values."""
    weights, pattern = (torch.from_numpy(a).to(u) for a in (feeds.weights.toarray(), feeds.pattern))
    shared = Stencil(*(each[..., None, :, :] for each in stencil))
    fields = block_solve(shared, weights.unflatten(1, u.shape[-2:]), free).flatten(-2)
    table = torch.cat([u.flatten(-2)[..., None, :], fields], -2) @ weights.T
    return torch.cat([u.flatten(-2) + pattern @ fields, table.flatten(-2)], -1)


def linear_lift(cells: int, fine_cells: int) -> Tensor:
    """M, such that `M @ u @ M.T` interpolates nodal values to a finer grid."""
    return torch.from_numpy(hat_functions(np.linspace(0, 1, fine_cells + 1), cells).toarray())


def cubic_lift(cells: int, fine_cells: int) -> Tensor:
    """The same by Catmull-Rom cubics, which follow the curvature that a source gives u."""
    nodes, values = np.linspace(0, 1, cells + 1), np.eye(cells + 1)
    spline = CubicHermiteSpline(nodes, values, np.gradient(values, 1 / cells, axis=0, edge_order=2))
    return torch.from_numpy(spline(np.linspace(0, 1, fine_cells + 1)).round(12))
