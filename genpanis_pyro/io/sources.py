"""Where media and their reference solutions come from."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from ..errors import InputError
from ..kernels.fine import affordable_workers, solve_media, solve_medium
from ..media.bodies import FieldMedia
from ..media.directions import direction_of, disagreement
from ..media.fields import GaussianMedia, RoughMedia
from ..media.fitted import fit_fields
from ..media.inclusions import InclusionMedia
from ..media.micrographs import Crops, split_by_width
from ..media.modes import KnownField
from ..parallel import workers
from ..physics.dolfinx_bridge import find_dolfinx
from ..physics.domains import Domain
from ..physics.problem import Problem
from ..recipe import Recipe
from .files import short_name
from .images.labels import Labelling
from .images.media import read_micrographs

DrawMedium = Callable[[np.random.Generator], np.ndarray]
Chunk = tuple[np.ndarray, np.ndarray | None]

SOLVERS = ("builtin", "dolfinx")
CHUNK = 25
SECTIONS = 1000  # crops of a micrograph, to which the field of a volume is fitted
DOLFINX_CHUNK_PIXELS = 500 * 128**2  # each chunk may start an interpreter, so they are large
# Each use of media has its own random stream, so that none repeats another's under one seed.
STREAMS = {
    "generated": 10,
    "unlabelled": 11,
    "labelled": 12,
    "virtual": 13,
    "validation": 14,
    "simulated": 15,
}


def checked_solver(solver: str) -> str:
    """Refuse a solver that is unknown or not installed."""
    if (solver := str(solver).lower()) not in SOLVERS:
        raise InputError(f"The solver {solver!r} is unknown. Use {' or '.join(SOLVERS)}.")
    if solver == "dolfinx":
        find_dolfinx()
    return solver


def solve_many(problem: Problem, phases: np.ndarray, solver: str) -> np.ndarray:
    """u less the problem's offset."""
    if checked_solver(solver) == "dolfinx":
        return find_dolfinx().solve(problem, phases)
    if len(phases) == 1:
        return solve_medium(problem, phases[0])[None]
    return solve_media(problem, phases)


def media_source(
    recipe: Recipe, held_out: bool = False, domain: Domain | None = None
) -> DrawMedium:
    """Give the function that draws one of the recipe's media, or one of its held-out ones."""
    media, grid, phases = recipe.media, recipe.physics.grid, len(recipe.physics.coefficients)
    if media.kind in ("gaussian", "field"):
        return _cut_field(recipe, domain).draw
    if media.kind == "rough":
        return RoughMedia(
            grid.shape, _fractions(recipe), tuple(np.divide(grid.lengths, max(grid.lengths)))
        ).draw
    if media.kind == "inclusions":
        inside, background = _inside(recipe, domain), recipe.physics.background
        spacing = tuple(np.divide(grid.spacing, max(grid.spacing)))
        return InclusionMedia(inside, phases, background, media.count, media.radius, spacing).draw
    images = micrographs(recipe)
    part = split_by_width(images, media.held_out)[held_out]
    if images[0].ndim == grid.dimensions:
        return Crops(part, media.crop, grid).draw
    if media.symmetric == "auto":
        check_cuts(recipe, images)
    return _from_sections(recipe, part)


def micrographs(recipe: Recipe) -> list[np.ndarray]:
    """Read the recipe's images as phase numbers, each at its own size."""
    media, coefficients = recipe.media, recipe.physics.coefficients
    phases = len(coefficients)
    labelling = Labelling(phases, coefficients, media.threshold, media.labels, in_recipe=True)
    return read_micrographs(media.images, phases, labelling, recipe.physics.grid.dimensions)


