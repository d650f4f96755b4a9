"""The effective conductivity of a medium between two held faces, with the others insulated.

There is one unknown in each cell, and neighbours are joined by the harmonic mean of their
conductivities, so cells that touch only at a corner do not conduct. The answer is the power that
a unit difference dissipates, whose error is the square of the solution's.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ... import limits
from ...errors import InputError
from ...physics.grids import AXIS_NAMES, Grid
from ..compiled import loop
from .cycles import empty_links, hierarchy
from .networks import advance

# What the last steps may gain, as a share of the answer, at a mild contrast. Past that, and on any
# medium that takes many steps, progress comes in fits, so more of them must gain less.
TOLERANCE, MILD, LEAST_TOLERANCE = 1e-3, 10.0, 1e-7
MOST_STEPS = 1000


def check_contrast(diffusion: Sequence[float]) -> None:
    if max(diffusion) > limits.MAX_CONTRAST * min(filter(None, diffusion), default=1):
        raise InputError(
            f"The coefficients differ by a factor of more than {limits.MAX_CONTRAST:g}. Give 0 for "
            "a phase that hardly conducts."
        )


def conductivity(
    phase: np.ndarray,
    diffusion: Sequence[float],
    name: str,
    grid: Grid | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> float:
    """Along the axis `name`. Without a `grid`, cells are cubes. `report` takes the share done."""
    check_contrast(diffusion)
    phase = np.ascontiguousarray(phase, np.uint8)
    grid, axis, unit = grid or Grid.of(phase.shape), -1 - AXIS_NAMES.index(name), max(diffusion)
    table = np.r_[diffusion, 0] / (unit or 1)
    if not min(diffusion):
        phase = _only_spanning(phase, table > 0, axis)
    ground, load = np.zeros(phase.shape, np.float32), np.zeros(phase.shape)
    for face in (0, -1):
        np.moveaxis(ground, axis, 0)[face] += 2 * table[phase.take(face, axis)]
    np.moveaxis(load, axis, 0)[0] = (2 * table[phase.take(0, axis)]).astype(np.float32)
    if not (power := float(load.sum())):
        return 0.0
    spread = max(grid.spacing) / min(grid.spacing)
    tolerance = max(TOLERANCE * min(MILD * table[table > 0].min() / spread**2, 1), LEAST_TOLERANCE)
    cells, x, r = phase.shape[axis], np.zeros(phase.shape), load.ravel()
    with hierarchy(ground, _links(phase, table, grid, axis)) as level:
        np.moveaxis(level.p.reshape(x.shape), axis, -1)[:] = 1 - (np.arange(cells) + 0.5) / cells
        power -= float(r @ level.p)
        level.each(advance, level.network, 1.0, level.p, x.ravel(), r)
        power, gains = power - float(r @ level.p), list[float]()
        for step, gain in enumerate(level.steps(x.ravel(), r)):
            power, gains = power - gain, [*gains, gain]
            left = sum(gains[-2 - max(step - 5, 0) // 2 :]) / power
            if step and left < tolerance:
                break
            if step == MOST_STEPS or not math.isfinite(gain):
                raise InputError("The solver does not settle on this medium. Lower the contrast.")
            report(min(max(math.log(max(left, tolerance)) / math.log(tolerance), 0), 1))
    return float(unit * power * cells**2 / phase.size)


def _only_spanning(phase: np.ndarray, conducts: np.ndarray, axis: int) -> np.ndarray:
    """With the last phase, which does not conduct, for the pieces that miss a held face."""
    mask, phase = np.empty(phase.shape, bool), phase.copy()
    _look_up(conducts, phase.ravel(), mask.ravel())
    labels, count = ndimage.label(mask)
    idle = np.ones(count + 1, bool)
    idle[np.intersect1d(labels.take(0, axis), labels.take(-1, axis))] = False
    _look_up(idle, labels.ravel(), mask.ravel())
    np.putmask(phase, mask, len(conducts) - 1)
    return phase


def _links(phase: np.ndarray, table: np.ndarray, grid: Grid, along: int) -> list[np.ndarray]:
    links, flat = empty_links(phase.shape), phase.ravel()
    means = 2 * np.outer(table, table) / np.maximum(np.add.outer(table, table), 1e-300)
    for axis, out in zip(grid.axes, links, strict=False):
        weights = (means * grid.conductance(axis) / grid.conductance(along)).astype("f4").ravel()
        stride = math.prod(phase.shape[axis:][1:])
        _look_up(weights, flat[:-stride] * np.uint8(len(table)) + flat[stride:], out.ravel())
        np.moveaxis(out, axis, 0)[-1] = 0
    return links


@loop
def _look_up(table: np.ndarray, keys: np.ndarray, out: np.ndarray) -> None:
    """Indexing would first widen the keys to eight bytes each."""
    for i in range(len(keys)):
        out[i] = table[np.uint32(keys[i])]
