"""The differentiable solve of the physics decoder in plain torch, and its lifts."""

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline
from torch import Tensor
from torch.nn.functional import pad

from .ports import Feeds
from .stencil import Stencil, constant, free_block


def solving_dtype(device: torch.device) -> torch.dtype:
    """float32 is too coarse at high contrast, but Apple's GPUs have nothing finer."""
    return torch.float32 if device.type == "mps" else torch.float64


def block_solve(stencil: Stencil, right: Tensor, free: np.ndarray) -> Tensor:
    """Solve A u = right, zero off the free nodes, by eliminating one layer of nodes at a time.

    A singular A gives numbers that are not finite, since to check would be to wait for a GPU.
    """
    dtype = solving_dtype(right.device)  # before any sum, in which weak links would be lost
    box, block = free_block(stencil.mapped(lambda each: each.to(dtype)), free)
    inner, kept = right[(...,) + box].to(dtype), free[box]
    inner = inner if kept.all() else inner * constant(kept, inner)

    def by_layer(values: Tensor) -> Tensor:
        return values.flatten(1 - free.ndim)

    matrices, stride = by_layer(block.mass).diag_embed(), 1
    for axis, link in zip(block.axes[:-1], block.links, strict=False):
        band = by_layer(pad(link, (0, 0) * (-1 - axis) + (0, 1)))[..., :-stride]
        matrices = matrices - band.diag_embed(stride) - band.diag_embed(-stride)
        stride *= kept.shape[axis]
    blocks, loads = matrices.unbind(-3), by_layer(inner).unbind(-2)
    onward = by_layer(block.links[-1]).unbind(-2)

    inverses = [torch.linalg.inv_ex(blocks[0]).inverse]
    u = [(inverses[0] * loads[0][..., None, :]).sum(-1)]
    for matrix, link, row_load in zip(blocks[1:], onward, loads[1:], strict=True):
        remainder = matrix - link[..., None] * inverses[-1] * link[..., None, :]
        inverses.append(torch.linalg.inv_ex(remainder).inverse)
        u.append((inverses[-1] * (row_load + link * u[-1])[..., None, :]).sum(-1))
    for row in reversed(range(len(onward))):
        u[row] = u[row] + (inverses[row] * (onward[row] * u[row + 1])[..., None, :]).sum(-1)
    margins = [end for a in block.axes for end in (box[a].start, free.shape[a] - box[a].stop)]
    return pad(torch.stack(u, -2).unflatten(-1, kept.shape[1:]).to(right.dtype), margins)


def port_outputs(stencil: Stencil, u: Tensor, feeds: Feeds, free: np.ndarray) -> Tensor:
    """The outputs of `Feeds`, given u under the problem's own source and boundary values."""
    weights, pattern = (torch.from_numpy(a).to(u) for a in (feeds.weights.toarray(), feeds.pattern))
    shared = stencil.mapped(lambda each: each.unsqueeze(-1 - free.ndim))
    fields = block_solve(shared, weights.unflatten(1, free.shape), free).flatten(-free.ndim)
    u = u.flatten(-free.ndim)
    table = torch.cat([u[..., None, :], fields], -2) @ weights.T
    return torch.cat([u + pattern @ fields, table.flatten(-2)], -1)


def cubic_lift(cells: int, fine_cells: int) -> np.ndarray:
    """From nodes to finer ones by Catmull-Rom cubics, which follow the curvature of a source."""
    nodes, values = np.linspace(0, 1, cells + 1), np.eye(cells + 1)
    spline = CubicHermiteSpline(nodes, values, np.gradient(values, 1 / cells, axis=0, edge_order=2))
    return spline(np.linspace(0, 1, fine_cells + 1)).round(12)
