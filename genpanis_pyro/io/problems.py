"""A `Problem` from a recipe and the files that it names, and as a stored table."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..measurement.proportions import ASPECT_TOLERANCE
from ..physics.domains import Domain
from ..physics.equations import Equation
from ..physics.problem import Problem
from ..physics.surveys import check_feedable
from ..recipe import PhysicsRecipe
from .images.labels import Labelling
from .images.media import alone, with_equal_sides
from .images.volumes import read_stack
from .tables.extents import ends_of, extent_bounds
from .tables.surveys import SQUARE_TOLERANCE, placed, port_name, read_ports

THIN_LENGTH = 2  # in the model's pixels; anything shorter is a speck or a tip


def read_problem(physics: PhysicsRecipe, equation: Equation | None = None) -> Problem:
    """Build the problem that a recipe describes, with the mask and the ports that it names."""
    domain, ports = _domain(physics), None
    physics = replace(physics, drive=tuple(map(port_name, physics.drive)))
    if physics.ports:
        box = physics.grid if physics.is_box else None
        bounds = box or extent_bounds(domain.extent if domain else None)
        ports = placed(read_ports(physics.ports, bounds), domain)
        if unknown := [name for name in physics.drive if name not in ports.names]:
            raise InputError(
                f"[physics] drive names the port {unknown[0]!r}, which is not in {physics.ports}."
            )
    problem = Problem.from_recipe(physics, equation, domain, ports)
    if ports:
        check_feedable(ports, [ports.names.index(name) for name in physics.drive], problem)
    if domain and not problem.load(problem.resolution).any():
        raise InputError(
            "Nothing drives u between these insulating walls. Name two ports in [physics] drive."
        )
    return problem


def stored_problem(table: dict[str, Any]) -> Problem:
    """Build a problem again from its fields, as JSON has stored them."""
    fields = {key: _tuples(value) for key, value in table.items()}
    fields["domain"] = Domain.of_table(table.get("domain"))
    return Problem(**fields)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _domain(physics: PhysicsRecipe) -> Domain | None:
    if physics.domain == "square":
        return None
    assert isinstance(physics.resolution, int)
    bounds = extent_bounds(physics.extent or None)
    if physics.domain == "mask":
        return _masked(physics.mask, bounds, physics.resolution)
    width, height = np.ptp(ends_of(bounds), axis=1)
    if abs(width / height - 1) > SQUARE_TOLERANCE:
        raise InputError(f"[physics] extent is {width:g} by {height:g}. A disc needs equal sides.")
    return Domain(tuple(ends_of(bounds).ravel().tolist()), physics.resolution)


def _masked(path: str, bounds: np.ndarray | None, resolution: int) -> Domain:
    """An image that is not square is centred in its bounding square."""
    page = alone(read_stack(path, "The mask"), path)
    image = with_equal_sides(Labelling(2)([page])[0], page)
    shape = np.array(image.shape[::-1])
    bounds = np.c_[[0, 0], shape / shape.max()] if bounds is None else bounds
    sides = np.ptp(bounds, axis=1)
    if abs(sides[0] / sides[1] * shape[1] / shape[0] - 1) > ASPECT_TOLERANCE:
        raise InputError(
            f"{path} is {shape[0]} by {shape[1]} pixels, but [physics] extent is {sides[0]:g} by "
            f"{sides[1]:g}. Give the extent of the whole image."
        )
    if _has_thin_parts(image > 0, pixel := math.ceil(shape.max() / resolution)):
        raise InputError(
            f"{path} has a wall or a passage that is thinner than a pixel of the model, and would "
            f"be lost. Draw it at least {pixel} pixels wide, or raise [physics] resolution."
        )
    centres = ((np.arange(resolution) + 0.5) / resolution - 0.5) * sides.max()
    ix, iy = (
        np.floor((centres / side + 0.5) * count).astype(int).clip(-1, count)
        for side, count in zip(sides, shape, strict=True)
    )
    inside = np.pad(image > 0, (0, 1))[iy[:, None], ix]
    if (regions := ndimage.label(inside)[1]) != 1:
        raise InputError(
            f"At {resolution} pixels a side, {path} has {regions} separate bright regions. The "
            "inside of the walls must be bright, and in one piece."
        )
    square = bounds.mean(1)[:, None] + sides.max() * np.array([-0.5, 0.5])
    return Domain.of_mask(tuple(square.ravel().tolist()), inside)


def _has_thin_parts(inside: np.ndarray, pixel: int) -> bool:
    """Whether a wall or a passage is thinner than `pixel` over some length, as no corner is."""
    inside = np.pad(inside, pixel)
    for region in (inside, ~inside):
        thick = ndimage.grey_opening(region, size=pixel)
        thin = region & ~ndimage.maximum_filter(thick, 2 * pixel + 1)
        pieces = ndimage.find_objects(ndimage.label(thin, np.ones((3, 3)))[0])
        if any(span.stop - span.start > THIN_LENGTH * pixel for box in pieces for span in box):
            return True
    return False
