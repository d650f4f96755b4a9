"""Weighted residuals of the fine equations: what virtual data observe to be zero."""

import torch
from torch import Tensor

from . import coarse
from .grids import FACES, along_axes, interpolations
from .problem import Problem
from .stencil import Stencil, constant, pixel_stencil

WEIGHTS_PER_SIDE = {2: 17, 3: 9}  # by dimensions; in two, the paper's 289 weight functions
JACOBI_DAMPING = 0.8


def weight_factors(problem: Problem, like: Tensor) -> list[Tensor]:
    """The weights w = tau eta are products; return their factors along each axis of the arrays.

    eta is a Gaussian bump as wide as the centres are apart. tau vanishes on Dirichlet sides.
    """
    count, factors = WEIGHTS_PER_SIDE[problem.grid.dimensions], []
    for nodes, faces in zip(problem.grid.nodes[::-1], FACES, strict=False):
        s, centres = (torch.linspace(0, 1, n).to(like) for n in (nodes, count))
        eta = torch.exp(-(((s - centres[:, None]) * (count - 1)) ** 2))
        low, high = (int(face not in problem.no_flux and not problem.domain) for face in faces)
        factors.append(eta * s**low * (1 - s) ** high)
    return factors[::-1]


def smooth(problem: Problem, stencil: Stencil, u: Tensor, sweeps: int) -> Tensor:
    """Damped Jacobi sweeps of the fine operator, which bend u at the interfaces."""
    load, free = u.new_tensor(problem.load()), torch.from_numpy(problem.free_nodes()).to(u.device)
    step = JACOBI_DAMPING * free / torch.where(free, stencil.diagonal(), 1)
    for _ in range(sweeps):
        u = u + step * (load - stencil.apply(u))
    return u


def weighted_residuals(problem: Problem, phase: Tensor, u: Tensor, sweeps: int) -> Tensor:
    """r_k = integral of a grad u . grad w_k + (r u - f) w_k, as (..., weight).

    A lifted coarse solution has no kinks at interfaces, and its residual would reward a medium
    that conducts too well. A few smoothing `sweeps` put the kinks in first.
    """
    stencil = pixel_stencil(problem, phase, u.dtype)
    u = smooth(problem, stencil, u, sweeps)
    nodal = stencil.apply(u) - u.new_tensor(problem.load())
    return along_axes(weight_factors(problem, u), nodal).flatten(-problem.grid.dimensions)


def two_grid_estimate(
    problem: Problem, phase: Tensor, u: Tensor, coarse_stencil: Stencil, sweeps: int = 40
) -> Tensor:
    """A better u from one multigrid cycle: it estimates u's error without a fine solve."""
    cells = tuple(nodes - 1 for nodes in coarse_stencil.mass.shape[-problem.grid.dimensions :])
    stencil = pixel_stencil(problem, phase, u.dtype)
    fixed = torch.from_numpy(problem.fixed_nodes()).to(u.device)
    u = smooth(problem, stencil, _held(problem, u), sweeps)
    residual = ~fixed * (u.new_tensor(problem.load()) - stencil.apply(u))
    lifts = [constant(lift, u) for lift in interpolations(cells, problem.resolution)]
    restricted = along_axes([lift.T for lift in lifts], residual)
    correction = coarse.block_solve(coarse_stencil, restricted, problem.free_nodes(cells))
    return smooth(problem, stencil, u + along_axes(lifts, correction), sweeps)


def _held(problem: Problem, u: Tensor) -> Tensor:
    fixed = torch.from_numpy(problem.fixed_nodes()).to(u.device)
    return torch.where(fixed, u.new_tensor(problem.boundary_values()), u)
