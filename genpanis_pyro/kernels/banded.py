"""A banded L D L^T solver for the five-point operator, with its adjoint, in Numba.

Nodes are coloured like a chessboard. Red nodes touch only black ones, so they are eliminated
first at no cost in bandwidth, which halves the work. `factor` stores the black nodes' matrix by
columns: entry [j, k] couples unknowns j and j + k. Rows of zeros at both ends, and zeros after each
column, let the loops run in whole vectors without tests at the edges.

`box` is (first row, end row, first column, end column) of the nodes that are not fixed.
"""

import numpy as np
from numba import uint64 as u64

from .compiled import jit

LANES = 16  # loops over a column run in multiples of this, which LLVM turns into vector code
STEPS = ((-1, 0), (0, -1), (0, 1), (1, 0))  # to a node's neighbours, in the order of their numbers


@jit
def whole_vectors(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@jit
def local_network(
    east: np.ndarray, north: np.ndarray, mass: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """For each free node: its links to free neighbours along STEPS, then its diagonal entry."""
    cells = len(north)
    height, width = box[1] - box[0], box[3] - box[2]
    network = np.empty((height, width, 5))
    for i in range(height):
        for j in range(width):
            iy, ix = i + box[0], j + box[2]
            down = north[iy - 1, ix] if iy > 0 else 0.0
            left = east[iy, ix - 1] if ix > 0 else 0.0
            right = east[iy, ix] if ix < cells else 0.0
            up = north[iy, ix] if iy < cells else 0.0
            network[i, j, 0] = down if i > 0 else 0.0
            network[i, j, 1] = left if j > 0 else 0.0
            network[i, j, 2] = right if j < width - 1 else 0.0
            network[i, j, 3] = up if i < height - 1 else 0.0
            network[i, j, 4] = mass[iy, ix] + down + left + right + up
    return network


@jit
def layout(network: np.ndarray) -> tuple[int, int, int]:
    """The bandwidth, the margin of zero rows, and the number of black unknowns."""
    height, width = network.shape[:2]
    band = width | 1  # an odd row length makes the colours alternate along the numbering
    return band, whole_vectors(band + 1), (height * band + 1) // 2


@jit
def factorise(network: np.ndarray) -> np.ndarray:
    """Eliminate the red nodes, then factor what is left. Slot [j, 0] ends as 1 / D[j]."""
    height, width = network.shape[:2]
    band, margin, size = layout(network)
    factor = np.zeros((size + 2 * margin, margin + LANES + 4))
    factor[margin : margin + size, 0] = 1.0  # for the numbers that an even width leaves unused
    for i in range(height):
        for j in range(i % 2, width, 2):
            factor[margin + (i * band + j) // 2, 0] = network[i, j, 4]
    for i in range(height):
        for j in range(1 - i % 2, width, 2):
            node = 2 * margin + i * band + j
            black = ((node - band) // 2, (node - 1) // 2, (node + 1) // 2, (node + band) // 2)
            for a in range(4):
                share = network[i, j, a] / network[i, j, 4]
                for b in range(a, 4):
                    factor[black[a], black[b] - black[a]] -= share * network[i, j, b]
    _eliminate(factor.ravel(), u64(factor.shape[1]), u64(band), u64(margin), u64(size))
    return factor


@jit
def _eliminate(flat: np.ndarray, stride: int, band: int, margin: int, size: int) -> None:
    """Left-looking L D L^T. Indices are flat and unsigned, which spares Numba its sign checks."""
    column, skew = np.empty(margin), stride - u64(1)
    for j in range(margin, margin + size):
        for t in range(margin):
            column[t] = flat[j * stride + t]
        for k in range(u64(1), band + u64(1), u64(4)):  # four earlier columns at once saves stores
            d0 = (j - k) * stride
            d1, c0 = d0 - stride, d0 + k
            d2, c1 = d1 - stride, c0 - skew
            d3, c2 = d2 - stride, c1 - skew
            c3 = c2 - skew
            s0, s1 = flat[c0] * flat[d0], flat[c1] * flat[d1]
            s2, s3 = flat[c2] * flat[d2], flat[c3] * flat[d3]
            for t in range((band + u64(LANES) - k) // u64(LANES) * u64(LANES)):
                pair = s0 * flat[c0 + t] + s1 * flat[c1 + t]
                column[t] -= pair + s2 * flat[c2 + t] + s3 * flat[c3 + t]
        for t in range(margin):
            flat[j * stride + t] = column[t]
        flat[j * stride] = 1.0 / column[0]


@jit
def substitute(
    network: np.ndarray, factor: np.ndarray, right: np.ndarray, box: np.ndarray
) -> np.ndarray:
    """Solve A u = right on the free nodes. The fixed nodes of the result are zero."""
    height, width = network.shape[:2]
    band, margin, size = layout(network)
    black = np.zeros(size + 2 * margin + 1)
    for i in range(height):
        for j in range(width):
            node, value = 2 * margin + i * band + j, right[i + box[0], j + box[2]]
            if node % 2 == 0:
                black[node // 2] += value
            else:
                value /= network[i, j, 4]
                for a, (di, dj) in enumerate(STEPS):
                    black[(node + di * band + dj) // 2] += value * network[i, j, a]
    for j in range(margin, margin + size):
        below, column, scaled = black[j + 1 :], factor[j, 1:], black[j] * factor[j, 0]
        for t in range(margin):
            below[t] -= scaled * column[t]
    for j in range(margin + size - 1, margin - 1, -1):
        below, column, total = black[j + 1 :], factor[j, 1:], 0.0
        for t in range(margin):
            total += column[t] * below[t]
        black[j] = (black[j] - total) * factor[j, 0]
    u = np.zeros(right.shape)
    for i in range(height):
        for j in range(width):
            node, total = 2 * margin + i * band + j, right[i + box[0], j + box[2]]
            if node % 2 == 0:
                u[i + box[0], j + box[2]] = black[node // 2]
            else:
                for a, (di, dj) in enumerate(STEPS):
                    total += network[i, j, a] * black[(node + di * band + dj) // 2]
                u[i + box[0], j + box[2]] = total / network[i, j, 4]
    return u


@jit
def edge_gradients(u: np.ndarray, adjoint: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gradients for `east`, `north` and `mass`, from the solution and the adjoint solution."""
    cells = len(u) - 1
    east, north = np.empty((cells + 1, cells)), np.empty((cells, cells + 1))
    for i in range(cells + 1):
        for j in range(cells):
            east[i, j] = (u[i, j] - u[i, j + 1]) * (adjoint[i, j + 1] - adjoint[i, j])
    for i in range(cells):
        for j in range(cells + 1):
            north[i, j] = (u[i, j] - u[i + 1, j]) * (adjoint[i + 1, j] - adjoint[i, j])
    return east, north, -u * adjoint


@jit
def free_load(
    east: np.ndarray, north: np.ndarray, load: np.ndarray, boundary: np.ndarray
) -> np.ndarray:
    """`load - A boundary` at the free nodes, where `boundary` is zero."""
    right = load.copy()
    for i in range(len(load)):
        for j in range(len(load) - 1):
            right[i, j] += east[i, j] * boundary[i, j + 1]
            right[i, j + 1] += east[i, j] * boundary[i, j]
            right[j, i] += north[j, i] * boundary[j + 1, i]
            right[j + 1, i] += north[j, i] * boundary[j, i]
    return right
