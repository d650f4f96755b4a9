"""Whether the settings of a recipe agree with each other, and lie within the limits."""

import math
from collections.abc import Iterable

import numpy as np

from .. import limits
from ..errors import InputError
from ..media.inclusions import GAP
from ..physics.expression import Expression
from ..physics.grids import FACES
from ..recipe import PhysicsRecipe, Recipe, coarse_grids, coarse_shape
from .images.labels import Labelling
from .tables.surveys import port_name

FRACTION_TOLERANCE = 1.5e-3  # lets thirds be written 0.333
# Beyond these, the largest coefficient or boundary value is hardly a pure number.
PLAIN_COEFFICIENTS, PLAIN_BOUNDARY = (1e-2, 1e3), 10.0


def check_recipe(recipe: Recipe) -> None:
    """Refuse a recipe whose settings contradict each other, or lie beyond the limits."""
    check_grid(recipe)
    _check_physics(recipe)
    _check_domain(recipe.physics)
    _check_media(recipe)
    _check_parts(recipe)


def check_source(physics: PhysicsRecipe) -> None:
    """Refuse the default source, which is a pure number, to a problem that has units of its own."""
    grid, largest = physics.grid, max(map(abs, physics.coefficients))
    places = np.meshgrid(*[np.linspace(0, 1, 5)] * grid.dimensions)
    boundary = Expression(physics.boundary, "[physics] boundary", grid.names)
    held = abs(boundary.value(dict(zip(grid.names, places, strict=True))))
    signs = {
        "an extent": physics.extent,
        "a drive": physics.drive,
        f"coefficients of {largest:g}": largest != np.clip(largest, *PLAIN_COEFFICIENTS),
        f"boundary values of {np.max(held):g}": np.max(held) > PLAIN_BOUNDARY,
    }
    if sign := next((name for name, found in signs.items() if found), None):
        raise InputError(
            f"[physics] has {sign}, so it is in units of its own, but it has no source. Add "
            'source = "0" if nothing is fed in within the sample, or else give its rate.'
        )


def check_grid(recipe: Recipe) -> None:
    """Refuse a resolution, an extent or a length scale from which no grid can be made."""
    physics, lengths, coarse = recipe.physics, recipe.media.length_scale, recipe.parts.coarse_grid
    sides, extent = physics.resolution, physics.extent
    count = len(sides) if isinstance(sides, tuple) else 2
    names = ", ".join(f"{axis}{end}" for axis in "xyz"[:count] for end in ("min", "max"))
    listed = {
        key: len(v) for key, v in (("length", lengths), ("coarse", coarse)) if isinstance(v, tuple)
    }
    faults = [
        (
            count not in (2, 3),
            "[physics] resolution is one number for a square, or the cells along x, y and perhaps "
            "z, as in [128, 32].",
        ),
        (
            len(extent) not in (0, 2 * count),
            f"[physics] extent needs {'four' if count == 2 else 'six'} numbers: {names}. A volume "
            "has three numbers as its resolution.",
        ),
        (
            any(low >= high for low, high in zip(extent[::2], extent[1::2], strict=False)),
            f"[physics] extent cannot be {list(extent)}. Give each minimum below its maximum.",
        ),
        (
            physics.domain != "square" and isinstance(sides, tuple),
            "[physics] resolution must be one number for a disc or a mask.",
        ),
        (
            listed.get("length", count) != count,
            f"[media] length_scale needs one number, or {count}: one for each axis.",
        ),
        (
            "coarse" in listed and (listed["coarse"] != count or not physics.is_box),
            f"[parts] coarse_grid needs one number, or in a box {count}: one for each axis.",
        ),
        (
            count == 3 and recipe.media.kind == "inclusions",
            '[media] kind = "inclusions" is for flat media. For a volume, give "field" or images.',
        ),
        (
            bool(recipe.data.pairs) and isinstance(sides, tuple),
            "[data] pairs is for the square. For a box, list its media as images.",
        ),
    ]
    _refuse_first(faults)
    if math.prod(physics.grid.shape) > limits.MAX_MODEL_CELLS:
        raise InputError(
            f"[physics] resolution gives {physics.grid}, and a model takes at most "
            f"{limits.MAX_MODEL_CELLS:,}, as in a cube of 64 a side. Give fewer: images are "
            "resampled to them."
        )


def _check_physics(recipe: Recipe) -> None:
    physics, grid, coarse_grid = recipe.physics, recipe.physics.grid, recipe.parts.coarse_grid
    if not 2 <= len(physics.coefficients) <= limits.MAX_PHASES:
        raise InputError(
            f"[physics] coefficients has {len(physics.coefficients)} value(s). Give one for each "
            f"phase, of which there can be 2 to {limits.MAX_PHASES}."
        )
    Expression(physics.source, "[physics] source", grid.names)
    Expression(physics.boundary, "[physics] boundary", grid.names)
    faces = set(sum(FACES[: grid.dimensions], ()))
    if extra := set(physics.no_flux) - faces:
        raise InputError(
            f"[physics] no_flux names {extra.pop()}, which only a volume has. Remove it."
        )
    if set(physics.no_flux) == faces:
        raise InputError(
            f"[physics] no_flux names all {'four' if len(faces) == 4 else 'six'} sides, so no "
            "boundary value holds u. Leave one out."
        )
    if isinstance(physics.resolution, tuple) or isinstance(coarse_grid, tuple):
        return
    grids = coarse_grids(physics.resolution)
    if coarse_grid not in grids and "coarse_grid" not in recipe.open_keys:
        other = f", or coarse_grid one of {', '.join(map(str, grids))}" if grids else ""
        raise InputError(
            f"[physics] resolution = {physics.resolution} is not a multiple of twice [parts] "
            f"coarse_grid = {coarse_grid}. Make resolution a multiple of {2 * coarse_grid}{other}."
        )


