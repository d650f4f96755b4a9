"""The responses of a network's ports to each other, from one factorisation, in either precision."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..physics.ports import Feeds
from .compiled import jit
from .lanes import LANES, at, filled, load, store
from .network import Plan, edge_gradient, substitute_all


class Taps(NamedTuple):
    """`Feeds` as compressed rows, over the places of a `Plan`."""

    starts: np.ndarray
    places: np.ndarray
    weights: np.ndarray
    pattern: np.ndarray
    unit_current: float

    @classmethod
    def of(cls, feeds: Feeds | None, plan: Plan, dtype: type, unit: float = 1.0) -> "Taps":
        """`unit` is that of the network's conductances."""
        weights, pattern = feeds or (sparse.csr_array((0, len(plan.place))), np.empty(0))
        indices = weights.indptr.astype("u4"), plan.place[weights.indices]
        return cls(*indices, weights.data.astype(dtype), pattern.astype(dtype), 1 / float(unit))


@jit
def output_rows(plan: Plan, taps: Taps) -> int:
    return len(plan.place) + (len(taps.pattern) + 1) * len(taps.pattern)


@jit
def respond(
    plan: Plan, taps: Taps, factor: np.ndarray, fields: np.ndarray, outputs: np.ndarray
) -> None:
    """Make the `outputs` of `Feeds`, which come holding u under the problem's own source.

    `fields`, (1 + port, node, lane), keeps that u, and the u of a unit current into each port.
    """
    nodes, ports = len(plan.place), len(taps.pattern)
    for node in range(nodes):
        store(fields, node, load(outputs, node))
    for k in range(ports):
        x = fields[k + 1]
        for node in range(nodes):
            store(x, node, filled(x, 0))
        for p in range(at(taps.starts, k), at(taps.starts, k + 1)):
            if taps.places[p] < plan.free:
                store(x, taps.places[p], filled(x, taps.weights[p] * taps.unit_current))
    substitute_all(plan, factor, fields[1:])
    for k in range(ports + 1):
        field, current = fields[k], taps.pattern[k - 1]
        if k and current:
            for node in range(nodes):
                store(outputs, node, load(outputs, node) + current * load(field, node))
        for m in range(ports):
            total = filled(field, 0)
            for p in range(at(taps.starts, m), at(taps.starts, m + 1)):
                total += at(taps.weights, p) * load(field, at(taps.places, p))
            store(outputs, nodes + k * ports + m, total)


@jit
def add_response_gradient(
    plan: Plan,
    taps: Taps,
    fields: np.ndarray,
    grad: np.ndarray,
    to_links: np.ndarray,
    to_mass: np.ndarray,
) -> None:
    """From the table's rows of `grad`. By reciprocity, each adjoint sums the ports' fields."""
    nodes, ports = len(plan.place), len(taps.pattern)
    adjoint, unit = np.empty((nodes, LANES), fields.dtype), 1 / taps.unit_current
    read = np.empty(ports + 3, np.int64)
    weights = np.empty((ports + 3, LANES), fields.dtype)
    for k in range(ports + 1):
        count = 0
        for m in range(ports):
            if grad[nodes + k * ports + m].any():
                store(weights, count, unit * load(grad, nodes + k * ports + m))
                read[count], count = m + 1, count + 1
        if not count:
            continue
        read[count:], weights[count:], adjoint[:] = 0, 0, 0
        for i in range(0, count, 4):
            a, b, c, d = (
                fields[read[i]],
                fields[read[i + 1]],
                fields[read[i + 2]],
                fields[read[i + 3]],
            )
            wa, wb, wc, wd = (
                load(weights, i),
                load(weights, i + 1),
                load(weights, i + 2),
                load(weights, i + 3),
            )
            for node in range(plan.free):
                total = load(adjoint, node) + wa * load(a, node) + wb * load(b, node)
                store(adjoint, node, total + wc * load(c, node) + wd * load(d, node))
        add_network_gradient(plan, fields[k], adjoint, to_links, to_mass)


@jit
def add_network_gradient(
    plan: Plan, u: np.ndarray, adjoint: np.ndarray, to_links: np.ndarray, to_mass: np.ndarray
) -> None:
    for edge in range(len(to_links)):
        store(to_links, edge, load(to_links, edge) + edge_gradient(plan, edge, u, adjoint))
    for node in range(len(to_mass)):
        store(to_mass, node, load(to_mass, node) - load(u, node) * load(adjoint, node))
