"""The soft shares of the phases in each cell, and the mixtures of values that they give."""

import numpy as np

from .algebra import exp
from .compiled import jit
from .lanes import LANES, all_above, at, at_least, filled, load, store

PURE = 1 - 1e-4  # the share at which a cell counts as one phase; u moves no more than by rounding


@jit
def soften(
    log_odds: np.ndarray, bias: np.ndarray, values: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Fill `shares`, of all phases but phase 0, and leave their `mix` of `values` in `log_odds`.

    Gives the phase that fills each cell in every lane, or -1.
    """
    others, cells = bias.shape
    pure, base = np.empty(cells, np.int8), load(values, 0)
    if others == 1:
        gain = load(values, 1) - base
        for cell in range(cells):
            share = 1 / (1 + exp(0 - load(log_odds, cell) - at(bias, cell)))
            store(shares, cell, share)
            store(log_odds, cell, base + gain * share)
            pure[cell] = 2 * all_above(share, PURE) + all_above(1 - share, PURE) - 1
        return pure
    for cell in range(cells):
        top = filled(shares, 0)
        for row in range(cell, others * cells, cells):
            top = at_least(load(log_odds, row) + at(bias, row), top)
        total = first = exp(0 - top)
        for row in range(cell, others * cells, cells):
            store(shares, row, exp(load(log_odds, row) + at(bias, row) - top))
            total += load(shares, row)
        mixed, pure[cell] = base, 0 if all_above(first / total, PURE) else -1
        for k in range(others):
            share = load(shares, k * cells + cell) / total
            store(shares, k * cells + cell, share)
            mixed += share * (load(values, k + 1) - base)
            if all_above(share, PURE):
                pure[cell] = k + 1
        store(log_odds, cell, mixed)
    return pure


@jit
def mix(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`values` are (phase, lane)."""
    cells = len(shares) // (len(values) - 1)
    mixed = np.empty((cells, LANES), np.float32)
    for k in range(len(values) - 1):
        base, gain = load(values, 0), load(values, k + 1) - load(values, 0)
        for cell in range(cells):
            before = load(mixed, cell) if k else base
            store(mixed, cell, before + gain * load(shares, k * cells + cell))
    return mixed


@jit
def add_log_odds_gradient(
    values: np.ndarray, shares: np.ndarray, grad: np.ndarray, total: np.ndarray
) -> None:
    """Of `mix`, through the softmax."""
    if len(values) == 2:
        gain = load(values, 1) - load(values, 0)
        for cell in range(len(shares)):
            slope = gain * load(shares, cell) * (1 - load(shares, cell))
            store(total, cell, load(total, cell) + load(grad, cell) * slope)
        return
    mixed = mix(values, shares)
    for k in range(len(values) - 1):
        value = load(values, k + 1)
        for cell in range(len(mixed)):
            row = k * len(mixed) + cell
            slope = load(shares, row) * (value - load(mixed, cell))
            store(total, row, load(total, row) + load(grad, cell) * slope)


@jit
def value_gradient(shares: np.ndarray, grad: np.ndarray, result: np.ndarray) -> None:
    """Of `mix`, for each phase."""
    cells, first = len(shares) // (len(result) - 1), filled(grad, 0)
    for cell in range(cells):
        first += load(grad, cell)
    for k in range(len(result) - 1):
        total = filled(grad, 0)
        for cell in range(cells):
            total += load(grad, cell) * load(shares, k * cells + cell)
        store(result, k + 1, total)
        first -= total
    store(result, 0, first)
