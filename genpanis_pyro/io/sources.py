"""Where media and their reference solutions come from."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tqdm.auto import tqdm

from ..errors import InputError
from ..kernels.fine import affordable_workers, solve_media
from ..media.bodies import FieldMedia
from ..media.fields import GaussianMedia, RoughMedia
from ..media.inclusions import InclusionMedia
from ..media.micrographs import Crops, split_by_width
from ..media.modes import KnownField
from ..parallel import workers
from ..physics.dolfinx_bridge import find_dolfinx
from ..physics.domains import Domain
from ..physics.fine import solve_fine
from ..physics.problem import Problem
from ..recipe import Recipe
from .images.labels import Labelling
from .images.media import read_micrographs
from .images.resampling import caution_if_thin

DrawMedium = Callable[[np.random.Generator], np.ndarray]
Chunk = tuple[np.ndarray, np.ndarray | None]

SOLVERS = ("builtin", "dolfinx")
CHUNK = 25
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
    if len(phases) == 1:  # which need not wait for a kernel to compile
        return solve_fine(problem, phases[0])[None]
    return solve_media(problem, phases)


def media_source(
    recipe: Recipe, held_out: bool = False, domain: Domain | None = None
) -> DrawMedium:
    media, resolution, phases = (
        recipe.media,
        recipe.physics.resolution,
        len(recipe.physics.coefficients),
    )
    if media.kind in ("gaussian", "field"):
        return _cut_field(recipe, domain).draw
    if media.kind == "rough":
        return RoughMedia(resolution, _fractions(recipe)).draw
    if media.kind == "inclusions":
        inside, background = _inside(recipe, domain), recipe.physics.background
        return InclusionMedia(inside, phases, background, media.count, media.radius).draw
    labelling = Labelling(
        phases, recipe.physics.coefficients, media.threshold, media.stored_values, in_recipe=True
    )
    training, rest = split_by_width(
        read_micrographs(media.images, phases, labelling), media.held_out
    )
    if not held_out:
        caution_if_thin("A micrograph", training, media.crop / resolution)
    return Crops(rest if held_out else training, media.crop, resolution).draw


def known_field(recipe: Recipe, domain: Domain | None) -> KnownField | None:
    """The field behind the recipe's media, if the pixel decoder is to start from its modes."""
    known = recipe.media.kind == "field" or recipe.training.known_field
    return _cut_field(recipe, domain) if known else None


def _cut_field(recipe: Recipe, domain: Domain | None) -> GaussianMedia | FieldMedia:
    media, fractions = recipe.media, _fractions(recipe)
    if media.kind == "gaussian":
        return GaussianMedia(recipe.physics.resolution, media.length_scale, fractions)
    inside = _inside(recipe, domain)
    return FieldMedia(inside, media.length_scale, fractions, media.detail, media.margin)


def _fractions(recipe: Recipe) -> tuple[float, ...]:
    phases = len(recipe.physics.coefficients)
    return recipe.media.fractions or (1 / phases,) * phases


def _inside(recipe: Recipe, domain: Domain | None) -> np.ndarray:
    return domain.pixels if domain else np.ones(2 * (recipe.physics.resolution,), bool)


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
        return CHUNK, min(math.ceil(count / CHUNK), affordable_workers(problem.resolution))
    size = max(DOLFINX_CHUNK_PIXELS // problem.resolution**2, 1)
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
