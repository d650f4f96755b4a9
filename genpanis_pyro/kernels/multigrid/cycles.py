"""Flexible conjugate gradients under a K-cycle of aggregation (Notay and Vassilevski, 2008)."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...parallel import Map, leave_if_abandoned, workers
from ...physics.grids import Shape
from .aggregates import coarsened, prolong, restrict
from .networks import (
    Graph,
    Lattice,
    Network,
    advance,
    invert_diagonal,
    products,
    relax,
    residual,
    scale,
    turn,
    with_margins,
)

MOST_DIRECT = 400  # nodes
SPAN, MOST_SPANS = 2**16, 8  # they depend on the size alone, so the cores do not alter the result
LEAST_SHARED = 2**18  # nodes, for which threads are worth starting
WEIGHTS = 0.56, 1.39  # Chebyshev's, for the upper three quarters of the spectrum
TWICE = 1.9  # the shrinking at which a coarser level can afford two steps


class Level:
    """One network, with the coarser ones below it."""

    def __init__(self, network: Network, places: np.ndarray | None, shape: Shape, run: Map) -> None:
        """`places` are those of its nodes in a flattened lattice of that `shape`."""
        self.network, self.run, size = network, run, len(network.ground)
        halved = tuple((side + 1) // 2 for side in shape)
        numbers = np.arange(np.prod(halved), dtype=np.int32).reshape(halved)
        for axis, side in enumerate(shape):
            numbers = numbers.take(np.arange(side) // 2, axis)
        blocks = numbers.ravel() if places is None else numbers.ravel()[places]
        self.groups, graph = coarsened(network, blocks)
        places = blocks[self.groups.members[self.groups.starts[:-1]]]
        del numbers, blocks
        self.coarse = np.empty(len(places))
        self.below: Callable[[np.ndarray], np.ndarray] = _factorised(graph)
        if len(places) > MOST_DIRECT:
            steps = 1 + (len(self.groups.members) > TWICE * len(places))
            self.below = partial(Level(graph, places, halved, run).roughly, steps)
        margin, rough = 0, "f8"
        if isinstance(network, Lattice):  # whose loops wait for memory, and z is only a guess
            margin, rough = max(network.row, network.layer), "f4"
        self.spare, self.z, self.p = (with_margins(size, margin, t) for t in (rough, rough, "f8"))
        self.inverse = np.empty(size, np.float32)
        self.each(invert_diagonal, network, self.inverse)

    def steps(self, x: np.ndarray, r: np.ndarray) -> Iterator[float]:
        """Improve x and its residual r in place, and yield what each step takes off the energy."""
        network, z, p, curvature = self.network, self.z, self.p, np.inf
        while True:
            self._precondition(r)
            zaz, paz, zr, pr = map(sum, zip(*self.each(products, network, r, z, p), strict=True))
            beta = -paz / curvature
            curvature, slope = zaz + beta * paz, zr + beta * pr
            if not curvature:
                return
            self.each(turn, z, beta, p)
            self.each(advance, network, slope / curvature, p, x, r)
            yield slope**2 / curvature

    def roughly(self, steps: int, r: np.ndarray) -> np.ndarray:
        x = np.zeros(len(r))
        list(islice(self.steps(x, r), steps))
        return x

    def each(self, loop: Callable[..., Any], *arguments: Any, size: int | None = None) -> list[Any]:
        """Run a loop over all nodes, or over `size` groups."""
        size = len(self.z) if size is None else size
        count = min(1 << max(len(self.z) // SPAN, 1).bit_length() - 1, MOST_SPANS)
        if count == 1:
            return [loop(*arguments, 0, size)]
        spans = pairwise(size * k // count for k in range(count + 1))
        return list(self.run([partial(loop, *arguments, *span) for span in spans]))

    def _precondition(self, r: np.ndarray) -> None:
        leave_if_abandoned()
        network, spare, z, groups = self.network, self.spare, self.z, len(self.coarse)
        self.each(scale, WEIGHTS[0], self.inverse, r, spare)
        self.each(relax, network, WEIGHTS[1], self.inverse, r, spare, z)
        self.each(residual, network, r, z, spare)
        self.each(restrict, self.groups, spare, self.coarse, size=groups)
        self.each(prolong, self.groups, self.below(self.coarse), z, size=groups)
        self.each(relax, network, WEIGHTS[1], self.inverse, r, z, spare)
        self.each(relax, network, WEIGHTS[0], self.inverse, r, spare, z)


def empty_links(shape: Shape) -> list[np.ndarray]:
    """Make zeros of that shape for x, y and z, to take each node's link to the next."""
    size, margin = math.prod(shape), math.prod(shape[1:])
    return [with_margins(size, margin, "f4").reshape(shape) for _ in range(3)]


@contextmanager
def hierarchy(ground: np.ndarray, links: list[np.ndarray]) -> Iterator[Level]:
    """Build the solver for a flat or solid lattice, in which every piece has some `ground`."""
    shape, (x, y, z) = (1,) * (3 - ground.ndim) + ground.shape, map(np.ravel, links)
    lattice = Lattice(ground.ravel(), x, y, z, shape[2], ground[0].size * (ground.ndim == 3))
    if ground.size < LEAST_SHARED:
        yield Level(lattice, None, shape, lambda tasks: (task() for task in tasks))
        return
    with workers(lambda task: task(), MOST_SPANS) as run:
        yield Level(lattice, None, shape, run)


def _factorised(graph: Graph) -> Callable[[np.ndarray], np.ndarray]:
    if not 0 < (size := len(graph.ground)) <= MOST_DIRECT:
        return lambda r: r
    links = sparse.csc_array((graph.weights.astype(float), graph.others, graph.starts), (size,) * 2)
    links = (links + links.T) / 2  # whose two ends were rounded apart
    return splu(sparse.csc_array(sparse.diags_array(links.sum(0) + graph.ground) - links)).solve
