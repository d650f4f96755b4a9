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
from .networks import advance, dissipated, with_margins

# What the last steps may gain, as a share of the answer, at a mild contrast. Past that, and on any
# medium that takes many steps, progress comes in fits, so more of them must gain less.
TOLERANCE, MILD, LEAST_TOLERANCE = 1e-3, 10.0, 1e-7
MOST_STEPS = 1000
# The power is lowered by each step's gain. Once it has shrunk by this factor, it is summed afresh,
# since the rounding of the first gains could be larger than the answer.
MOST_SHRINKING = 1e3


def check_contrast(diffusion: Sequence[float]) -> None:
    """Refuse coefficients that differ by more than the solver is tested for."""
    contrast = max(diffusion) / min(filter(None, diffusion), default=1)
    if contrast > limits.MAX_CONTRAST * (1 + 1e-6):  # the limit itself may have been rounded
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
    """Solve for a medium's effective conductivity along the axis `name`.

    Without a `grid`, cells are cubes. `report` takes the share of the work that is done.
    """
    check_contrast(diffusion)
    phase = np.ascontiguousarray(phase, np.uint8)
    grid, axis, unit = grid or Grid.of(phase.shape), -1 - AXIS_NAMES.index(name), max(diffusion)
    table = np.r_[diffusion, 0] / (unit or 1)
    if not min(diffusion):
        phase = _only_spanning(phase, table > 0, axis)
    hot, cold = ((2 * table[phase.take(face, axis)]).astype(np.float32) for face in (0, -1))
    if not hot.any():
        return 0.0
    ground, r = np.zeros(phase.shape, np.float32), np.zeros(phase.shape)
    np.moveaxis(ground, axis, 0)[0] = np.moveaxis(r, axis, 0)[0] = hot
    np.moveaxis(ground, axis, 0)[-1] += cold
    spread = max(grid.spacing) / min(grid.spacing)
    tolerance = max(TOLERANCE * min(MILD * table[table > 0].min() / spread**2, 1), LEAST_TOLERANCE)
    cells, x = phase.shape[axis], with_margins(phase.size, phase[0].size, "f8")
    u = np.moveaxis(x.reshape(phase.shape), axis, 0)
    with hierarchy(ground, _links(phase, table, grid, axis)) as level:
        np.moveaxis(level.p.reshape(r.shape), axis, -1)[:] = 1 - (np.arange(cells) + 0.5) / cells
        level.each(advance, level.network, 1.0, level.p, x, r.ravel())

        def total_power() -> float:
            at_faces = (hot * (1 - u[0]) ** 2 + cold * u[-1] ** 2).sum()
            return at_faces + sum(level.each(dissipated, level.network, x))

        power = summed = total_power()
        gains: list[float] = []
        for step, gain in enumerate(level.steps(x, r.ravel())):
            power, gains = power - gain, [*gains, gain]
            if power < summed / MOST_SHRINKING:
                power = summed = total_power()
            left = sum(gains[-2 - max(step - 5, 0) // 2 :]) / power
            if step and left < tolerance:
                break
            if step == MOST_STEPS or not math.isfinite(gain):
                raise InputError("The solver does not settle on this medium. Lower the contrast.")
            report(min(max(math.log(max(left, tolerance)) / math.log(tolerance), 0), 1))
    return float(unit * (power * cells**2 / phase.size))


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
        weights = (means * (grid.spacing[along] / grid.spacing[axis]) ** 2).astype("f4").ravel()
        stride = math.prod(phase.shape[axis:][1:])
        _look_up(weights, flat[:-stride] * np.uint8(len(table)) + flat[stride:], out.ravel())
        np.moveaxis(out, axis, 0)[-1] = 0
    return links


@loop
def _look_up(table: np.ndarray, keys: np.ndarray, out: np.ndarray) -> None:
    """Indexing would first widen the keys to eight bytes each."""
    for i in range(len(keys)):
        out[i] = table[np.uint32(keys[i])]
