"""Solves of eight networks of conductances at once: directly in a plane, iteratively in a volume.

Arrays are (row, lane), and those over nodes follow the places of the `Plan`.
"""

import threading
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..physics.grids import Shape, ends, last_axes
from . import direct, elimination, iterative
from .compiled import by_kind, jit
from .lanes import at, filled, load, store

Plan: TypeAlias = elimination.Plan | iterative.Plan

factor_rows, factorise, substitute, substitute_all = (
    by_kind({elimination.Plan: getattr(direct, name), iterative.Plan: getattr(iterative, name)})
    for name in ("factor_rows", "factorise", "substitute", "substitute_all")
)
_planning = threading.Lock()


def grid_plan(free: np.ndarray) -> Plan:
    with _planning:  # so that threads share one plan, and do not each build it
        return _grid_plan(free.shape, free.tobytes())


@lru_cache(maxsize=8)
def _grid_plan(shape: Shape, is_free: bytes) -> Plan:
    free = np.frombuffer(is_free, bool)
    node = np.arange(free.size).reshape(shape)
    pairs = [np.stack(ends(node, axis), -1).reshape(-1, 2) for axis in last_axes(node.ndim)]
    if node.ndim == 2:
        return elimination.network_plan(np.concatenate(pairs), free)
    return iterative.box_plan(pairs, free.reshape(shape))


@jit
def edge_gradient(plan: Plan, edge: int, u: np.ndarray, adjoint: np.ndarray) -> object:
    """Of one conductance, from the solution and the adjoint solution."""
    a, b = at(plan.edges, 2 * edge), at(plan.edges, 2 * edge + 1)
    return (load(u, a) - load(u, b)) * (load(adjoint, b) - load(adjoint, a))


@jit
def by_node(plan: Plan, outputs: np.ndarray) -> np.ndarray:
    """From the plan's order to the grid's. Any responses come after the nodes in both."""
    out, nodes = np.empty(outputs.shape, outputs.dtype), len(plan.place)
    for row in range(len(out)):
        store(out, row, load(outputs, np.int64(at(plan.place, row)) if row < nodes else row))
    return out


@jit
def by_place(plan: Plan, outputs: np.ndarray) -> np.ndarray:
    out, nodes = np.empty(outputs.shape, outputs.dtype), len(plan.place)
    for row in range(len(out)):
        store(out, np.int64(at(plan.place, row)) if row < nodes else row, load(outputs, row))
    return out


@jit
def solve_driven(
    plan: Plan,
    links: np.ndarray,
    factor: np.ndarray,
    source: np.ndarray,
    boundary: np.ndarray,
    u: np.ndarray,
) -> None:
    """Fill `u`, under a `source` and `boundary` values that all lanes share."""
    free = plan.free
    for node in range(len(source)):
        store(u, node, filled(u, at(source, node)))
    for edge in range(len(links)):
        inner, outer = at(plan.edges, 2 * edge), at(plan.edges, 2 * edge + 1)
        if outer >= free:
            store(u, inner, load(u, inner) + load(links, edge) * at(boundary, outer))
    substitute(plan, factor, u)
    for node in range(free, len(source)):
        store(u, node, filled(u, at(boundary, node)))
