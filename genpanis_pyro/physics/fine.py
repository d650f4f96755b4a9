"""The reference solver for a plane: linear elements on the pixel grid, and LAPACK."""

import numpy as np
import torch
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..errors import InputError
from .problem import Problem
from .stencil import free_block, pixel_stencil

# Past this ratio of the solution to its data, rounding leaves fewer than about five digits.
MAX_AMPLIFICATION = 1e10
AT_RESONANCE = (
    "This medium has no stable solution: it is at a resonance of the equation, or its coefficients "
    "differ over a millionfold. Change the coefficients or the medium."
)


def solve_fine(problem: Problem, phase: np.ndarray) -> np.ndarray:
    """u at the nodes, for one microstructure in two dimensions."""
    cells = phase.shape
    free = problem.free_nodes(cells)
    stencil = pixel_stencil(problem, torch.from_numpy(np.array(phase)), torch.float64)
    u = problem.boundary_values(cells)
    box, ((along_x, along_y), diagonal) = free_block(stencil, free)
    right = (free * (problem.load(cells) - stencil.apply(torch.from_numpy(u)).numpy()))[box]
    height, width = right.shape
    band = np.zeros((height, width, width + 1))
    band[..., 0] = diagonal.numpy()
    band[:, :-1, 1], band[:-1, :, width] = -along_x.numpy(), -along_y.numpy()
    u[box] += _solve_band(band.reshape(-1, width + 1).T, right.ravel()).reshape(right.shape)
    return u


def _solve_band(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        solution = linalg.solveh_banded(band, right, lower=True, check_finite=False)
    except linalg.LinAlgError:  # past the first resonance the matrix is indefinite
        solution = _solve_with_pivoting(band, right)
    check_stable(solution, band[0], right)
    return solution


def check_stable(solution: np.ndarray, diagonal: np.ndarray, right: np.ndarray) -> None:
    """Refuse a solution of A u = right that rounding has spoilt."""
    if not np.abs(solution).max() * diagonal.max() <= MAX_AMPLIFICATION * np.abs(right).max():
        raise InputError(AT_RESONANCE)


def _solve_with_pivoting(band: np.ndarray, right: np.ndarray) -> np.ndarray:
    width = len(band) - 1
    lower = sparse.diags_array([band[1, :-1], band[width, :-width]], offsets=[-1, -width])
    try:
        return splu(sparse.csc_array(sparse.diags_array(band[0]) + lower + lower.T)).solve(right)
    except RuntimeError:  # exactly singular
        return np.full_like(right, np.inf)
