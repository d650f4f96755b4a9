"""Weighted residuals of the fine equations: what virtual data observe to be zero."""

import torch
from torch import Tensor

from . import coarse
from .problem import Problem
from .stencil import Stencil, pixel_stencil

WEIGHTS_PER_SIDE = 17  # the paper's 289 weight functions
JACOBI_DAMPING = 0.8


def weight_factors(problem: Problem, like: Tensor) -> tuple[Tensor, Tensor]:
    """The weights w(x, y) = tau eta are products; return their factors along y and along x.

    eta is a Gaussian bump as wide as the centres are apart. tau vanishes on Dirichlet sides.
    """
    s = torch.linspace(0, 1, problem.resolution + 1).to(like)
    centres = torch.linspace(0, 1, WEIGHTS_PER_SIDE).to(like)
    eta = torch.exp(-(((s - centres[:, None]) * (WEIGHTS_PER_SIDE - 1)) ** 2))

    def tau(low: str, high: str) -> Tensor:
        held = [side not in problem.no_flux and not problem.domain for side in (low, high)]
        return s ** int(held[0]) * (1 - s) ** int(held[1])

    return eta * tau("bottom", "top"), eta * tau("left", "right")


def smooth(problem: Problem, stencil: Stencil, u: Tensor, sweeps: int) -> Tensor:
    """Damped Jacobi sweeps of the fine operator, which bend u at the interfaces."""
    load = u.new_tensor(problem.load(problem.resolution))
    free = torch.from_numpy(problem.free_nodes(problem.resolution)).to(u.device)
    step = JACOBI_DAMPING * free / torch.where(free, stencil.diagonal(), 1)
    for _ in range(sweeps):
        u = u + step * (load - stencil.apply(u))
    return u


def weighted_residuals(problem: Problem, phase: Tensor, u: Tensor, sweeps: int) -> Tensor:
    """r_k = integral of a grad u . grad w_k + (r u - f) w_k, as (..., 289).

    A lifted coarse solution has no kinks at interfaces, and its residual would reward a medium
    that conducts too well. A few smoothing `sweeps` put the kinks in first.
    """
    stencil = pixel_stencil(problem, phase, u.dtype)
    u = smooth(problem, stencil, u, sweeps)
    nodal = stencil.apply(u) - u.new_tensor(problem.load(problem.resolution))
    along_y, along_x = weight_factors(problem, u)
    return (along_y @ nodal @ along_x.T).flatten(-2)


def two_grid_estimate(
    problem: Problem, phase: Tensor, u: Tensor, coarse_stencil: Stencil, sweeps: int = 40
) -> Tensor:
    """A better u from one multigrid cycle: it estimates u's error without a fine solve."""
    cells, fine = coarse_stencil.east.shape[-1], problem.resolution
    stencil = pixel_stencil(problem, phase, u.dtype)
    fixed = torch.from_numpy(problem.fixed_nodes(fine)).to(u.device)
    u = torch.where(fixed, u.new_tensor(problem.boundary_values(fine)), u)
    u = smooth(problem, stencil, u, sweeps)
    residual = ~fixed * (u.new_tensor(problem.load(fine)) - stencil.apply(u))
    lift = coarse.linear_lift(cells, fine).to(u)
    correction = coarse.block_solve(
        coarse_stencil, lift.T @ residual @ lift, problem.free_nodes(cells)
    )
    return smooth(problem, stencil, u + lift @ correction @ lift.T, sweeps)


def safe_two_grid_step(
    problem: Problem, phase: Tensor, u: Tensor, coarse_stencil: Stencil
) -> Tensor:
    """`two_grid_estimate`, at the best length, since a poor coarse operator would overshoot."""
    fine = problem.resolution
    fixed = torch.from_numpy(problem.fixed_nodes(fine)).to(u.device)
    u = torch.where(fixed, u.new_tensor(problem.boundary_values(fine)), u)
    change = (two_grid_estimate(problem, phase, u, coarse_stencil) - u).double()
    stencil = pixel_stencil(problem, phase, change.dtype)
    slope, curvature = (
        (change * flow).sum((-2, -1), keepdim=True)
        for flow in (
            change.new_tensor(problem.load(fine)) - stencil.apply(u),
            stencil.apply(change),
        )
    )
    # The length that minimises the energy. Past a resonance there is no minimum.
    length = torch.where((slope > 0) & (curvature > 0), slope / curvature, 1).clamp(max=4)
    return u + (length * change).to(u)
