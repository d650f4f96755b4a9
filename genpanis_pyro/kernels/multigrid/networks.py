"""Networks of conductances, on a lattice or on any graph, and the loops over their nodes.

The operator is `ground[i] x[i] + sum of w (x[i] - x[j])` over each node's links. In that form a
weak link is not lost beside a strong one. Each loop takes a span of nodes, and reads nothing that
another span writes, so threads may share the spans out in any way.

So that loops over a lattice need no test, and run on vectors, its links and every x lie between
margins of zeros, which `with_margins` gives them.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..compiled import by_kind, loop
from ..lanes import at


class Lattice(NamedTuple):
    """A network on an even grid, flattened, in which each node is linked to its neighbours."""

    ground: np.ndarray  # (node,): the conductance to where x is 0
    along_x: np.ndarray  # (node,): the link to the next node, or 0 where there is none
    along_y: np.ndarray
    along_z: np.ndarray
    row: int  # nodes along x
    layer: int  # and in a plane, or 0 where there is only one


class Graph(NamedTuple):
    """Links as compressed rows. Each is listed at both its ends."""

    ground: np.ndarray
    starts: np.ndarray
    others: np.ndarray
    weights: np.ndarray


Network: TypeAlias = Lattice | Graph


def with_margins(size: int, margin: int, dtype: str) -> np.ndarray:
    """Make an array of zeros that may be read up to `margin` past either end."""
    return np.zeros(size + 2 * margin, dtype)[margin : margin + size]


@loop
def _lattice_span(lattice: Lattice, i: int) -> tuple[int, int]:
    return 0, 6


@loop
def _graph_span(graph: Graph, i: int) -> tuple[int, int]:
    return at(graph.starts, i), at(graph.starts, i + 1)


@loop
def _lattice_link(lattice: Lattice, i: int, k: int) -> tuple[int, float]:
    if k < 2:
        return (
            (i + lattice.layer, at(lattice.along_z, i))
            if k
            else (i - lattice.layer, at(lattice.along_z, i - lattice.layer))
        )
    if k < 4:
        return (
            (i + lattice.row, at(lattice.along_y, i))
            if k & 1
            else (i - lattice.row, at(lattice.along_y, i - lattice.row))
        )
    return (i + 1, at(lattice.along_x, i)) if k & 1 else (i - 1, at(lattice.along_x, i - 1))


@loop
def _graph_link(graph: Graph, i: int, k: int) -> tuple[int, float]:
    return at(graph.others, k) + 0, at(graph.weights, k)


span = by_kind({Lattice: _lattice_span, Graph: _graph_span})  # the numbers of a node's links
link = by_kind({Lattice: _lattice_link, Graph: _graph_link})  # its other end and its conductance


@loop
def _lattice_outflow(lattice: Lattice, x: np.ndarray, i: int) -> float:
    ground, along_x, along_y, along_z, row, layer = lattice
    own = np.float64(at(x, i))
    total = at(along_x, i) * (own - at(x, i + 1)) + at(along_x, i - 1) * (own - at(x, i - 1))
    total += at(along_y, i) * (own - at(x, i + row)) + at(along_y, i - row) * (own - at(x, i - row))
    total += at(along_z, i) * (own - at(x, i + layer))
    return total + at(along_z, i - layer) * (own - at(x, i - layer)) + at(ground, i) * own


@loop
def _graph_outflow(graph: Graph, x: np.ndarray, i: int) -> float:
    own = at(x, i)
    total, k, stop = at(graph.ground, i) * own, at(graph.starts, i), at(graph.starts, i + 1)
    while k < stop:
        total += at(graph.weights, k) * (own - at(x, at(graph.others, k)))
        k += 1
    return total


outflow = by_kind({Lattice: _lattice_outflow, Graph: _graph_outflow})


@loop
def invert_diagonal(network: Network, inverse: np.ndarray, start: int, end: int) -> None:
    """Work out 1 over each node's total conductance, or 0 for a node that nothing joins."""
    for i in range(start, end):
        total, (first, stop) = at(network.ground, i), span(network, i)
        for k in range(first, stop):
            total += link(network, i, k)[1]
        inverse[np.uint64(i)] = 1 / total if total else 0


@loop
def scale(
    weight: float, inverse: np.ndarray, r: np.ndarray, out: np.ndarray, start: int, end: int
) -> None:
    """`relax` from x = 0."""
    for i in range(start, end):
        out[np.uint64(i)] = weight * at(inverse, i) * at(r, i)


@loop
def relax(
    network: Network,
    weight: float,
    inverse: np.ndarray,
    r: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    start: int,
    end: int,
) -> None:
    """One weighted step of Jacobi's."""
    for i in range(start, end):
        out[np.uint64(i)] = at(x, i) + weight * at(inverse, i) * (at(r, i) - outflow(network, x, i))


@loop
def residual(
    network: Network, r: np.ndarray, x: np.ndarray, out: np.ndarray, start: int, end: int
) -> None:
    """Work out r less the outflow of x."""
    for i in range(start, end):
        out[np.uint64(i)] = at(r, i) - outflow(network, x, i)


@loop
def products(
    network: Network, r: np.ndarray, z: np.ndarray, p: np.ndarray, start: int, end: int
) -> tuple[float, float, float, float]:
    """z A z, p A z, z r and p r."""
    zaz = paz = zr = pr = 0.0
    for i in range(start, end):
        flow = outflow(network, z, i)
        zaz, paz = zaz + at(z, i) * flow, paz + at(p, i) * flow
        zr, pr = zr + at(z, i) * at(r, i), pr + at(p, i) * at(r, i)
    return zaz, paz, zr, pr


@loop
def dissipated(network: Network, x: np.ndarray, start: int, end: int) -> float:
    """The power that the links dissipate, without the ground. It is a sum of positive terms."""
    total = 0.0
    for i in range(start, end):
        first, stop = span(network, i)
        for k in range(first, stop):
            j, w = link(network, i, k)
            total += w * (at(x, i) - at(x, j)) ** 2
    return total / 2


@loop
def turn(z: np.ndarray, beta: float, p: np.ndarray, start: int, end: int) -> None:
    """Make the next direction of search from the last one, p, and the correction z."""
    for i in range(np.uint64(start), np.uint64(end)):
        p[i] = z[i] + beta * p[i]


@loop
def advance(
    network: Network,
    alpha: float,
    p: np.ndarray,
    x: np.ndarray,
    r: np.ndarray,
    start: int,
    end: int,
) -> None:
    """Move x along p, and keep r its residual."""
    for i in range(start, end):
        x[np.uint64(i)] += alpha * at(p, i)
    for i in range(start, end):
        r[np.uint64(i)] -= alpha * outflow(network, p, i)
