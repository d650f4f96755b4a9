"""Linear maps that act along each axis of a grid in turn, which costs far less than one matrix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..physics.grids import Shape, along_axes
from .algebra import BLOCK, block_sums, packed
from .compiled import jit
from .lanes import LANES, store

ROUNDING = 1e-13  # the share of a matrix's squares that may lie outside its lines


class Lines(NamedTuple):
    """A matrix for each axis, the last axis first. With no grids, it leaves values as they are."""

    blocks: tuple[np.ndarray, ...]
    rows: tuple[int, ...]
    grids: int  # that lie one after another

    @classmethod
    def of(cls, matrices: Sequence[np.ndarray], dimensions: int, grids: int = 1) -> "Lines":
        each = list(matrices)[::-1] or [np.empty((0, 0))] * dimensions
        return cls(tuple(map(packed, each)), tuple(map(len, each)), grids * bool(matrices))


def factored(matrix: np.ndarray, shape: Shape) -> tuple[np.ndarray, list[np.ndarray]]:
    """A smaller matrix and a map along each axis, which do in turn what `matrix` does to a grid.

    Where its rows are too rough for that to save work: itself, and no maps.
    """
    rows, lines = matrix.reshape(-1, *shape).astype(float), []
    for axis, cells in enumerate(shape, 1):
        along = np.moveaxis(rows, axis, -1).reshape(-1, cells)
        squares, vectors = np.linalg.eigh(along.T @ along)
        lines.append(vectors[:, squares > ROUNDING * squares.sum()].T)
    size, turns = math.prod(map(len, lines)), math.prod(shape) * sum(map(len, lines))
    if not 0 < len(matrix) * size < matrix.size / 2 - turns:
        return matrix, []
    return along_axes(lines, rows).reshape(len(matrix), size), lines


@jit
def along_lines(lines: Lines, x: np.ndarray) -> np.ndarray:
    size = 1
    for blocks in lines.blocks:
        size *= blocks.shape[1]
    for axis in range(len(lines.blocks) if lines.grids else 0):
        blocks, rows = lines.blocks[axis], lines.rows[axis]
        count = size // blocks.shape[1]
        out = np.empty((lines.grids * rows * count, LANES), np.float32)
        for grid in range(lines.grids):
            _turned_product(blocks, rows, x[grid * size :], count, out[grid * rows * count :])
        x, size = out, rows * count
    return x


@jit
def _turned_product(
    blocks: np.ndarray, rows: int, x: np.ndarray, count: int, out: np.ndarray
) -> None:
    """M X^T, for an X of `count` rows. So the next axis comes last in its turn."""
    columns = blocks.shape[1]
    for block in range(len(blocks)):
        for row in range(count):
            sums = block_sums(blocks, block, 0, columns, x, row * columns)
            for i in range(BLOCK):
                if block * BLOCK + i < rows:
                    store(out, (block * BLOCK + i) * count + row, sums[i])
