"""Gibbs flips along one row of pixels, by Woodbury's identity, in Numba.

A flip adds a 4 x 4 matrix D at the pixel's corners S. With G the inverse of the system,

    u' = u - G[:, S] K u[S],    G' = G - G[:, S] K G[S, :],    K = (I + D G[S, S])^-1 D.
"""

import numpy as np

from genpanis_pyro.kernels.compiled import jit

# The edges of a pixel whose corners are lower left, lower right, upper left and upper right.
EDGES = np.array([[2, -1, -1, 0], [-1, 2, 0, -1], [-1, 0, 2, -1], [0, -1, -1, 2]]) / 2


@jit
def interface_growth(phase: np.ndarray, row: int, column: int) -> float:
    """What a flip adds to the count of unlike neighbours, each weighted by 1 / distance."""
    growth, cells = 0.0, len(phase)
    for iy in range(max(row - 1, 0), min(row + 2, cells)):
        for ix in range(max(column - 1, 0), min(column + 2, cells)):
            if iy != row or ix != column:
                weight = 1.0 if iy == row or ix == column else 0.5**0.5
                growth += weight if phase[iy, ix] == phase[row, column] else -weight
    return growth


@jit
def eliminate(table: np.ndarray) -> None:
    """Turn [A, B] into [I, A^-1 B], for 4 x 4 blocks. A singular A gives NaN, not an exception."""
    for k in range(4):
        pivot = k
        for i in range(k + 1, 4):
            if abs(table[i, k]) > abs(table[pivot, k]):
                pivot = i
        scale = 1 / table[pivot, k]
        for j in range(8):
            entry = table[pivot, j] * scale
            table[pivot, j] = table[k, j]
            table[k, j] = entry
        for i in range(4):
            if i != k:
                share = table[i, k]
                for j in range(8):
                    table[i, j] -= share * table[k, j]


@jit
def subtract_responses(
    target: np.ndarray, at_corners: np.ndarray, corners: np.ndarray, table: np.ndarray
) -> None:
    """target -= (K target[S]) @ at_corners, where K is the right half of `table`."""
    s0 = s1 = s2 = s3 = 0.0
    for j in range(4):
        value = target[corners[j]]
        s0, s1 = s0 + table[0, 4 + j] * value, s1 + table[1, 4 + j] * value
        s2, s3 = s2 + table[2, 4 + j] * value, s3 + table[3, 4 + j] * value
    r0, r1, r2, r3 = at_corners[0], at_corners[1], at_corners[2], at_corners[3]
    for t in range(len(target)):
        target[t] -= s0 * r0[t] + s1 * r1[t] + s2 * r2[t] + s3 * r3[t]


@jit
def chi_square(state: np.ndarray, nodes: int) -> float:
    total = 0.0
    for residual in state[nodes:]:
        total += residual * residual
    return total


@jit
def flip_row(
    phase: np.ndarray,
    row: int,
    state: np.ndarray,
    response: np.ndarray,
    diffusion: np.ndarray,
    corner_mass: np.ndarray,
    coupling: float,
    power: float,
    thresholds: np.ndarray,
) -> float:
    """Flip each pixel whose log-odds of flipping exceed its threshold; return the chi-square.

    Logistic thresholds make this a Gibbs update. `phase` and `state` are kept up to date, and
    `response` is used up.
    """
    width, misfit = len(phase) + 1, chi_square(state, len(response))
    table, at_corners, trial = np.empty((4, 8)), np.empty((4, len(state))), state.copy()
    corners = np.array([-1, 0, width - 1, width])
    for column in range(width - 1):
        old = int(phase[row, column])
        for i in range(4):
            corners[i] += 1
            for j in range(4):
                table[i, 4 + j] = (diffusion[1 - old] - diffusion[old]) * EDGES[i, j]
            table[i, 4 + i] += corner_mass[1 - old] - corner_mass[old]
        for i in range(4):
            for t in range(len(state)):
                at_corners[i, t] = response[corners[i], t]
            for j in range(4):
                table[i, j] = 1.0 if i == j else 0.0
                for k in range(4):
                    table[i, j] += table[i, 4 + k] * response[corners[k], corners[j]]
        eliminate(table)
        for t in range(len(state)):
            trial[t] = state[t]
        subtract_responses(trial, at_corners, corners, table)
        proposed = chi_square(trial, len(response))
        log_odds = power * (misfit - proposed) / 2 - coupling * interface_growth(phase, row, column)
        if log_odds > thresholds[column]:  # never for NaN, so an exact resonance is rejected
            phase[row, column], misfit = 1 - old, proposed
            subtract_responses(state, at_corners, corners, table)
            for node in range(column + 1, width):  # the nodes behind are not needed again
                subtract_responses(response[node], at_corners, corners, table)
                subtract_responses(response[width + node], at_corners, corners, table)
    return misfit
