"""The order in which a network's nodes are eliminated, and where its factor has entries.

This depends on the grid alone, so it is worked out once, and `direct.py` only follows it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

WIDTH = 4  # columns of the same pattern that update a later column together


class Plan(NamedTuple):
    """Nodes are numbered by their place: the free ones in order of elimination, then the fixed."""

    place: np.ndarray  # (node,), of the flattened grid
    edges: np.ndarray  # (edge, 3): the two ends, and the entry of L; those along x, then y
    free: int
    starts: np.ndarray  # (free + 1,): where each column of L begins
    rows: np.ndarray  # (entry,)
    update_starts: np.ndarray  # (free + 1,)
    updates: np.ndarray  # (update, 2 * WIDTH + 1): first entries, their columns, and the length


def network_plan(ends: np.ndarray, is_free: np.ndarray) -> Plan:
    """For any network, given the two nodes at the `ends` of each edge."""
    place, free = _minimum_degree_places(ends, is_free), int(is_free.sum())
    low, high = np.sort(place[ends], axis=1).T
    pattern = _filled_pattern(low[high < free], high[high < free], free)
    entry = sparse.csc_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr), (free,) * 2)
    slots = np.full(len(ends), pattern.nnz)  # an edge to a fixed node goes to a spare entry
    keys = np.repeat(np.arange(free), np.diff(entry.indptr)) * free + entry.indices
    slots[high < free] = np.searchsorted(keys, (low * free + high)[high < free])
    arrays = place, np.c_[low, high, slots], entry.indptr, entry.indices, *_updates(entry)
    place, edges, *rest = (np.ascontiguousarray(array, np.uint32) for array in arrays)
    return Plan(place, edges, free, *rest)


def _minimum_degree_places(ends: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    links = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(is_free),) * 2)
    links = (links + links.T)[is_free][:, is_free]
    matrix = sparse.csc_array(sparse.diags_array(links.sum(0) + 1) - links)
    order = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).perm_c
    place = np.empty(len(is_free), np.int64)
    place[is_free], place[~is_free] = order, np.arange(len(order), len(place))
    return place


def _filled_pattern(low: np.ndarray, high: np.ndarray, size: int) -> sparse.csc_array:
    """Eliminating a node joins its later neighbours, and the first of them inherits the rest."""
    later: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(low.tolist(), high.tolist(), strict=True):
        later[a].add(b)
    rows, starts = [], [0]
    for neighbours in later:
        column = sorted(neighbours)
        if column:
            later[column[0]].update(column[1:])
        rows += column
        starts.append(len(rows))
    return sparse.csc_array((np.ones(len(rows)), np.array(rows, int), starts), (size, size))


def _updates(entry: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """Each entry (j, k) makes column k update column j. Neighbours of one pattern go together."""
    size, by_row = entry.shape[0], entry.tocsr()
    first, column = by_row.data, by_row.indices
    row = np.repeat(np.arange(size), np.diff(by_row.indptr))
    length = entry.indptr[column + 1] - first
    parent = entry.indices[entry.indptr[column]]
    alike = (row[1:] == row[:-1]) & (parent[:-1] == column[1:]) & (length[1:] == length[:-1])
    index = np.arange(len(first))
    within = (index - np.maximum.accumulate(index * np.r_[False, ~alike][: len(index)])) % WIDTH
    leads, update = within == 0, np.cumsum(within == 0) - 1
    updates = np.full((leads.sum(), 2 * WIDTH + 1), len(entry.indptr) - 1)
    # An unused place repeats the first entries, against a pivot that is kept at zero.
    updates[:, :WIDTH], updates[:, -1] = first[leads, None], length[leads]
    updates[update, within], updates[update, WIDTH + within] = first, column
    return np.searchsorted(row[leads], np.arange(size + 1)), updates
