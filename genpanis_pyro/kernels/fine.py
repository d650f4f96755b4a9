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
from ..physics.stencil import Stencil, pixel_stencil
from .algebra import into_lanes, out_of_lanes
from .compiled import jit
from .lanes import LANES
from .multigrid.nodal import solve_nodal
from .network import Plan, by_node, by_place, factor_rows, factorise, grid_plan, solve_driven
from .responses import Taps, output_rows, respond

MAX_RESIDUAL = 1e-9  # relative to the load; past it, elimination without pivoting has failed
MOST_ROUGH_CONTRAST = 100.0  # among a volume's links, up to which float32 keeps three digits
SOLVER_MEMORY = 600 * 2**20
MULTIGRID_BYTES = 500  # for each cell


def affordable_workers(grid: Grid, ports: int = 0) -> int:
    """How many threads may run `solve_media` at once."""
    one = _bytes_in_lanes(grid, ports)
    if grid.dimensions == 3 and 2 * one > SOLVER_MEMORY:
        one = MULTIGRID_BYTES * math.prod(grid.shape)
    return max(SOLVER_MEMORY // one, 1)


def solve_medium(problem: Problem, phase: np.ndarray) -> np.ndarray:
    """u for one medium. In a plane it need not wait for a kernel to compile."""
    return solve_fine(problem, phase) if phase.ndim == 2 else solve_nodal(problem, phase)


def solve_media(
    problem: Problem,
    phases: np.ndarray,
    properties: np.ndarray | None = None,
    feeds: Feeds | None = None,
    rough: bool = False,
) -> np.ndarray:
    """`solve_medium` for each of a stack of `phases`, and in lanes many times faster.

    Planes are always solved in lanes, and volumes where a `rough` answer, to three digits, will do.
    `properties` are as for `pixel_stencil`. With `feeds`, each medium gives their outputs.
    """
    if problem.grid.dimensions == 3 and not (rough and _suits_lanes(problem, properties, feeds)):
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


def _bytes_in_lanes(grid: Grid, ports: int) -> int:
    return math.prod(grid.shape) * (4000 + 64 * ports if grid.dimensions == 2 else 800 + 32 * ports)


def _suits_lanes(problem: Problem, properties: np.ndarray | None, feeds: Feeds | None) -> bool:
    """Whether a volume is small and mild enough for conjugate gradients in float32."""
    grid, ports = problem.grid, len(feeds.pattern) if feeds else 0
    table = np.array([[problem.diffusion, problem.reaction]]) if properties is None else properties
    a, r = table.swapaxes(0, 1)
    stretch = (max(grid.spacing) / min(grid.spacing)) ** 2
    mild = (stretch * a.max(1) <= MOST_ROUGH_CONTRAST * a.min(1)).all() and r.min() >= 0
    return bool(mild) and 2 * _bytes_in_lanes(grid, ports) <= SOLVER_MEMORY


def _solve_group(
    problem: Problem, media: np.ndarray, properties: torch.Tensor | None, feeds: Feeds | None
) -> np.ndarray:
    cells, flat = media.shape[1:], media.ndim == 3
    dtype, precision = (np.float64, torch.float64) if flat else (np.float32, torch.float32)
    stencil = pixel_stencil(problem, torch.from_numpy(media), precision, properties)
    free = problem.free_nodes(cells)
    plan = grid_plan(free)
    given = np.stack([problem.load(cells), problem.boundary_values(cells)], dtype=dtype)
    placed = np.empty((2, len(plan.place)), dtype)
    placed[:, plan.place] = given.reshape(2, -1)
    links = np.hstack([link.flatten(1).numpy() for link in stencil.links])
    mass = stencil.mass.flatten(1).contiguous().numpy()
    outputs = _outputs(plan, Taps.of(feeds, plan, dtype), links, mass, placed)
    u = outputs[:, : len(plan.place)].reshape(-1, *given.shape[1:])
    for index in _unsound(problem, stencil, free, given, u, feeds) if flat else ():
        if feeds:
            raise InputError(AT_RESONANCE)
        own = problem
        if properties is not None:
            a, r = map(tuple, properties[index].tolist())
            own = replace(problem, diffusion=a, reaction=r)
        u[index] = solve_fine(own, media[index]) + (own.offset - problem.offset)
    return outputs if feeds else u


def _unsound(
    problem: Problem,
    stencil: Stencil,
    free: np.ndarray,
    given: np.ndarray,
    u: np.ndarray,
    feeds: Feeds | None,
) -> np.ndarray:
    """The media whose u elimination has spoilt, as it may past a resonance."""
    load, boundary = map(torch.from_numpy, given)
    right, found = load - stencil.apply(boundary), torch.from_numpy(u) - boundary
    if feeds:
        right = right + torch.from_numpy(feeds.pattern @ feeds.weights).view_as(boundary)
    size, miss, largest = (
        (field.abs() * torch.from_numpy(free)).amax(stencil.axes).numpy()
        for field in (right, stencil.apply(found) - right, found)
    )
    gain = largest * max(problem.diffusion)
    return np.flatnonzero(~((miss <= MAX_RESIDUAL * size) & (4 * gain <= MAX_AMPLIFICATION * size)))


@jit
def _outputs(
    plan: Plan, taps: Taps, links: np.ndarray, mass: np.ndarray, given: np.ndarray
) -> np.ndarray:
    link, factor = into_lanes(links, 0), np.empty((factor_rows(plan), LANES), links.dtype)
    factorise(plan, link, by_place(plan, into_lanes(mass, 0)), factor)
    lanes = np.empty((output_rows(plan, taps), LANES), links.dtype)
    solve_driven(plan, link, factor, given[0], given[1], lanes)
    if len(taps.pattern):
        fields = np.empty((len(taps.pattern) + 1, len(plan.place), LANES), links.dtype)
        respond(plan, taps, factor, fields, lanes)
    outputs = np.empty((len(links), len(lanes)), links.dtype)
    out_of_lanes(by_node(plan, lanes), 0, outputs)
    return outputs
