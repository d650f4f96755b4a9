"""Solve an image with all of its pixels, and give u at the nodes of a model's coarser grid.

A wall or a crack that is one pixel thick can decide the whole solution. So an image is never
made coarser before it is solved.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .. import limits
from ..errors import InputError
from ..io.images.resampling import resample
from ..io.sources import solve_many
from ..kernels.fine import solve_media
from ..kernels.multigrid.nodal import solve_nodal
from ..measurement.error.surrogate import in_chunks
from ..measurement.observations import Observations
from ..physics.domains import Domain
from ..physics.grids import Grid, Shape, sides_of
from ..physics.ports import Ports
from ..physics.problem import Problem

WIDEST_DIRECT = 256  # pixels a side, past which multigrid is quicker than elimination
MULTIGRID_ERROR = 1e-5  # what it leaves, as a share of the largest u


class FullSize:
    """A model's problem on one image, on a grid that is as fine as both of theirs.

    Attributes:
        coarse: the problem on the model's grid. Every u here lacks its offset.
        problem, phase: the problem and the image on the finer grid.
    """

    def __init__(self, coarse: Problem, image: np.ndarray) -> None:
        shape = _solved_shape(coarse, image.shape)
        self.coarse = self.problem = coarse
        self.phase = resample(image, shape)
        if shape != coarse.grid.shape:
            domain = coarse.domain and _finer_domain(coarse.domain, shape[0])
            rows = _in_domain(coarse.ports, domain).rows() if coarse.ports else ()
            self.problem = replace(
                coarse, resolution=sides_of(shape), domain=domain, port_rows=rows
            )

    @property
    def is_direct(self) -> bool:
        """Whether it is solved by elimination, which alone copes with short waves."""
        widest = limits.MAX_RESOLUTION if min(self.problem.reaction) < 0 else WIDEST_DIRECT
        small = self.problem is self.coarse or max(self.phase.shape) <= widest
        return small and self.phase.ndim == 2

    def solution(self, solver: str = "builtin", conducts: np.ndarray | None = None) -> np.ndarray:
        """Solve for u at the finer grid's nodes. `conducts` is false for a phase that insulates."""
        problem = self.problem
        if conducts is not None:
            properties = np.array([conducts * problem.diffusion, problem.reaction])
            u = solve_nodal(problem, self.phase, properties)
        elif self.is_direct or solver != "builtin":
            u = solve_many(problem, self.phase[None], solver)[0]
        else:
            u = solve_nodal(problem, self.phase)
        return u + (problem.offset - self.coarse.offset)

    def readings(self, layout: Observations) -> tuple[np.ndarray, np.ndarray]:
        """Solve for u at the model's nodes, and for the readings. Both lack their level.

        For a survey, u is that of its first pattern.
        """
        problem, survey = self.problem, layout.survey
        if survey is None:
            fine = self.solution()
            u = self.at_model_nodes(fine)
            # A user's own functional is written for the model's nodes.
            read, grid = (fine, problem) if layout.functional is None else (u, self.coarse)
            return u, layout.operator(grid.resolution) @ read.ravel()
        ports, nodes = _in_domain(survey.ports, problem.domain), math.prod(problem.grid.nodes)
        feeds = replace(survey, ports=ports).feeds(problem.resolution)
        if self.is_direct:
            outputs = solve_media(problem, self.phase[None], feeds=feeds)[0]
        else:
            outputs = solve_nodal(problem, self.phase, feeds=feeds)
        outputs[: nodes + len(ports)] += problem.offset - self.coarse.offset
        u = self.at_model_nodes(outputs[:nodes].reshape(problem.grid.nodes))
        return u, survey.operator() @ outputs[nodes:]

    def at_model_nodes(self, u: np.ndarray) -> np.ndarray:
        """Interpolate a solution from the finer grid's nodes to the model's."""
        fine, coarse, cells = self.problem.domain, self.coarse.domain, self.coarse.grid.shape
        if self.problem is self.coarse:
            return u
        if fine is None or coarse is None:
            return _interpolated(u, cells)
        # The corners of the model's pixels reach further past the wall than those of finer ones.
        outside = ~fine.nodes(fine.resolution)
        nearest = ndimage.distance_transform_edt(
            outside, return_distances=False, return_indices=True
        )
        u = _interpolated(u[tuple(nearest)], cells)
        return np.where(coarse.nodes(cells[0]), u - u[coarse.ground(cells[0])], 0)


def solve_images(problem: Problem, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Solve each image at its own size. Return u at the model's nodes, and the solver's error."""
    grid = problem.grid
    if all(image.shape == grid.shape for image in images):  # eight at a time is much quicker
        u = in_chunks(lambda rows: solve_media(problem, np.stack(images[rows])), len(images), grid)
        direct = [grid.dimensions == 2] * len(images)
    else:
        media = (FullSize(problem, image) for image in images)
        solved = [(each.at_model_nodes(each.solution()), each.is_direct) for each in media]
        u, direct = np.stack([field for field, _ in solved]), [each for _, each in solved]
    left = MULTIGRID_ERROR * np.abs(u).max(grid.axes, keepdims=True)
    left[np.array(direct)] = 0
    return u, left


def _solved_shape(problem: Problem, image: Shape) -> Shape:
    """The cells on which an image is solved. Its pixels are split evenly if they are too large."""
    shape = tuple(
        own * -(-cells // own) for own, cells in zip(image, problem.grid.shape, strict=True)
    )
    if math.prod(shape) > limits.MAX_SOLVED_CELLS:
        raise InputError(
            f"The image has {Grid.of(image)}, and at most {limits.MAX_SOLVED_CELLS:,} can be "
            "solved. Shrink it in a way that keeps its thin walls and cracks."
        )
    return (max(shape),) * 2 if problem.domain else shape


def _finer_domain(domain: Domain, side: int) -> Domain:
    if domain.mask:
        return Domain.of_mask(domain.extent, resample(domain.pixels, side))
    return replace(domain, resolution=side)


def _in_domain(ports: Ports, domain: Domain | None) -> Ports:
    """A port counts as on the wall within a pixel of it. So on finer pixels it is moved there."""
    if ports.domain is None or domain == ports.domain:
        return ports
    places = ports.places
    for index in filter(ports.on_wall, range(len(ports))):
        places[index] = ports.domain.wall[ports.domain.to_wall(*places[index]).argmin()]
    return replace(ports, x=places[:, 0], y=places[:, 1], domain=domain)


def _interpolated(u: np.ndarray, cells: Shape) -> np.ndarray:
    """A node that both grids share keeps its value, even beside a NaN."""
    for axis, count in enumerate(cells):
        places = np.arange(count + 1) * (u.shape[axis] - 1) / count
        low, high = (u.take(each(places).astype(int), axis) for each in (np.floor, np.ceil))
        u = low + (places % 1).reshape(-1, *[1] * (u.ndim - 1 - axis)) * (high - low)
    return u
