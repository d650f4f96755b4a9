"""Matrix products and the exponential in lanes, and the way between batches and lanes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .compiled import jit
from .lanes import (
    LANES,
    accumulate,
    at,
    at_least,
    at_most,
    filled,
    load,
    nearest_power_of_two,
    store,
    zero_sums,
)

BLOCK = 8  # rows of a product that are summed at once: enough to hide each sum's latency
TILE = 256  # rows that are transposed at once, so that they stay in the processor's cache
DENSE_SHARE = 0.2  # of entries, above which blocks are quicker than compressed rows
LARGEST_EXPONENT = 30.0  # beyond it, products of exponentials become denormal, which is slow


def packed(matrix: np.ndarray) -> np.ndarray:
    """(block, column, row within the block), the order in which `dense_product` reads it."""
    padded = np.pad(matrix, ((0, -len(matrix) % BLOCK), (0, 0)))
    blocks = padded.reshape(len(padded) // BLOCK, BLOCK, matrix.shape[1])
    return np.ascontiguousarray(blocks.swapaxes(1, 2), "f4")


def spans_of(blocks: np.ndarray) -> np.ndarray:
    """(..., block, 2): the range of columns outside which a packed block holds only zeros."""
    used = np.asarray(blocks.any(-1))
    stops = (used.shape[-1] - used[..., ::-1].argmax(-1)) * used.any(-1)
    return np.stack([used.argmax(-1), stops], -1)


class Matrix(NamedTuple):
    """Packed blocks, or else compressed rows.

    Blocks that leave out empty rows and columns list the others, in `filled_rows` and `columns`.
    """

    blocks: np.ndarray
    filled_rows: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray | sparse.sparray) -> "Matrix":
        none = np.empty(0, "u4")
        bare = cls(
            np.zeros((0, 0, BLOCK), "f4"),
            none,
            np.zeros(matrix.shape[0] + 1, "u4"),
            none,
            np.empty(0, "f4"),
        )
        if isinstance(matrix, np.ndarray):
            return bare._replace(blocks=packed(matrix))
        rows = sparse.csr_array(matrix)
        used, columns = np.flatnonzero(np.diff(rows.indptr)), np.unique(rows.indices)
        if rows.nnz > DENSE_SHARE * len(used) * len(columns):
            blocks = packed(rows[used][:, columns].toarray())
            return bare._replace(
                blocks=blocks, filled_rows=used.astype("u4"), columns=columns.astype("u4")
            )
        return bare._replace(
            starts=rows.indptr.astype("u4"),
            columns=rows.indices.astype("u4"),
            values=rows.data.astype("f4"),
        )


@jit
def rows_for(count: int) -> np.ndarray:
    """Room for a product with `count` rows."""
    return np.empty((count + BLOCK - 1 - (count - 1) % BLOCK, LANES), np.float32)


@jit
def block_sums(
    blocks: np.ndarray, block: int, start: int, stop: int, x: np.ndarray, first: int
) -> Any:
    """Of some columns of one block, with the vector that begins at row `first` of `x`."""
    sums, offset = zero_sums(x, BLOCK), block * blocks.shape[1]
    for k in range(start, stop):
        sums = accumulate(blocks, (offset + k) * BLOCK, load(x, first + k), sums)
    return sums


@jit
def dense_product(blocks: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(blocks)):
        store(out, block * BLOCK, block_sums(blocks, block, 0, blocks.shape[1], x, 0))


@jit
def spanned_product(blocks: np.ndarray, spans: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for block in range(len(blocks)):
        start, stop = at(spans, 2 * block), at(spans, 2 * block + 1)
        store(out, block * BLOCK, block_sums(blocks, block, start, stop, x, 0))


@jit
def product(matrix: Matrix, x: np.ndarray) -> np.ndarray:
    blocks, filled_rows, starts, columns, values = matrix
    out = rows_for(len(starts) - 1)
    if len(filled_rows):
        used, some = rows_for(len(columns)), rows_for(len(filled_rows))
        for k in range(len(columns)):
            store(used, k, load(x, at(columns, k)))
        dense_product(blocks, used, some)
        out[:] = 0
        for k in range(len(filled_rows)):
            store(out, at(filled_rows, k), load(some, k))
    elif len(blocks):
        dense_product(blocks, x, out)
    else:
        for row in range(len(starts) - 1):
            total = filled(x, 0)
            for p in range(at(starts, row), at(starts, row + 1)):
                total += at(values, p) * load(x, at(columns, p))
            store(out, row, total)
    return out


@jit
def exp(x: Any) -> Any:
    """To float32 precision, for |x| up to `LARGEST_EXPONENT`, where it levels off."""
    x = at_most(at_least(x, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    whole, power = nearest_power_of_two(x * 1.4426950408889634)
    r = x - whole * 0.693359375 + whole * 2.12194440e-4  # log 2, in an exact part and the rest
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return power * (1 + r * (1 + r * (1 / 2 + r * series)))


@jit
def group_count(batch: np.ndarray) -> int:
    return (len(batch) + LANES - 1) // LANES


@jit
def into_lanes(batch: np.ndarray, group: int) -> np.ndarray:
    """One group of the rows of `batch`, transposed. Spare lanes repeat the last row."""
    lanes = np.empty((batch.shape[1], LANES), batch.dtype)
    for first in range(0, batch.shape[1], TILE):
        for lane in range(LANES):
            row = min(group * LANES + lane, len(batch) - 1)
            for i in range(np.uint64(first), np.uint64(min(first + TILE, batch.shape[1]))):
                lanes[i, lane] = batch[row, i]
    return lanes


@jit
def out_of_lanes(lanes: np.ndarray, group: int, batch: np.ndarray) -> None:
    for first in range(0, batch.shape[1], TILE):
        for lane in range(min(LANES, len(batch) - group * LANES)):
            for i in range(np.uint64(first), np.uint64(min(first + TILE, batch.shape[1]))):
                batch[group * LANES + lane, i] = lanes[i, lane]


def as_batch(array: np.ndarray) -> np.ndarray:
    """(item, value) in float32, from any number of leading axes."""
    return np.ascontiguousarray(array.reshape(-1, array.shape[-1]), np.float32)
