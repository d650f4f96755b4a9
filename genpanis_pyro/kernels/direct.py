"""Sparse L D L^T for eight networks of conductances at once, in either precision.

Arrays are (row, lane), and those over nodes follow the places of the `Plan`. A factor holds the
entries of L and a spare one, then D and a zero.
"""

import numpy as np

from .compiled import jit
from .elimination import WIDTH, Plan
from .lanes import LANES, at, filled, load, store


@jit
def factor_rows(plan: Plan) -> int:
    return len(plan.rows) + 1 + len(plan.starts)


@jit
def factorise(plan: Plan, conductance: np.ndarray, mass: np.ndarray, factor: np.ndarray) -> None:
    """Left-looking: each column gathers the updates of those before it."""
    _, edges, _, starts, rows, update_starts, updates = plan
    pivots, free = len(rows) + 1, len(starts) - 1
    work = np.empty((len(plan.place), LANES), factor.dtype)
    for row in range(len(factor)):
        store(factor, row, filled(factor, 0))
    for node in range(len(work)):
        store(work, node, load(mass, node))
    for edge in range(len(edges)):
        a, b, link = at(edges, 3 * edge), at(edges, 3 * edge + 1), load(conductance, edge)
        store(work, a, load(work, a) + link)
        store(work, b, load(work, b) + link)
        store(factor, at(edges, 3 * edge + 2), 0 - link)
    for j in range(free):
        store(factor, pivots + j, load(work, j))
    for j in range(free):
        store(work, j, load(factor, pivots + j))
        for p in range(at(starts, j), at(starts, j + 1)):
            store(work, at(rows, p), load(factor, p))
        for update in range(at(update_starts, j), at(update_starts, j + 1)):
            u = update * (2 * WIDTH + 1)
            p0, p1, p2, p3 = (
                at(updates, u),
                at(updates, u + 1),
                at(updates, u + 2),
                at(updates, u + 3),
            )
            s0 = load(factor, p0) * load(factor, pivots + at(updates, u + 4))
            s1 = load(factor, p1) * load(factor, pivots + at(updates, u + 5))
            s2 = load(factor, p2) * load(factor, pivots + at(updates, u + 6))
            s3 = load(factor, p3) * load(factor, pivots + at(updates, u + 7))
            for i in range(np.int64(at(updates, u + 8))):
                row = at(rows, p0 + i)
                value = load(work, row) - s0 * load(factor, p0 + i) - s1 * load(factor, p1 + i)
                store(work, row, value - s2 * load(factor, p2 + i) - s3 * load(factor, p3 + i))
        store(factor, pivots + j, load(work, j))
        inverse = 1 / load(work, j)
        for p in range(at(starts, j), at(starts, j + 1)):
            store(factor, p, load(work, at(rows, p)) * inverse)


@jit
def substitute(plan: Plan, factor: np.ndarray, x: np.ndarray) -> None:
    """Overwrite the load `x` with the solution, which is zero at the fixed nodes."""
    starts, rows = plan.starts, plan.rows
    pivots, free = len(rows) + 1, len(starts) - 1
    for j in range(free):
        value = load(x, j)
        for p in range(at(starts, j), at(starts, j + 1)):
            store(x, at(rows, p), load(x, at(rows, p)) - load(factor, p) * value)
        store(x, j, value / load(factor, pivots + j))
    for j in range(free - 1, -1, -1):
        value, end = load(x, j), np.int64(at(starts, j + 1))
        # From the far end, since the nearest unknown is the last to be ready.
        for p in range(end - 1, np.int64(at(starts, j)) - 1, -1):
            value -= load(factor, p) * load(x, at(rows, p))
        store(x, j, value)
    for node in range(free, len(plan.place)):
        store(x, node, filled(x, 0))


@jit
def substitute_all(plan: Plan, factor: np.ndarray, loads: np.ndarray) -> None:
    """`substitute` for (load, node, lane), where each load is the same in all lanes, and sparse."""
    count, spare = len(loads), np.zeros(loads.shape[1:], loads.dtype)
    for k in range(count):
        _feed(plan, factor, loads[k])
    for k in range(0, count, 4):
        _back_substitute(
            plan,
            factor,
            loads[k],
            loads[k + 1] if k + 1 < count else spare,
            loads[k + 2] if k + 2 < count else spare,
            loads[k + 3] if k + 3 < count else spare,
        )


@jit
def _feed(plan: Plan, factor: np.ndarray, x: np.ndarray) -> None:
    """The first half, which reaches only a few columns."""
    starts, rows, pivots = plan.starts, plan.rows, len(plan.rows) + 1
    reached = np.zeros(plan.free, np.bool_)
    for j in range(plan.free):
        if reached[j] or at(x, j * LANES):
            value = load(x, j)
            for p in range(at(starts, j), at(starts, j + 1)):
                store(x, at(rows, p), load(x, at(rows, p)) - load(factor, p) * value)
            store(x, j, value / load(factor, pivots + j))
            if at(starts, j) < at(starts, j + 1):  # its first row inherits all the others
                reached[at(rows, at(starts, j))] = True


@jit
def _back_substitute(
    plan: Plan, factor: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> None:
    """The second half, for four loads at once, so that none waits on its own last step."""
    starts, rows = plan.starts, plan.rows
    for j in range(len(starts) - 2, -1, -1):
        ua, ub, uc, ud = load(a, j), load(b, j), load(c, j), load(d, j)
        for p in range(np.int64(at(starts, j + 1)) - 1, np.int64(at(starts, j)) - 1, -1):
            entry, row = load(factor, p), at(rows, p)
            ua, ub = ua - entry * load(a, row), ub - entry * load(b, row)
            uc, ud = uc - entry * load(c, row), ud - entry * load(d, row)
        store(a, j, ua)
        store(b, j, ub)
        store(c, j, uc)
        store(d, j, ud)
