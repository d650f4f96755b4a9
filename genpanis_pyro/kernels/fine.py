"""The fine solver's twin, for many media at once, and for surveys."""

import math
from dataclasses import replace

import numpy as np
import torch

from ..errors import InputError
from ..physics.fine import AT_RESONANCE, MAX_AMPLIFICATION, solve_fine
from ..physics.grids import Grid
from ..physics.ports import Feeds
from ..physics.problem import Problem
from ..physics.stencil import pixel_stencil
from .algebra import out_of_lanes
from .compiled import jit
from .lanes import LANES
from .multigrid.nodal import solve_nodal
from .network import Plan
from .responses import Taps, output_rows, respond
from .solve import NetworkSolve

MAX_RESIDUAL = 1e-9  # relative to the load; past it, elimination without pivoting has failed
SOLVER_MEMORY = 600 * 2**20


def affordable_workers(grid: Grid, ports: int = 0) -> int:
    """How many threads may run `solve_media` at once."""
    bytes_a_cell = 4000 + 64 * ports if grid.dimensions == 2 else 500
    return max(SOLVER_MEMORY // (bytes_a_cell * math.prod(grid.shape)), 1)


def solve_medium(problem: Problem, phase: np.ndarray) -> np.ndarray:
    """u for one medium. In a plane it need not wait for a kernel to compile."""
    return solve_fine(problem, phase) if phase.ndim == 2 else solve_nodal(problem, phase)


def solve_media(
    problem: Problem,
    phases: np.ndarray,
    properties: np.ndarray | None = None,
    feeds: Feeds | None = None,
) -> np.ndarray:
    """`solve_medium` for each of a stack of `phases`, and in a plane many times faster.

    `properties` are as for `pixel_stencil`. With `feeds`, each medium gives their outputs.
    """
    if problem.grid.dimensions == 3:
        own = [None] * len(phases) if properties is None else properties
        return np.stack(
            [solve_nodal(problem, *each, feeds) for each in zip(phases, own, strict=True)]
        )
    groups = [slice(start, start + LANES) for start in range(0, len(phases), LANES)]
    table = None if properties is None else torch.from_numpy(properties)
    return np.concatenate(
        [
            _solve_group(problem, np.array(phases[g]), None if table is None else table[g], feeds)
            for g in groups
        ]
    )


def _solve_group(
    problem: Problem, media: np.ndarray, properties: torch.Tensor | None, feeds: Feeds | None
) -> np.ndarray:
    cells = media.shape[1:]
    free, boundary = problem.free_nodes(cells), torch.from_numpy(problem.boundary_values(cells))
    stencil = pixel_stencil(problem, torch.from_numpy(media), torch.float64, properties)
    right, kernel = (
        torch.from_numpy(problem.load(cells)) - stencil.apply(boundary),
        NetworkSolve(free),
    )
    plain, _, factors = kernel.forward(*(t.numpy() for t in (*stencil.links, stencil.mass, right)))
    outputs = u = plain + boundary.numpy()
    if feeds:
        plan, nodes = kernel.plan, u[0].size
        placed = u.reshape(len(u), -1)[:, kernel.node]
        outputs = _outputs(plan, Taps.of(feeds, plan, np.float64), factors[0], placed)
        outputs[:, :nodes] = outputs[:, plan.place]
        right = right + torch.from_numpy(feeds.pattern @ feeds.weights).view_as(boundary)
        plain = outputs[:, :nodes].reshape(u.shape) - boundary.numpy()
    found = torch.from_numpy(plain)
    size, miss, gain = (
        np.abs(field.numpy()[:, free]).max(1)
        for field in (right, stencil.apply(found) - right, found * max(problem.diffusion))
    )
    sound = (miss <= MAX_RESIDUAL * size) & (4 * gain <= MAX_AMPLIFICATION * size)
    for index in np.flatnonzero(~sound):
        if feeds:
            raise InputError(AT_RESONANCE)
        own = problem
        if properties is not None:
            a, r = map(tuple, properties[index].tolist())
            own = replace(problem, diffusion=a, reaction=r)
        outputs[index] = solve_fine(own, media[index]) + (own.offset - problem.offset)
    return outputs


@jit
def _outputs(plan: Plan, taps: Taps, factor: np.ndarray, u: np.ndarray) -> np.ndarray:
    lanes = np.zeros((output_rows(plan, taps), LANES))
    for medium in range(len(u)):
        for node in range(u.shape[1]):
            lanes[node, medium] = u[medium, node]
    respond(plan, taps, factor, np.empty((len(taps.pattern) + 1, u.shape[1], LANES)), lanes)
    outputs = np.empty((len(u), len(lanes)))
    out_of_lanes(lanes, 0, outputs)
    return outputs