def _check_domain(physics: PhysicsRecipe) -> None:
    square, phases = physics.domain == "square", len(physics.coefficients)
    drive = [port_name(name) for name in physics.drive]
    faults = [
        (
            bool(physics.mask) != (physics.domain == "mask"),
            'mask and domain = "mask" go together. Give both, or neither.',
        ),
        (
            physics.no_flux and not square,
            "no_flux is for the square, since a domain's walls all insulate. Remove it.",
        ),
        (drive and not physics.ports, "drive names ports, so give their table as ports."),
        (
            len(drive) not in ((0, 1, 2) if square else (0, 2)) or len(set(drive)) < len(drive),
            "drive needs two different ports, where the current enters and where it leaves. On the "
            "square, one will do.",
        ),
        (
            physics.background >= phases,
            f"background is {physics.background}. Give a phase from 0 to {phases - 1}.",
        ),
    ]
    _refuse_first(faults, "physics")


def _check_parts(recipe: Recipe) -> None:
    parts, is_open = recipe.parts, set(recipe.open_keys)
    on_lattice = {parts.decoder, parts.encoder, parts.prior} & {"convolutional", "lattice"}
    sites, grid = parts.lattice**2, recipe.physics.grid
    flat = parts.decoder == "pca" or on_lattice or parts.physics != "closure"
    flat = flat or parts.encoder != "search" and "encoder" not in is_open
    cells = math.prod(coarse_shape(parts.coarse_grid, grid))
    faults = [
        (
            grid.dimensions == 3 and flat,
            'A volume takes decoder = "field", encoder = "search" and physics = "closure", and no '
            "lattice. Leave those keys out.",
        ),
        (
            cells > limits.MAX_COARSE_CELLS and "coarse_grid" not in is_open,
            f"coarse_grid gives {cells:,} cells. Give {limits.MAX_COARSE_CELLS:,} at most.",
        ),
        (
            on_lattice and parts.latents % sites and not is_open & {"latents", "lattice"},
            f"latents = {parts.latents} does not fill a lattice of {parts.lattice} x "
            f"{parts.lattice} sites. Give a multiple of {sites}, or another lattice.",
        ),
        (
            parts.encoder == "search" and parts.decoder not in ("field", "auto"),
            'encoder = "search" is for decoder = "field".',
        ),
        (
            parts.decoder == "pca" and parts.latents > limits.MAX_DENSE_LATENTS,
            f'latents is {parts.latents:,}, and the decoder "pca" takes '
            f'{limits.MAX_DENSE_LATENTS:,} at most. Give fewer, or decoder = "field".',
        ),
    ]
    _refuse_first(faults, "parts")


def check_training(recipe: Recipe) -> None:
    """Refuse settings under which training cannot run."""
    if recipe.training.residual_precision == 0:
        raise InputError(
            "[training] residual_precision cannot be 0, since the residuals would then have no "
            "density. Give a number above 0; to do without them, set [data] virtual = 0."
        )


def _check_media(recipe: Recipe) -> None:
    media, phases = recipe.media, len(recipe.physics.coefficients)
    if media.kind == "micrographs" and not media.images:
        raise InputError(
            '[media] kind is "micrographs", which crop, held_out, threshold and labels also '
            'imply. So list them: images = ["sample.png"].'
        )
    Labelling(phases, thresholds=media.threshold, labels=media.labels)  # which checks both
    for key, values in (("count", media.count), ("radius", media.radius)):
        if len(values) != 2 or values[0] > values[1] or not values[1]:
            raise InputError(
                f"[media] {key} is {list(values)}. Give the least and the most, which is above 0."
            )
    sides = recipe.physics.grid.lengths
    if media.kind == "inclusions" and media.radius[0] > (room := min(sides) / max(sides) / 2 - GAP):
        raise InputError(
            f"[media] radius is {list(media.radius)} of the longest side, so no body fits between "
            f"the walls of this box, which leave room for {max(room, 0):.2g}. Give smaller radii, "
            'or kind = "field".'
        )
    if not media.fractions:
        return
    if len(media.fractions) != phases:
        raise InputError(
            f"[media] fractions has {len(media.fractions)} value(s), but [physics] coefficients "
            f"has {phases}. Give one of each for every phase."
        )
    total = sum(media.fractions)
    if min(media.fractions) <= 0 or not math.isclose(total, 1, abs_tol=FRACTION_TOLERANCE):
        raise InputError(
            f"[media] fractions = {list(media.fractions)} add up to {total:g}. Give shares that "
            "are each above 0 and add up to 1."
        )


def _refuse_first(faults: Iterable[tuple[object, str]], table: str = "") -> None:
    """Each fault is whether it is there, and its message. `table` goes in front of that."""
    for wrong, message in faults:
        if wrong:
            raise InputError(f"[{table}] {message}" if table else message)
