"""The five-point operator of linear triangles with a lumped mass, on any even grid."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .problem import Problem


class Stencil(NamedTuple):
    """A network of conductances between the nodes of an n x n grid of cells."""

    east: Tensor  # (..., n + 1, n), from node [iy, ix] to [iy, ix + 1]
    north: Tensor  # (..., n, n + 1), from node [iy, ix] to [iy + 1, ix]
    mass: Tensor  # (..., n + 1, n + 1), the reaction term

    def apply(self, u: Tensor) -> Tensor:
        """A u: what flows out of each node."""
        along_x = pad(self.east * u.diff(dim=-1), (1, 1))
        along_y = pad(self.north * u.diff(dim=-2), (0, 0, 1, 1))
        return self.mass * u - along_x.diff(dim=-1) - along_y.diff(dim=-2)

    def diagonal(self) -> Tensor:
        east, north = pad(self.east, (1, 1)), pad(self.north, (0, 0, 1, 1))
        return self.mass + east[..., 1:] + east[..., :-1] + north[..., 1:, :] + north[..., :-1, :]


def constant(values: np.ndarray, like: Tensor) -> Tensor:
    """`like.new_tensor(values)`, which torch 2.4 cannot run under `torch.func`."""
    return torch.tensor(values, dtype=like.dtype, device=like.device)


def pixel_stencil(
    problem: Problem, phase: Tensor, dtype: torch.dtype, properties: Tensor | None = None
) -> Stencil:
    """The exact operator of the microstructures `phase`, (..., n, n).

    `properties`, (medium, 2, phase), give each of a row of media its own a and r.
    """
    if properties is not None:
        media = torch.arange(len(phase))[:, None, None]
        a, r = properties.to(dtype).movedim(1, 0)[:, media, phase.long()]
    else:
        table = [problem.diffusion, problem.reaction]
        a, r = torch.tensor(table, dtype=dtype, device=phase.device)[:, phase.long()]
    return cell_stencil(a * a.new_tensor(problem.cover) if problem.domain else a, r)


def within_walls(problem: Problem, stencil: Stencil) -> Stencil:
    """A coarse operator of the whole square, cut down to the problem's domain."""
    if problem.domain is None:
        return stencil
    openings = problem.domain.openings(stencil.east.shape[-1])
    east, north = (constant(each, stencil.east) for each in openings)
    return stencil._replace(east=east * stencil.east, north=north * stencil.north)


def free_block(stencil: Stencil, free: np.ndarray) -> tuple[tuple[slice, slice], Stencil]:
    """The rectangle around the `free` nodes, and A there: its links, and as `mass` its diagonal.

    A fixed node within the rectangle gets a row of the identity.
    """
    rows, columns = (slice(int(each.min()), int(each.max()) + 1) for each in free.nonzero())
    east = stencil.east[..., rows, columns.start : columns.stop - 1]
    north = stencil.north[..., rows.start : rows.stop - 1, columns]
    diagonal = stencil.diagonal()[..., rows, columns]
    if not free[rows, columns].all():
        kept = constant(free[rows, columns], diagonal)
        east, north = east * kept[:, 1:] * kept[:, :-1], north * kept[1:] * kept[:-1]
        diagonal = diagonal * kept + (1 - kept)
    return (rows, columns), Stencil(east, north, diagonal)


def cell_stencil(a: Tensor, r: Tensor) -> Stencil:
    """The operator of coefficients that are constant in each cell, (..., n, n)."""
    cells = a.shape[-1]
    a, r = pad(a, (1, 1, 1, 1)), pad(r, (1, 1, 1, 1))
    r = r[..., 1:, :] + r[..., :-1, :]
    return Stencil(
        east=(a[..., 1:, 1:-1] + a[..., :-1, 1:-1]) / 2,
        north=(a[..., 1:-1, 1:] + a[..., 1:-1, :-1]) / 2,
        mass=(r[..., 1:] + r[..., :-1]) / (4 * cells**2),
    )


def triangle_stencil(below: Tensor, above: Tensor, r: Tensor) -> Stencil:
    """As `cell_stencil`, with one a below each cell's rising diagonal and another above it."""
    return cell_stencil(below, r)._replace(
        east=(pad(below, (0, 0, 0, 1)) + pad(above, (0, 0, 1, 0))) / 2,
        north=(pad(above, (0, 1)) + pad(below, (1, 0))) / 2,
    )
