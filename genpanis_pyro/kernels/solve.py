"""Batched and differentiable solves of a `Stencil`."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..physics.coarse import block_solve
from ..physics.grids import ends, last_axes
from ..physics.stencil import Stencil
from .algebra import group_count, into_lanes, out_of_lanes
from .compiled import Kernel, jit
from .lanes import LANES, store
from .network import Plan, edge_gradient, factor_rows, factorise, grid_plan, substitute


def solve(stencil: Stencil, load: Tensor, boundary: Tensor, free: np.ndarray) -> Tensor:
    """u (..., nodes) with A u = load on the `free` nodes, and u = boundary on the rest."""
    right = load - stencil.apply(boundary)
    return boundary + NetworkSolve(free)(*stencil.links, stencil.mass, right)


def _block_solve(free: np.ndarray, *inputs: Tensor) -> Tensor:
    return block_solve(Stencil(inputs[:-2], inputs[-2]), inputs[-1], free)


class NetworkSolve(Kernel):
    """`block_solve`, always in float64, with the adjoint method as its gradient."""

    precisions = (torch.float32, torch.float64)

    def __init__(self, free: np.ndarray) -> None:
        super().__init__(partial(_block_solve, free))
        self.plan, self.shape = grid_plan(free), free.shape
        self.node = np.argsort(self.plan.place)  # at each place

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        *links, mass, right = map(self._flat, inputs)
        u, factors = _solve(self.plan, np.hstack(links), self._placed(mass), self._placed(right))
        return self._on_grid(u, inputs[-1]), u, factors

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        u, factors = saved
        links, adjoint = _adjoint(self.plan, factors, u, self._placed(self._flat(grad)))
        shapes = [ends(grad, axis)[0].shape for axis in last_axes(len(self.shape))]
        cuts = np.cumsum([math.prod(shape[-len(self.shape) :]) for shape in shapes[:-1]])
        edges = map(np.reshape, np.hsplit(links.astype(grad.dtype), cuts), shapes)
        return *edges, self._on_grid(-u * adjoint, grad), self._on_grid(adjoint, grad)

    def _placed(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.node, axis=1)

    def _on_grid(self, values: np.ndarray, like: np.ndarray) -> np.ndarray:
        return values.take(self.plan.place, axis=1).reshape(like.shape).astype(like.dtype)

    def _flat(self, fields: np.ndarray) -> np.ndarray:
        size = math.prod(fields.shape[-len(self.shape) :])
        return np.asarray(fields, np.float64).reshape(-1, size)


@jit
def _solve(
    plan: Plan, links: np.ndarray, mass: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    u, factors = np.empty(right.shape), np.empty((group_count(right), factor_rows(plan), LANES))
    for group in range(len(factors)):
        factorise(plan, into_lanes(links, group), into_lanes(mass, group), factors[group])
        x = into_lanes(right, group)
        substitute(plan, factors[group], x)
        out_of_lanes(x, group, u)
    return u, factors


@jit
def _adjoint(
    plan: Plan, factors: np.ndarray, u: np.ndarray, grad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    links, adjoint = np.empty((len(u), len(plan.edges))), np.empty(u.shape)
    to_links = np.empty((len(plan.edges), LANES))
    for group in range(len(factors)):
        solution, x = into_lanes(u, group), into_lanes(grad, group)
        substitute(plan, factors[group], x)
        for edge in range(len(to_links)):
            store(to_links, edge, edge_gradient(plan, edge, solution, x))
        out_of_lanes(to_links, group, links)
        out_of_lanes(x, group, adjoint)
    return links, adjoint
