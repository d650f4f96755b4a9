"""The closure's small network, which gives each edge its conductance from the cells around it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..physics.grids import Shape, last_axes
from .compiled import jit
from .lanes import accumulate, at, filled, inverse_root, load, store, zero_sums

HIDDEN_UNITS = {2: 12, 3: 4}  # by dimensions; all their sums fit in the processor's registers
CLOSED = 1e-20  # the width of an edge outside the walls
PATCH_SIDE = {2: 4, 3: 2}  # in cells, by dimensions
AT_ONCE = 8  # cells of a patch, in the adjoint


def patch_margins(dimensions: int) -> list[int]:
    """The cells to add at both ends of each axis, so that every edge along x has a patch."""
    half = PATCH_SIDE[dimensions] // 2
    return [half] * (dimensions - 1) + [half - 1]


class EdgeNetwork(NamedTuple):
    """The last three are tuples so that their lengths are known to the compiler."""

    patches: np.ndarray  # (edge, cell of its patch): those that touch the edge come first
    middles: np.ndarray  # (edge,): the log-conductance halfway between the phases
    offsets: np.ndarray  # (edge,): the same with the output's bias
    to_hidden: np.ndarray  # (cell + 1, unit): the last row is the bias
    from_hidden: np.ndarray  # (unit + 1, cell): the last row is the mean over the edge's cells
    output: np.ndarray  # (unit,)
    inside: np.ndarray  # (phase,): what the network and the mean add, deep in one phase
    log_range: float
    patch: tuple[int, ...]  # numbers the cells of a patch
    own: tuple[int, ...]  # and those that touch the edge
    units: tuple[int, ...]  # and the hidden units

    @classmethod
    def of(
        cls,
        cells: Shape,
        hidden: np.ndarray,
        bias: np.ndarray,
        output: np.ndarray,
        levels: np.ndarray,
        log_middle: float,
        output_bias: float,
        log_range: float,
        widths: Sequence[np.ndarray],  # each axis's conductances in a medium of unit conductivity
    ) -> "EdgeNetwork":
        count, side = len(cells), PATCH_SIDE[len(cells)]
        index, windows = np.arange(2**count * np.prod(cells)).reshape(np.multiply(cells, 2)), []
        for axis in last_axes(count):
            padded = np.pad(index.swapaxes(axis, -1), np.c_[patch_margins(count)], mode="edge")
            every = np.lib.stride_tricks.sliding_window_view(padded, (side,) * count)
            chosen = every[(slice(None, None, 2),) * count].swapaxes(axis + count, count - 1)
            windows.append(chosen.reshape(-1, side**count))
        touches = np.pad(np.ones((2,) * count), side // 2 - 1).ravel()
        order = np.argsort(-touches, kind="stable")
        patches, hidden = np.concatenate(windows)[:, order], hidden[:, order]
        width = np.concatenate([each.ravel() for each in widths])
        middles = log_middle + np.log(np.maximum(width, CLOSED))
        mean = log_range * touches[order] / touches.sum()
        flat = np.outer(levels, hidden.sum(1)) + bias
        inside = log_range * (levels + flat / np.hypot(1, flat) @ output)
        weights = np.vstack([hidden.T, bias]), np.vstack([hidden, mean]), log_range * output
        arrays = middles, middles + log_range * output_bias, *weights, inside
        floats = (np.ascontiguousarray(array, np.float32) for array in arrays)
        counts = tuple(range(side**count)), tuple(range(2**count)), tuple(range(len(bias)))
        return cls._make([np.ascontiguousarray(patches, "u4"), *floats, float(log_range), *counts])


@jit
def slope_rows(network: EdgeNetwork) -> int:
    return len(network.offsets) * len(network.units) if network.log_range else 0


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
    patches, _, offsets, to_hidden, _, output, inside, log_range, patch, own, units = network
    size, width = len(patch), len(units)
    one, mixed, count = filled(level, 1), np.empty(len(links), np.int64), 0
    for edge in range(len(links)):
        total = filled(level, at(offsets, edge))
        if log_range:
            phase = _only_phase(pure, patches, edge, size)
            if phase >= 0:
                total += at(inside, phase)
            else:
                first, mixed[count], count = count * width, edge, count + 1
                sums = zero_sums(level, units)
                sums = accumulate(to_hidden, size * width, one, sums)
                for i in range(size):
                    cell = load(level, at(patches, edge * size + i))
                    sums = accumulate(to_hidden, i * width, cell, sums)
                store(slopes, first, sums)
                for i in range(len(own)):
                    total += log_range / len(own) * load(level, at(patches, edge * size + i))
                for unit in range(width):
                    value = load(slopes, first + unit)
                    damping = inverse_root(1 + value * value)
                    weighted = at(output, unit) * damping
                    total += weighted * value
                    store(slopes, first + unit, weighted * damping * damping)
        store(links, edge, total)
    return mixed[:count]


@jit
def _only_phase(pure: np.ndarray, patches: np.ndarray, edge: int, size: int) -> int:
    phase, differences = at(pure, at(patches, edge * size)), 0
    for i in range(1, size):
        differences |= phase ^ at(pure, at(patches, edge * size + i))
    return -1 if differences else phase


@jit
def add_level_gradient(
    network: EdgeNetwork, edge: int, grad: Any, slopes: np.ndarray, row: int, total: np.ndarray
) -> None:
    """The adjoint of one log-conductance, whose slopes are the `row`th that were kept."""
    patches, weights, size = network.patches, network.from_hidden, len(network.patch)
    width = len(network.units)
    for first in range(0, size, AT_ONCE):
        sums = accumulate(weights, width * size + first, grad, zero_sums(total, AT_ONCE))
        for unit in range(width):
            slope = grad * load(slopes, row * width + unit)
            sums = accumulate(weights, unit * size + first, slope, sums)
        for i in range(AT_ONCE):
            cell = at(patches, edge * size + first + i)
            store(total, cell, load(total, cell) + sums[i])


@jit
def rescale(
    network: EdgeNetwork, ratio: Any, shift: np.ndarray, links: np.ndarray, contrasts: np.ndarray
) -> None:
    """Stretch the log-conductances about their middle by `ratio`, and add the cells' `shift`.

    `contrasts` keeps how far they were from the middle.
    """
    size, own = len(network.patch), len(network.own)
    for edge in range(len(links)):
        store(contrasts, edge, load(links, edge) - at(network.middles, edge))
        total = at(network.middles, edge) + ratio * load(contrasts, edge)
        for i in range(own):
            total += 1 / own * load(shift, at(network.patches, edge * size + i))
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
    size, own = len(network.patch), len(network.own)
    for edge in range(len(grad)):
        store(to_ratio, 0, load(to_ratio, 0) + load(grad, edge) * load(contrasts, edge))
        for i in range(own):
            cell = at(network.patches, edge * size + i)
            store(to_shift, cell, load(to_shift, cell) + 1 / own * load(grad, edge))
        store(grad, edge, ratio * load(grad, edge))
