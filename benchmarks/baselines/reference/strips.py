"""Condense the fine equations, and the readings, onto one row of pixels.

The inverse of the whole matrix is too large to update after every flip. Eliminating the nodes
below and above a row of pixels is exact, and leaves a dense system on its two rows of nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from genpanis_pyro.errors import InputError
from genpanis_pyro.measurement.observations import Observations
from genpanis_pyro.physics.problem import Problem


class Side(NamedTuple):
    """The rows of pixels on one side of a row of nodes, as seen from its values u."""

    stiffness: np.ndarray  # (node, node), the Schur complement
    load: np.ndarray  # (node,)
    misfit: np.ndarray  # |misfit @ [u, 1]|^2 is the chi-square of this side's readings


class Strip(NamedTuple):
    """The solution on one row of pixels. Its lower nodes are numbered first."""

    state: np.ndarray  # u at the nodes, then residuals whose squares sum to the chi-square
    response: np.ndarray  # [k] is the change of `state` under a unit load at node k


class Condenser:
    """Builds the sides and strips of one problem under point readings with a known `sigma`."""

    def __init__(self, problem: Problem, readings: Observations) -> None:
        if readings.functional or readings.sigma is None or not readings.sigma.all():
            raise InputError("The reference sampler needs point readings. Give each a sigma > 0.")
        self.cells = cells = problem.resolution
        self.width = width = cells + 1
        self.diffusion = np.array(problem.diffusion)
        self.corner_mass = np.array(problem.reaction) / (4 * cells**2)
        self.load, self.boundary = problem.load(cells), problem.boundary_values(cells)
        self.free = ~problem.fixed_nodes(cells)
        operator = readings.operator(cells)
        rows = np.minimum((readings.y * cells).astype(int), cells - 1)
        self.misfits = []  # of each row's own readings, acting on [lower u, upper u, 1]
        for row in range(cells):
            own = np.flatnonzero(rows == row)
            weights = operator[own][:, row * width : (row + 2) * width].toarray()
            self.misfits.append(np.c_[weights, -readings.u[own]] / readings.sigma[own, None])

    def empty_side(self) -> Side:
        width = self.width
        return Side(np.zeros((width, width)), np.zeros(width), np.zeros((0, width + 1)))

    def absorb(self, side: Side, phase: np.ndarray, row: int, upwards: bool) -> Side:
        """`side`, grown by one row of pixels, whose nodes next to it are eliminated."""
        width, behind = self.width, row if upwards else row + 1
        block, links = self._row_matrix(phase[row])
        matrix, boundary = side.stiffness + block, self.boundary[behind]
        green = free_inverse(matrix, self.free[behind])
        # The eliminated values are offset + slope @ (the values ahead).
        offset = boundary + green @ (side.load + self.load[behind] - matrix @ boundary)
        slope = green * links
        own = self.misfits[row]
        own_behind, own_ahead = (own[:, :width], own[:, width:-1])[:: 1 if upwards else -1]
        weights = np.vstack([side.misfit[:, :-1], own_behind])
        constants = np.concatenate([side.misfit[:, -1], own[:, -1]]) + weights @ offset
        misfit = np.column_stack([weights @ slope, constants])
        misfit[len(side.misfit) :, :-1] += own_ahead
        if len(misfit) > 2 * width:  # a rotation keeps the chi-square, and bounds the cost
            misfit = np.asarray(np.linalg.qr(misfit, "r"))
        return Side(block - links[:, None] * slope, links * offset, misfit)

    def strip(self, below: Side, above: Side, phase: np.ndarray, row: int) -> Strip:
        width, nodes = self.width, slice(row, row + 2)
        block, links = self._row_matrix(phase[row])
        matrix = np.zeros((2 * width, 2 * width))
        matrix[:width, :width] = below.stiffness + block
        matrix[width:, width:] = above.stiffness + block
        matrix[:width, width:] = matrix[width:, :width] = np.diag(-links)
        green = free_inverse(matrix, self.free[nodes].ravel())
        boundary = self.boundary[nodes].ravel()
        load = self.load[nodes].ravel() + np.concatenate([below.load, above.load])
        u = boundary + green @ (load - matrix @ boundary)
        state, response = [u], [green]
        for misfit, read in (
            (below.misfit, slice(width)),
            (above.misfit, slice(width, None)),
            (self.misfits[row], slice(None)),
        ):
            state.append(misfit[:, :-1] @ u[read] + misfit[:, -1])
            response.append(green[:, read] @ misfit[:, :-1].T)
        return Strip(np.concatenate(state), np.ascontiguousarray(np.hstack(response)))

    def _row_matrix(self, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row of pixels' block on either of its rows of nodes, and the links between the two."""
        half, step = self.diffusion[phases] / 2, self.width + 1
        links = np.convolve(half, (1, 1))
        block = np.diag(2 * links + np.convolve(self.corner_mass[phases], (1, 1)))
        block.flat[1::step] = block.flat[self.width :: step] = -half
        return block, links


def free_inverse(matrix: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse of a symmetric matrix on the `free` nodes, and zero on the rest."""
    fixed, reduced = np.flatnonzero(~free), matrix.copy()
    reduced[fixed] = reduced[:, fixed] = 0
    reduced[fixed, fixed] = 1
    factor, indefinite = lapack.dpotrf(reduced.T, lower=True)
    if indefinite:  # past the first resonance
        try:
            inverse = linalg.inv(reduced)
        except linalg.LinAlgError:
            raise InputError(
                "The sampler met a medium at a resonance. Change the coefficients or the seed."
            ) from None
    else:
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        inverse = root.T @ root
    inverse[fixed, fixed] = 0
    return inverse
