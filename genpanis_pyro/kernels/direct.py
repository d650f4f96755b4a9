"""Sparse L D L^T for eight networks of conductances at once, in either precision.

Arrays are (row, lane), and those over nodes follow the places of the `Plan`. A factor holds the
entries of L, then D and a zero.
"""

from typing import Any

import numpy as np

from .compiled import jit, loop
from .elimination import BOTH, WIDE, WIDTH, Plan
from .lanes import LANES, at, filled, load, store


@jit
def factor_rows(plan: Plan) -> int:
    return len(plan.rows) + len(plan.starts)


@jit
def factorise(plan: Plan, conductance: np.ndarray, mass: np.ndarray, factor: np.ndarray) -> None:
    """Left-looking: each column gathers the updates of those before it."""
    _, edges, free, starts, rows, own_starts, own, update_starts, updates = plan
    pivots, diagonal, zero = len(rows), mass.copy(), filled(factor, 0)
    work = np.zeros((2 * free, LANES), factor.dtype)  # an even column and an odd one, row by row
    for edge in range(len(edges)):
        for end in (at(edges, 2 * edge), at(edges, 2 * edge + 1)):
            store(diagonal, end, load(diagonal, end) + load(conductance, edge))
    store(factor, pivots + free, zero)
    for j in range(free):
        side = j & 1
        for p in range(at(own_starts, j), at(own_starts, j + 1)):
            row = 2 * at(edges, 2 * at(own, p) + 1) + side
            store(work, row, load(work, row) - load(conductance, at(own, p)))
        for update in range(at(update_starts, j), at(update_starts, j + 1)):
            u = update * (2 * WIDTH + 2)
            flags = at(updates, u + 2 * WIDTH + 1)
            if flags == 0:  # constants, so that each kind gets a loop without branches
                _update(updates, u, rows, factor, work, side, False, False)
            elif flags == WIDE:
                _update(updates, u, rows, factor, work, side, True, False)
            elif flags == BOTH:
                _update(updates, u, rows, factor, work, side, False, True)
            else:
                _update(updates, u, rows, factor, work, side, True, True)
        pivot = load(diagonal, j) + load(work, 2 * j + side)
        store(factor, pivots + j, pivot)
        inverse = 1 / pivot
        for p in range(at(starts, j), at(starts, j + 1)):
            row = 2 * at(rows, p) + side
            store(factor, p, load(work, row) * inverse)
            store(work, row, zero)


@loop
def _update(
    updates: np.ndarray,
    u: int,
    rows: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
    side: int,
    wide: bool,
    both: bool,
) -> None:
    """Take a panel's share from the column on one `side` of `work`, or from `both`."""
    p0, p1, p2, p3 = at(updates, u), at(updates, u + 1), at(updates, u + 2), at(updates, u + 3)
    s0, t0 = _scales(factor, p0, len(rows) + at(updates, u + 4))
    s1, t1 = _scales(factor, p1, len(rows) + at(updates, u + 5))
    s2, t2 = _scales(factor, p2, len(rows) + at(updates, u + 6))
    s3, t3 = _scales(factor, p3, len(rows) + at(updates, u + 7))
    for i in range(np.int64(at(updates, u + 8))):
        row, a = 2 * at(rows, p0 + i) + side, load(factor, p0 + i)
        b, c, d = load(factor, p1 + i), load(factor, p2 + i), load(factor, p3 + i)
        value = load(work, row) - s0 * a
        store(work, row, value - s1 * b - s2 * c - s3 * d if wide else value)
        if both:
            value = load(work, row ^ 1) - t0 * a
            store(work, row ^ 1, value - t1 * b - t2 * c - t3 * d if wide else value)


@loop
def _scales(factor: np.ndarray, entry: int, pivot: int) -> tuple[Any, Any]:
    return load(factor, entry) * load(factor, pivot), load(factor, entry + 1) * load(factor, pivot)


@jit
def substitute(plan: Plan, factor: np.ndarray, x: np.ndarray) -> None:
    """Overwrite the load `x` with the solution, which is zero at the fixed nodes."""
    starts, rows = plan.starts, plan.rows
    pivots, free = len(rows), len(starts) - 1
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
    starts, rows, pivots = plan.starts, plan.rows, len(plan.rows)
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