def lags_seen(recipe: Recipe, media: Sequence[np.ndarray], side: int) -> list[int]:
    """Give the lags at which a model sees `media`, of which it takes `side` pixels at a time.

    They double from one of its own pixels to a quarter of that side.
    """
    longest = min(side, *(min(medium.shape) for medium in media)) // 4
    shortest = min(max(side // max(recipe.physics.grid.shape), 1), longest)
    return [shortest << k for k in range((longest // shortest).bit_length())] if longest else []


def check_cuts(recipe: Recipe, cuts: list[np.ndarray]) -> None:
    """Refuse flat images for a volume, unless they look like cuts through an isotropic material."""
    phases, lags = len(recipe.physics.coefficients), lags_seen(recipe, cuts, recipe.media.crop)
    names, faults = map(short_name, recipe.media.images), []
    for name, cut in zip(names, cuts, strict=True):
        if sign := direction_of([cut], phases, lags):
            faults.append(f"{name} has a direction: {sign}")
    if sign := disagreement(cuts, phases, lags):
        faults.append(f"the cuts in media.images disagree: {sign}")
    if faults:
        raise InputError(
            f"Flat images give a volume only for an isotropic material, but {faults[0]}. Give a "
            "scan of a volume, or train a flat model on one cut. If the material is isotropic all "
            "the same, set symmetric = true under [media]."
        )


def _from_sections(recipe: Recipe, images: list[np.ndarray]) -> DrawMedium:
    """Volumes of an isotropic field, whose sections have the images' two-point functions."""
    grid, phases = recipe.physics.grid, len(recipe.physics.coefficients)
    if not (recipe.media.symmetric and recipe.may_turn):
        raise InputError(
            "Flat images give a volume only for an isotropic material, on cubic voxels. Leave out "
            "media.symmetric = false and match the resolution to the extent, or give a volume."
        )
    crops, rng = Crops(images, recipe.media.crop, max(grid.shape)), np.random.default_rng(0)
    sections = np.stack([crops.draw(rng) for _ in range(SECTIONS)])
    return fit_fields(sections, phases, symmetric=True, volume=grid.shape).draw


def known_field(recipe: Recipe, domain: Domain | None) -> KnownField | None:
    """The field behind the recipe's media, if the pixel decoder is to start from its modes."""
    known = recipe.media.kind == "field" or recipe.training.known_field
    return _cut_field(recipe, domain) if known else None


def _cut_field(recipe: Recipe, domain: Domain | None) -> GaussianMedia | FieldMedia:
    media, fractions = recipe.media, _fractions(recipe)
    if media.kind == "gaussian":
        return GaussianMedia(recipe.physics.grid.shape, recipe.length_scales, fractions)
    inside = _inside(recipe, domain)
    return FieldMedia(inside, recipe.length_scales, fractions, media.detail, media.margin)


def _fractions(recipe: Recipe) -> tuple[float, ...]:
    phases = len(recipe.physics.coefficients)
    return recipe.media.fractions or (1 / phases,) * phases


def _inside(recipe: Recipe, domain: Domain | None) -> np.ndarray:
    return domain.pixels if domain else np.ones(recipe.physics.grid.shape, bool)


def media_chunks(
    draw: DrawMedium,
    count: int,
    key: tuple[int, int],
    problem: Problem | None = None,
    solver: str = "builtin",
    progress: bool = False,
) -> Iterator[Chunk]:
    """Media, solved where a `problem` is given. Medium i depends on `key` and i alone."""
    size, threads = _share_out(count, problem, solver)
    spans = [range(start, min(start + size, count)) for start in range(0, count, size)]
    with (
        workers(partial(_chunk, draw, key, problem, solver), threads) as run,
        tqdm(
            total=count,
            desc="Solving" if problem else "Drawing",
            unit="media",
            disable=not progress,
        ) as bar,
    ):
        for phase, u in run(spans):
            bar.update(len(phase))
            yield phase, u


def _share_out(count: int, problem: Problem | None, solver: str) -> tuple[int, int]:
    """The media in a chunk, and the most workers worth starting."""
    if problem is None:
        return CHUNK, 1
    if solver != "dolfinx":
        return CHUNK, min(math.ceil(count / CHUNK), affordable_workers(problem.grid))
    size = max(DOLFINX_CHUNK_PIXELS // problem.cover.size, 1)
    in_this_python = find_dolfinx().python is None  # then it shares one MPI, and is not thread-safe
    return size, 1 if in_this_python else math.ceil(count / size)


def _chunk(
    draw: DrawMedium, key: tuple[int, int], problem: Problem | None, solver: str, span: range
) -> Chunk:
    phase = np.stack([draw(np.random.default_rng([*key, index])) for index in span])
    if problem is None:
        return phase, None
    return phase, problem.restored(solve_many(problem, phase, solver).astype(np.float32))


def stored_type(problem: Problem) -> str:
    """Of the solutions in a data set."""
    return "<f8" if problem.offset else "<f4"
