"""The closure's small network, which gives each edge its conductance from the cells around it."""

from typing import Any, NamedTuple

import numpy as np

from .compiled import jit
from .lanes import accumulate, at, filled, inverse_root, load, store, zero_sums

HIDDEN_UNITS = 12  # all their sums fit in the processor's registers
CLOSED = 1e-20  # the width of an edge outside the walls
PATCH, HALF_PATCH = 16, 8
CENTRE = (5, 6, 9, 10)  # the edge's own cells, within its flattened 4 x 4 patch


class EdgeNetwork(NamedTuple):
    patches: np.ndarray  # (edge, PATCH): the cells around each edge
    middles: np.ndarray  # (edge,): the log-conductance halfway between the phases
    offsets: np.ndarray  # (edge,): the same with the output's bias
    to_hidden: np.ndarray  # (PATCH + 1, unit): the last row is the bias
    from_hidden: np.ndarray  # (unit + 1, PATCH): the last row is the mean over the edge's cells
    output: np.ndarray  # (unit,)
    inside: np.ndarray  # (phase,): what the network and the mean add, deep in one phase
    log_range: float

    @classmethod
    def of(
        cls,
        cells: int,
        hidden: np.ndarray,
        bias: np.ndarray,
        output: np.ndarray,
        levels: np.ndarray,
        log_middle: float,
        output_bias: float,
        log_range: float,
        openings: tuple[np.ndarray, np.ndarray] | None,  # of the east and north edges, in a domain
    ) -> "EdgeNetwork":
        index = np.arange(4 * cells**2).reshape(2 * cells, -1)
        padded = np.pad(np.stack([index, index.T]), ((0, 0), (2, 2), (1, 1)), mode="edge")
        east, north = np.lib.stride_tricks.sliding_window_view(padded, (4, 4), (1, 2))[:, ::2, ::2]
        patches = np.r_[east.reshape(-1, PATCH), north.swapaxes(0, 1).reshape(-1, PATCH)]
        width = np.ones((cells + 1, cells))
        width[[0, -1]] = 0.5
        east_open, north_open = openings or (1, 1)
        widths = np.r_[(width * east_open).ravel(), (width.T * north_open).ravel()]
        middles = log_middle + np.log(np.maximum(widths, CLOSED))
        mean = log_range / 4 * np.isin(range(PATCH), CENTRE)
        flat = np.outer(levels, hidden.sum(1)) + bias
        inside = log_range * (levels + flat / np.hypot(1, flat) @ output)
        weights = np.vstack([hidden.T, bias]), np.vstack([hidden, mean]), log_range * output
        arrays = middles, middles + log_range * output_bias, *weights, inside
        floats = (np.ascontiguousarray(array, np.float32) for array in arrays)
        return cls._make([patches.astype(np.uint32), *floats, float(log_range)])


@jit
def slope_rows(network: EdgeNetwork) -> int:
    return len(network.offsets) * HIDDEN_UNITS if network.log_range else 0


@jit
def log_conductances(
    network: EdgeNetwork,
    level: np.ndarray,
    pure: np.ndarray,
    links: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    """Fill `links`, and return the edges near an interface, which alone have a gradient.

    For those, `slopes` gets d log(conductance) / d(hidden input). `pure` is the phase that fills a
    cell in every lane, or -1. Half of all edges lie deep in one phase, and skip the network.
    """
    patches, _, offsets, to_hidden, _, output, inside, log_range = network
    one, mixed, count = filled(level, 1), np.empty(len(links), np.int64), 0
    for edge in range(len(links)):
        total = filled(level, at(offsets, edge))
        if log_range:
            phase = _only_phase(pure, patches, edge)
            if phase >= 0:
                total += at(inside, phase)
            else:
                first, mixed[count], count = count * HIDDEN_UNITS, edge, count + 1
                sums = zero_sums(level, HIDDEN_UNITS)
                sums = accumulate(to_hidden, PATCH * HIDDEN_UNITS, one, sums)
                for i in range(PATCH):
                    cell = load(level, at(patches, edge * PATCH + i))
                    sums = accumulate(to_hidden, i * HIDDEN_UNITS, cell, sums)
                store(slopes, first, sums)
                for i in CENTRE:
                    total += log_range / 4 * load(level, at(patches, edge * PATCH + i))
                for unit in range(HIDDEN_UNITS):
                    value = load(slopes, first + unit)
                    damping = inverse_root(1 + value * value)
                    weighted = at(output, unit) * damping
                    total += weighted * value
                    store(slopes, first + unit, weighted * damping * damping)
        store(links, edge, total)
    return mixed[:count]


@jit
def _only_phase(pure: np.ndarray, patches: np.ndarray, edge: int) -> int:
    phase, differences = at(pure, at(patches, edge * PATCH)), 0
    for i in range(1, PATCH):
        differences |= phase ^ at(pure, at(patches, edge * PATCH + i))
    return -1 if differences else phase


@jit
def add_level_gradient(
    network: EdgeNetwork, edge: int, grad: Any, slopes: np.ndarray, row: int, total: np.ndarray
) -> None:
    """The adjoint of one log-conductance, whose slopes are the `row`th that were kept."""
    patches, weights = network.patches, network.from_hidden
    for half in range(0, PATCH, HALF_PATCH):
        sums = accumulate(weights, HIDDEN_UNITS * PATCH + half, grad, zero_sums(total, HALF_PATCH))
        for unit in range(HIDDEN_UNITS):
            slope = grad * load(slopes, row * HIDDEN_UNITS + unit)
            sums = accumulate(weights, unit * PATCH + half, slope, sums)
        for i in range(HALF_PATCH):
            cell = at(patches, edge * PATCH + half + i)
            store(total, cell, load(total, cell) + sums[i])


@jit
def rescale(
    network: EdgeNetwork, ratio: Any, shift: np.ndarray, links: np.ndarray, contrasts: np.ndarray
) -> None:
    """Stretch the log-conductances about their middle by `ratio`, and add the cells' `shift`.

    `contrasts` keeps how far they were from the middle.
    """
    for edge in range(len(links)):
        store(contrasts, edge, load(links, edge) - at(network.middles, edge))
        total = at(network.middles, edge) + ratio * load(contrasts, edge)
        for i in CENTRE:
            total += 0.25 * load(shift, at(network.patches, edge * PATCH + i))
        store(links, edge, total)


@jit
def rescaling_gradient(
    network: EdgeNetwork,
    ratio: Any,
    contrasts: np.ndarray,
    grad: np.ndarray,
    to_ratio: np.ndarray,
    to_shift: np.ndarray,
) -> None:
    """The adjoint of `rescale`. `grad` becomes that of the log-conductances before it."""
    for edge in range(len(grad)):
        store(to_ratio, 0, load(to_ratio, 0) + load(grad, edge) * load(contrasts, edge))
        for i in CENTRE:
            cell = at(network.patches, edge * PATCH + i)
            store(to_shift, cell, load(to_shift, cell) + 0.25 * load(grad, edge))
        store(grad, edge, ratio * load(grad, edge))
