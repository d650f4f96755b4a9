"""Batched solves of the five-point operator: differentiable ones, and the fine solver's twin."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ..physics.coarse import FreeNodes, block_solve
from ..physics.fine import MAX_AMPLIFICATION, solve_fine
from ..physics.problem import Problem
from ..physics.stencil import Stencil, pixel_stencil
from .algebra import group_count, into_lanes, out_of_lanes
from .compiled import Kernel, jit
from .elimination import Plan, grid_plan
from .lanes import LANES, store
from .network import edge_gradient, factor_rows, factorise, substitute

MAX_RESIDUAL = 1e-9  # relative to the load; past it, elimination without pivoting has failed
SOLVER_MEMORY = 600 * 2**20


def solve(stencil: Stencil, load: Tensor, boundary: Tensor, free: FreeNodes) -> Tensor:
    """u (..., n + 1, n + 1) with A u = load on the `free` nodes, and u = boundary on the rest."""
    right = load - stencil.apply(boundary)
    return boundary + NetworkSolve(right.shape[-1] - 1, free)(*stencil, right)


def affordable_workers(resolution: int) -> int:
    """How many threads may run `solve_media` at once. Each holds about this many bytes a node."""
    return max(SOLVER_MEMORY // (4000 * resolution**2), 1)


def solve_media(problem: Problem, phases: np.ndarray) -> np.ndarray:
    """`solve_fine` for each of `phases`, (medium, n, n), many times faster."""
    cells = phases.shape[-1]
    free, boundary = problem.free_nodes(cells), torch.from_numpy(problem.boundary_values(cells))
    source, kernel = torch.from_numpy(problem.load(cells)), NetworkSolve(cells, free)
    solutions = np.empty((len(phases), cells + 1, cells + 1))
    for start in range(0, len(phases), LANES):
        media = np.array(phases[start : start + LANES])
        stencil = pixel_stencil(problem, torch.from_numpy(media), torch.float64)
        right = source - stencil.apply(boundary)
        u = torch.from_numpy(kernel.forward(*(t.numpy() for t in (*stencil, right)))[0])
        size, miss, gain = (
            field[:, *free].abs().amax((1, 2)).numpy()
            for field in (right, stencil.apply(u) - right, u * max(problem.diffusion))
        )
        solutions[start : start + LANES] = (boundary + u).numpy()
        sound = (miss <= MAX_RESIDUAL * size) & (4 * gain <= MAX_AMPLIFICATION * size)
        for index in np.flatnonzero(~sound):
            solutions[start + index] = solve_fine(problem, media[index])
    return solutions


def _block_solve(
    free: FreeNodes, east: Tensor, north: Tensor, mass: Tensor, right: Tensor
) -> Tensor:
    return block_solve(Stencil(east, north, mass), right, free)


class NetworkSolve(Kernel):
    """`block_solve`, always in float64, with the adjoint method as its gradient."""

    precisions = (torch.float32, torch.float64)

    def __init__(self, cells: int, free: FreeNodes) -> None:
        super().__init__(partial(_block_solve, free))
        self.plan = grid_plan(cells, free)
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
