"""The reference solver for volumes, for large images, and for phases that do not conduct."""

import numpy as np
import torch
from scipy import ndimage

from ... import limits
from ...errors import InputError
from ...physics.grids import corner_means, ends
from ...physics.ports import Feeds
from ...physics.problem import Problem
from ...physics.stencil import pixel_stencil
from .conductivity import MOST_STEPS, check_contrast
from .cycles import Level, empty_links, hierarchy

TOLERANCE = 1e-10  # of the energy, at a contrast of 1
MAX_RESIDUAL = 1e-3  # relative to the load; past a resonance the energy alone tells nothing


def solve_nodal(
    problem: Problem,
    phase: np.ndarray,
    properties: np.ndarray | None = None,
    feeds: Feeds | None = None,
) -> np.ndarray:
    """Solve for u at the nodes, or for the outputs of `feeds`, by multigrid.

    `properties`, (2, phase), replace a and r. Where nothing conducts, or nothing joins a piece to
    a held face, u is NaN.
    """
    table = np.array([problem.diffusion, problem.reaction]) if properties is None else properties
    check_contrast(table[0].tolist())
    media, given = torch.from_numpy(np.array(phase[None])), torch.from_numpy(table[None])
    stencil = pixel_stencil(problem, media, torch.float64, given).mapped(lambda each: each[0])
    free, u, load = problem.free_nodes(), problem.boundary_values(), problem.load()
    loose = np.zeros(free.shape, bool)
    if not table[0].min():
        conducts = (table[0][phase] > 0) & (problem.cover > 0)
        loose = free & ~_drained(conducts, ~free | (stencil.mass != 0).numpy())
        _check_drained(problem, loose, load, feeds)
    kept = torch.from_numpy(free & ~loose).double()
    unit = table[0].max() * problem.grid.conductance(-1) or 1.0
    links = empty_links(free.shape)
    for axis, out, link in zip(stencil.axes, links, stencil.among(kept), strict=False):
        ends(out, axis)[0][:] = link.numpy() / unit
    ground, scale = (kept * stencil.apply(kept) / unit).numpy(), kept.numpy().ravel() / unit
    right = load - stencil.apply(torch.from_numpy(u)).numpy()
    tolerance = TOLERANCE * min(filter(None, table[0]), default=1) / (table[0].max() or 1)
    with hierarchy(ground.astype(np.float32), links) as level:
        u += _solved(level, scale * right.ravel(), tolerance).reshape(u.shape)
        if feeds is None:
            return np.where(loose, np.nan, u)
        rows, total = [feeds.weights @ u.ravel()], np.where(loose, np.nan, u).ravel()
        for port, current in enumerate(feeds.pattern):
            field = _solved(level, scale * feeds.weights[[port]].toarray()[0], tolerance)
            rows.append(feeds.weights @ field)
            total += current * field
    return np.concatenate([total, *rows])


def _solved(level: Level, r: np.ndarray, tolerance: float) -> np.ndarray:
    """The load is scaled to 1, since the cycles work in float32, whose range is small."""
    x, energy, size = np.zeros(len(r)), 0.0, np.abs(r).max() or 1.0
    r /= size
    for step, gain in enumerate(level.steps(x, r)):
        energy += abs(gain)
        if abs(gain) <= tolerance * energy and np.abs(r).max() <= MAX_RESIDUAL:
            break
        if step == MOST_STEPS or not np.isfinite(gain):
            raise InputError(
                "The multigrid solver does not settle on this medium: it is at or well past a "
                "resonance of the equation. Change the coefficients, or for a flat image give one "
                f"of at most {limits.MAX_RESOLUTION} pixels a side, which is solved directly."
            )
    return size * x


def _drained(conducts: np.ndarray, drains: np.ndarray) -> np.ndarray:
    """The nodes that conducting cells join to one of `drains`. Cells join at their corners."""
    labels = ndimage.label(conducts, np.ones((3,) * conducts.ndim))[0]
    reached = labels[corner_means(1.0 * drains, conducts.ndim) > 0]
    cells = conducts & np.isin(labels, reached)
    return drains | (corner_means(np.pad(1.0 * cells, 1), conducts.ndim) > 0)


def _check_drained(
    problem: Problem, loose: np.ndarray, load: np.ndarray, feeds: Feeds | None
) -> None:
    fed = load != 0
    if feeds:
        fed |= feeds.weights.sum(0).reshape(load.shape) != 0
    if (loose & fed).any():
        grid = problem.grid
        place = grid.in_units((np.argwhere(loose & fed)[0] / grid.shape)[::-1])
        where = ", ".join(f"{k} = {v:.4g}" for k, v in zip(grid.names, place, strict=True))
        raise InputError(
            f"A source or a port at {where} lies in an island that nothing drains: no conducting "
            "path leads from there to a held face. Set the source to 0 there, or give the phase "
            "around it a small coefficient above 0."
        )
