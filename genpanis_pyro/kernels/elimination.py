"""The order in which a network's nodes are eliminated, and where its factor has entries.

This depends on the grid alone, so it is worked out once, and `direct.py` only follows it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

WIDTH = 4  # of a panel: columns of the same pattern, which update a later column together
WIDE, BOTH = 1, 2  # flags of an update: it comes from several columns; it serves the next one too


class Plan(NamedTuple):
    """Nodes are numbered by their place: the free ones in order of elimination, then the fixed."""

    place: np.ndarray  # (node,), of the flattened grid
    edges: np.ndarray  # (edge, 2): the lower and the higher place; those along x, then y
    free: int
    starts: np.ndarray  # (free + 1,): where each column of L begins
    rows: np.ndarray  # (entry,)
    own_starts: np.ndarray  # (free + 1,)
    own: np.ndarray  # the edges from each column to later ones
    update_starts: np.ndarray  # (free + 1,)
    updates: np.ndarray  # (update, 2 * WIDTH + 2): first entries, their columns, length and flags


def network_plan(ends: np.ndarray, is_free: np.ndarray) -> Plan:
    """For any network, given the two nodes at the `ends` of each edge."""
    place, free = _minimum_degree_places(ends, is_free), int(is_free.sum())
    low, high = np.sort(place[ends], axis=1).T
    inner = np.flatnonzero(high < free)
    starts, rows = _filled_pattern(low[inner], high[inner], free)
    own = inner[np.argsort(low[inner], kind="stable")]
    own_starts = np.searchsorted(low[own], np.arange(free + 1))
    arrays = place, np.c_[low, high], starts, rows, own_starts, own, *_updates(starts, rows)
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


def _filled_pattern(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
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
    return np.array(starts), np.array(rows, int)


def _places_in_panels(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A column joins the panel of the one before, if it has all of that one's later rows."""
    counts, column = np.diff(starts), np.arange(len(starts) - 1)
    parent, joins = np.r_[rows, -1][starts[:-1]], np.zeros(len(column), bool)
    joins[1:] = (parent[:-1] == column[1:]) & (counts[:-1] == counts[1:] + 1)
    return (column - np.maximum.accumulate(column * ~joins)) % WIDTH


def _updates(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row j of a panel makes the panel's columns before j update column j."""
    size, within = len(starts) - 1, _places_in_panels(starts, rows)
    column = np.repeat(np.arange(size), np.diff(starts))
    entry = np.flatnonzero(within[column] == 0)
    first, target = column[entry], rows[entry]
    end = first + np.bincount(np.arange(size) - within)[first]  # of the panel
    # Two columns of one later panel are updated in one pass, which halves the reading.
    second = (within[target] % 2 == 1) & (rows[entry - 1] == target - 1) & (target > end)
    second &= entry > starts[first]
    width, length = np.minimum(end, target) - first, starts[first + 1] - entry
    flags = WIDE * (width > 1) + BOTH * np.roll(second, -1)
    # An unused place repeats the first entries, against a pivot that is kept at zero.
    used = np.arange(WIDTH) < width[:, None]
    columns = first[:, None] + used * np.arange(WIDTH)
    entries = starts[columns + 1] - length[:, None]
    updates = np.c_[entries, np.where(used, columns, size), length, flags]
    order = np.flatnonzero(~second)[np.lexsort((flags[~second], target[~second]))]
    return np.searchsorted(target[order], np.arange(size + 1)), updates[order]
