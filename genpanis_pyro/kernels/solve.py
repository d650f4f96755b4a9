"""Batched and differentiable solves of the five-point operator."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..physics.coarse import block_solve
from ..physics.stencil import Stencil
from .algebra import group_count, into_lanes, out_of_lanes
from .compiled import Kernel, jit
from .elimination import Plan, grid_plan
from .lanes import LANES, store
from .network import edge_gradient, factor_rows, factorise, substitute


def solve(stencil: Stencil, load: Tensor, boundary: Tensor, free: np.ndarray) -> Tensor:
    """u (..., n + 1, n + 1) with A u = load on the `free` nodes, and u = boundary on the rest."""
    right = load - stencil.apply(boundary)
    return boundary + NetworkSolve(free)(*stencil, right)


def _block_solve(
    free: np.ndarray, east: Tensor, north: Tensor, mass: Tensor, right: Tensor
) -> Tensor:
    return block_solve(Stencil(east, north, mass), right, free)


class NetworkSolve(Kernel):
    """`block_solve`, always in float64, with the adjoint method as its gradient."""

    precisions = (torch.float32, torch.float64)

    def __init__(self, free: np.ndarray) -> None:
        super().__init__(partial(_block_solve, free))
        self.plan = grid_plan(free)
        self.node = np.argsort(self.plan.place)  # at each place

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        east, north, mass, right = map(_flat, inputs)
        links, mass, right = np.hstack([east, north]), self._placed(mass), self._placed(right)
        u, factors = _solve(self.plan, links, mass, right)
        return self._on_grid(u, inputs[-1]), u, factors

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        u, factors = saved
        links, adjoint = _adjoint(self.plan, factors, u, self._placed(_flat(grad)))
        east, north = np.hsplit(links.astype(grad.dtype), 2)
        *batch, nodes, _ = grad.shape
        edges = east.reshape(*batch, nodes, -1), north.reshape(*batch, -1, nodes)
        return *edges, self._on_grid(-u * adjoint, grad), self._on_grid(adjoint, grad)

    def _placed(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.node, axis=1)

    def _on_grid(self, values: np.ndarray, like: np.ndarray) -> np.ndarray:
        return values.take(self.plan.place, axis=1).reshape(like.shape).astype(like.dtype)


def _flat(fields: np.ndarray) -> np.ndarray:
    return np.asarray(fields, np.float64).reshape(-1, fields.shape[-2] * fields.shape[-1])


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
