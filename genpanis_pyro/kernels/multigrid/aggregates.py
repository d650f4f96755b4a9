"""A coarser network, whose nodes are groups of the finer one's.

A group is a piece of a block of two nodes a side, held together by strong links. So two grains that
share a block stay apart, and the solver is as quick at a contrast of a million as at one of ten.

A node's link to the ground counts among its links. A grain that touches a held face would otherwise
pass for a poor conductor, join a grain that floats beside it, and pin that one to the face.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import loop
from ..lanes import at
from .networks import Graph, Network, link, span

STRONG = 0.08  # as a share of the strongest link at either end


class Groups(NamedTuple):
    """Their members, as compressed rows. A node that hangs on the ground alone is in none."""

    starts: np.ndarray
    members: np.ndarray


def coarsened(network: Network, blocks: np.ndarray) -> tuple[Groups, Graph]:
    """Group the nodes of a network, and link the groups. `blocks` numbers each node's block."""
    nodes = len(network.ground)
    parents = np.empty(nodes, np.int32)
    count = _find_groups(network, blocks, np.empty(nodes, "f4"), np.ones(nodes, bool), parents)
    starts, members = np.zeros(count + 2, np.int64), np.empty(nodes, np.int32)
    _list_members(parents, starts, members)
    groups = Groups(starts[:-1], members[: starts[-1]])
    # Only the pages that get written take memory.
    room = len(network.others) if isinstance(network, Graph) else 6 * nodes
    rows = np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty(room, "f4")
    graph = Graph(np.zeros(count, "f4"), *rows)
    used = _sum_links(network, parents, groups, np.full(count, -1), graph)
    return groups, graph._replace(others=graph.others[:used], weights=graph.weights[:used])


@loop
def _root(roots: np.ndarray, i: int) -> int:
    while at(roots, i) != i:
        i = at(roots, i) + 0
    return i


@loop
def _join(roots: np.ndarray, alone: np.ndarray, i: int, j: int) -> None:
    a, b = _root(roots, i), _root(roots, j)
    roots[max(a, b)] = min(a, b)
    alone[i] = alone[j] = False


@loop
def _find_groups(
    network: Network,
    blocks: np.ndarray,
    strongest: np.ndarray,
    alone: np.ndarray,
    roots: np.ndarray,
) -> int:
    """Leave each node's group in `roots`, and return their count."""
    nodes = len(network.ground)
    for i in range(nodes):
        first, stop = span(network, i)
        top, roots[i] = max(np.float32(0), at(network.ground, i)), i
        for k in range(first, stop):
            top = max(top, link(network, i, k)[1])
        strongest[i] = top
        for k in range(first, stop if top else first):
            j, w = link(network, i, k)
            if (
                w
                and j < i
                and at(blocks, j) == at(blocks, i)
                and w > STRONG * max(top, at(strongest, j))
            ):
                _join(roots, alone, i, j)
    for i in range(nodes):  # one that is left goes with its strongest link, which bridges nothing
        if alone[i] and strongest[i]:
            first, stop = span(network, i)
            for k in range(first, stop):
                j, w = link(network, i, k)
                if w == strongest[i]:
                    _join(roots, alone, i, j)
                    break
    count = 0
    for i in range(nodes):  # a node's root comes before it, and so already holds the number
        if alone[i]:
            roots[i] = -1
        elif roots[i] == i:
            roots[i], count = count, count + 1
        else:
            roots[i] = roots[roots[i]]
    return count


@loop
def _list_members(parents: np.ndarray, starts: np.ndarray, members: np.ndarray) -> None:
    for parent in parents:
        if parent >= 0:
            starts[parent + 2] += 1
    for group in range(len(starts) - 2):
        starts[group + 2] += starts[group + 1]
    for i, parent in enumerate(parents):
        if parent >= 0:
            members[starts[parent + 1]] = i
            starts[parent + 1] += 1


@loop
def _sum_links(
    network: Network, parents: np.ndarray, groups: Groups, places: np.ndarray, graph: Graph
) -> int:
    """The links between groups add up, and so does their ground."""
    (ground, starts, others, weights), used = graph, 0
    for group in range(len(ground)):
        for member in range(groups.starts[group], groups.starts[group + 1]):
            i = np.int64(at(groups.members, member))
            ground[group] += at(network.ground, i)
            first, stop = span(network, i)
            for k in range(first, stop):
                j, w = link(network, i, k)
                other = at(parents, j) if w else group
                if other < 0:  # a node of no group stays at 0, like the ground
                    ground[group] += w
                elif other != group:
                    if at(places, other) < starts[group]:
                        places[other], others[used], weights[used] = used, other, 0
                        used += 1
                    weights[at(places, other)] += w
        starts[group + 1] = used
    return used


@loop
def restrict(groups: Groups, r: np.ndarray, coarse: np.ndarray, start: int, end: int) -> None:
    """Sum a residual over each group."""
    for group in range(start, end):
        total = 0.0
        for member in range(at(groups.starts, group), at(groups.starts, group + 1)):
            total += at(r, at(groups.members, member))
        coarse[group] = total


@loop
def prolong(groups: Groups, coarse: np.ndarray, x: np.ndarray, start: int, end: int) -> None:
    """Add each group's correction to its members."""
    for group in range(start, end):
        for member in range(at(groups.starts, group), at(groups.starts, group + 1)):
            x[np.uint32(at(groups.members, member))] += at(coarse, group)
