"""The operator of linear elements with a lumped mass, as a network of conductances on a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .grids import Grid, ends, last_axes, neighbour_means
from .problem import Problem


class Stencil(NamedTuple):
    """`links` holds the conductances along x, y and perhaps z, from each node to the next."""

    links: tuple[Tensor, ...]  # each has one value fewer than the nodes along its own axis
    mass: Tensor  # (..., nodes), the reaction term

    @property
    def axes(self) -> tuple[int, ...]:
        return last_axes(len(self.links))

    def mapped(self, function: Callable[[Tensor], Tensor]) -> "Stencil":
        return Stencil(tuple(map(function, self.links)), function(self.mass))

    def apply(self, u: Tensor) -> Tensor:
        """A u: what flows out of each node."""
        total = self.mass * u
        for axis, link in zip(self.axes, self.links, strict=True):
            total = total - padded(link * u.diff(dim=axis), axis).diff(dim=axis)
        return total

    def diagonal(self) -> Tensor:
        total = self.mass
        for axis, link in zip(self.axes, self.links, strict=True):
            low, high = ends(padded(link, axis), axis)
            total = total + high + low
        return total

    def power(self, u: Tensor) -> Tensor:
        """What the links dissipate."""
        pairs = zip(self.axes, self.links, strict=True)
        return torch.stack([(k * u.diff(dim=a) ** 2).sum(self.axes) for a, k in pairs]).sum(0)

    def among(self, nodes: Tensor) -> tuple[Tensor, ...]:
        """The links that have both ends where `nodes` is 1."""
        pairs = zip(self.axes, self.links, strict=True)
        return tuple(link * torch.mul(*ends(nodes, axis)) for axis, link in pairs)


def padded(values: Tensor, *axes: int) -> Tensor:
    """With a zero at both ends of those axes."""
    return pad(values, [int(axis in axes) for axis in range(-1, min(axes) - 1, -1) for _ in "lh"])


def constant(values: np.ndarray, like: Tensor) -> Tensor:
    """`like.new_tensor(values)`, which torch 2.4 cannot run under `torch.func`."""
    return torch.tensor(values, dtype=like.dtype, device=like.device)


def pixel_stencil(
    problem: Problem, phase: Tensor, dtype: torch.dtype, properties: Tensor | None = None
) -> Stencil:
    """The exact operator of the microstructures `phase`, (..., cells).

    `properties`, (medium, 2, phase), give each of a row of media its own a and r.
    """
    grid = problem.grid.with_cells(phase.shape[-problem.grid.dimensions :])
    if properties is not None:
        media = torch.arange(len(phase)).reshape(-1, *[1] * grid.dimensions)
        a, r = properties.to(dtype).movedim(1, 0)[:, media, phase.long()]
    else:
        table = [problem.diffusion, problem.reaction]
        a, r = torch.tensor(table, dtype=dtype, device=phase.device)[:, phase.long()]
    return cell_stencil(a * a.new_tensor(problem.cover) if problem.domain else a, r, grid)


def within_walls(problem: Problem, stencil: Stencil) -> Stencil:
    """A coarse operator of the whole square, cut down to the problem's domain."""
    if problem.domain is None:
        return stencil
    pairs = zip(problem.domain.openings(stencil.mass.shape[-1] - 1), stencil.links, strict=True)
    return stencil._replace(links=tuple(constant(share, link) * link for share, link in pairs))


def free_block(stencil: Stencil, free: np.ndarray) -> tuple[tuple[slice, ...], Stencil]:
    """The box around the `free` nodes, and A there: its links, and as `mass` its diagonal.

    A fixed node within the box gets a row of the identity.
    """
    box = tuple(slice(int(each.min()), int(each.max()) + 1) for each in free.nonzero())
    links = []
    for axis, link in zip(stencil.axes, stencil.links, strict=True):
        within = list(box)
        within[axis] = slice(box[axis].start, box[axis].stop - 1)
        links.append(link[(...,) + tuple(within)])
    block = Stencil(tuple(links), stencil.diagonal()[(...,) + box])
    if not free[box].all():
        kept = constant(free[box], block.mass)
        block = Stencil(block.among(kept), block.mass * kept + (1 - kept))
    return box, block


def cell_stencil(a: Tensor, r: Tensor, grid: Grid) -> Stencil:
    """The operator of coefficients that are constant in each cell, (..., cells)."""
    links = []
    for axis in grid.axes:
        across = [other for other in grid.axes if other != axis]
        links.append(grid.conductance(axis) * neighbour_means(padded(a, *across), across))
    mass = grid.cell_volume * neighbour_means(padded(r, *grid.axes), grid.axes[::-1])
    return Stencil(tuple(links), mass)


def triangle_stencil(below: Tensor, above: Tensor, r: Tensor) -> Stencil:
    """On the unit square, with one a below each cell's rising diagonal and another above it."""
    along_x = (pad(below, (0, 0, 0, 1)) + pad(above, (0, 0, 1, 0))) / 2
    along_y = (pad(above, (0, 1)) + pad(below, (1, 0))) / 2
    return cell_stencil(below, r, Grid.of(r.shape[-1]))._replace(links=(along_x, along_y))
