"""Conjugate gradients for eight networks on a box of nodes at once, in either precision.

The preconditioner is (D - L) D^-1 (D - L^T), a modified incomplete factorisation. Scaled by D, the
matrix is (I - L) + (I - L^T) + K, so its product comes free with the two sweeps (Eisenstat, 1981).
Each solve starts from zero, and each lane stops by itself, so that u is a function of the network
alone, and a sampler's steps stay reversible.

A factor has five sections: L along x, y and z, then K, then D^-1/2. Sections and work vectors have
a margin of zeros at both ends, as wide as a layer of nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import jit
from .lanes import LANES, all_above, at, at_least, filled, load, one_if_above, root, store

RELAXATION = 0.95  # the share of the dropped fill that goes back onto the diagonal
LEAST_PIVOT = 0.05  # as a share of the diagonal
SINGLE, DOUBLE = 3e-6, 1e-11  # what is left of the residual, in each precision
MOST_STEPS, TINY = 2000, 1e-30


class Plan(NamedTuple):
    """Nodes are numbered by their place: the free ones as the grid has them, then the fixed."""

    place: np.ndarray  # (node,), of the flattened grid
    edges: np.ndarray  # (edge, 2): the lower and the higher place
    entries: np.ndarray  # (edge,): its row of the factor
    free: int
    row: int  # free nodes along x
    layer: int  # and in a plane


def box_plan(pairs: list[np.ndarray], is_free: np.ndarray) -> Plan:
    """`pairs` holds the ends of the edges along each axis. The free nodes fill a box."""
    _, height, width = (int(np.ptp(each)) + 1 for each in is_free.nonzero())
    place, free = np.argsort(np.argsort(~is_free.ravel(), kind="stable")), int(is_free.sum())
    section, edges = free + 2 * height * width, []
    for axis, pair in enumerate(pairs):
        low, high = np.sort(place[pair], axis=1).T
        rows = np.where(high < free, axis * section + height * width + low, 5 * section)
        edges.append(np.c_[low, high, rows])
    table = np.vstack(edges).astype("u4")
    arrays = place.astype("u4"), table[:, :2].copy(), table[:, 2].copy()
    return Plan(*arrays, free, width, height * width)


@jit
def factor_rows(plan: Plan) -> int:
    return 5 * (plan.free + 2 * plan.layer) + 1  # edges to fixed nodes go to the last


@jit
def factorise(plan: Plan, conductance: np.ndarray, mass: np.ndarray, factor: np.ndarray) -> None:
    _, edges, entries, free, row, margin = plan
    section = free + 2 * margin
    diagonal, scales = 3 * section, 4 * section
    for i in range(len(factor)):
        store(factor, i, filled(factor, 0))
    for node in range(free):
        store(factor, diagonal + margin + node, load(mass, node))
    for edge in range(len(edges)):
        link = load(conductance, edge)
        for end in (at(edges, 2 * edge), at(edges, 2 * edge + 1)):
            if end < free:
                store(factor, diagonal + margin + end, load(factor, diagonal + margin + end) + link)
        store(factor, at(entries, edge), link)
    for i in range(margin, margin + free):
        pivot = own = load(factor, diagonal + i)
        for axis, stride in ((2, margin), (1, row), (0, 1)):
            j = i - stride
            link = load(factor, axis * section + j)
            onward = load(factor, j) + load(factor, section + j) + load(factor, 2 * section + j)
            pivot -= link * (link + RELAXATION * (onward - link)) * load(factor, scales + j)
        store(factor, scales + i, 1 / at_least(pivot, LEAST_PIVOT * own))
    for i in range(margin + free - 1, margin - 1, -1):
        inverse = load(factor, scales + i)
        scale = root(inverse)
        store(factor, diagonal + i, load(factor, diagonal + i) * inverse - 2)
        store(factor, scales + i, scale)
        for axis, stride in ((2, margin), (1, row), (0, 1)):
            link = load(factor, axis * section + i)
            store(factor, axis * section + i, link * scale * load(factor, scales + i + stride))


@jit
def substitute(plan: Plan, factor: np.ndarray, x: np.ndarray) -> None:
    """Overwrite the load `x` with the solution, which is zero at the fixed nodes."""
    free, margin = plan.free, plan.layer
    section = free + 2 * margin
    work = np.zeros((4, section, LANES), x.dtype)
    r, p, t, w = work[0], work[1], work[2], work[3]
    size = filled(x, TINY)  # of the load, whose squares must stay in range
    for node in range(free):
        value = load(x, node) * load(factor, 4 * section + margin + node)
        size = at_least(at_least(value, 0 - value), size)
    left = last = filled(x, 0)
    for i in range(margin, margin + free):
        value = load(x, i - margin) * load(factor, 4 * section + i) / size
        last = value + _from_below(plan, factor, r, i) + load(factor, i - 1) * last
        store(r, i, last)
        left += last * last
    for node in range(len(plan.place)):
        store(x, node, filled(x, 0))
    goal, beta = left * (SINGLE if x.itemsize == 4 else DOUBLE) ** 2, filled(x, 0)
    for _ in range(MOST_STEPS):
        active = one_if_above(left, goal)
        if all_above(1 - active, 0):
            break
        alpha = active * left / (_sweeps(plan, factor, active * beta, r, p, t, w) + TINY)
        before, left = left, filled(x, 0)
        for i in range(margin, margin + free):
            store(x, i - margin, load(x, i - margin) + alpha * load(t, i))
            value = load(r, i) - alpha * (load(t, i) + load(w, i))
            store(r, i, value)
            left += value * value
        beta = left / (before + TINY)
    size = size + 0 * left  # what is not finite shows
    for node in range(free):
        store(x, node, load(x, node) * size * load(factor, 4 * section + margin + node))


@jit
def substitute_all(plan: Plan, factor: np.ndarray, loads: np.ndarray) -> None:
    for k in range(len(loads)):
        substitute(plan, factor, loads[k])


@jit
def _from_below(plan: Plan, factor: np.ndarray, x: np.ndarray, i: int) -> Any:
    """From the row and the layer before. The node before is still in a register."""
    section, j, k = plan.free + 2 * plan.layer, i - plan.row, i - plan.layer
    return load(factor, section + j) * load(x, j) + load(factor, 2 * section + k) * load(x, k)


@jit
def _sweeps(
    plan: Plan,
    factor: np.ndarray,
    beta: Any,
    r: np.ndarray,
    p: np.ndarray,
    t: np.ndarray,
    w: np.ndarray,
) -> Any:
    """Turn p to r + beta p, leave its product with the matrix as t + w, and give its curvature."""
    free, row, margin = plan.free, plan.row, plan.layer
    section, last, curvature = free + 2 * margin, filled(r, 0), filled(r, 0)
    for i in range(margin + free - 1, margin - 1, -1):
        value = load(r, i) + beta * load(p, i)
        store(p, i, value)
        value += load(factor, section + i) * load(t, i + row)
        value += load(factor, 2 * section + i) * load(t, i + margin)
        last = value + load(factor, i) * last
        store(t, i, last)
    for i in range(margin, margin + free):
        value = load(p, i) + load(factor, 3 * section + i) * load(t, i)
        last = value + _from_below(plan, factor, w, i) + load(factor, i - 1) * last
        store(w, i, last)
        curvature += load(p, i) * (load(t, i) + last)
    return curvature
