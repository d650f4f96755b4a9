"""The data sets of one training run. They live on disk, and are read as minibatches need them."""

import hashlib
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..errors import InputError
from ..io.datasets import Dataset, open_dataset
from ..io.pairs import Target
from ..io.sources import (
    STREAMS,
    check_cuts,
    known_field,
    lags_seen,
    media_chunks,
    media_source,
    micrographs,
    stored_type,
)
from ..media.directions import direction_of
from ..media.fitted import FittedFields
from ..media.modes import KnownField
from ..parts.fitted_field import FittedField
from ..parts.microstructure import LogisticPCA
from ..parts.parts import Parts
from ..physics.problem import Problem
from ..physics.symmetry import SWAP, symmetries_of
from ..recipe import Recipe
from ..store.datasets import write_dataset
from ..training.choices import Sample, chosen, settled
from ..training.minibatches import MediaSet
from ..training.resolution import check_resolved
from .recipes import stored_recipe

LEAST_PAIRS = 10
STARTING_MEDIA = 2000
FITTED_PIXELS = {2: 2**26, 3: 2**25}  # by dimensions


class TrainingData:
    """Building this checks the recipe's data, and writes nothing."""

    def __init__(self, recipe: Recipe, problem: Problem) -> None:
        self.problem, self.pairs = problem, _read_pairs(recipe, problem)
        sizes: dict[str, Any] = {name: len(pairs) for name, pairs in self.pairs.items()}
        recipe = replace(recipe, data=replace(recipe.data, **sizes))
        self.recipe, data = recipe, recipe.data
        counts = {name: getattr(data, name) for name in ("unlabelled", "labelled", "virtual")}
        if not any(counts.values()):
            raise InputError(
                "The recipe has no data. Set data.labelled, data.unlabelled or data.virtual."
            )
        counts["validation"] = data.validation
        self.generated = {name: n for name, n in counts.items() if n and name not in self.pairs}
        self.sources = {
            held_out: media_source(recipe, held_out, problem.domain)
            for held_out in {name == "validation" for name in self.generated}
        }

    def write_missing(self, folder: Path, progress: bool) -> None:
        for name, count in self.generated.items():
            if not (path := folder / f"{name}.npz").exists():
                problem = self.problem if name == "labelled" else None
                key = self.recipe.training.seed, STREAMS[name]
                draw = self.sources[name == "validation"]
                chunks = media_chunks(draw, count, key, problem, progress=progress)
                # Closing ends the workers at once, even if a notebook keeps the traceback.
                with closing(cast(Generator, chunks)):
                    side, u_type = self.problem.resolution, stored_type(self.problem)
                    write_dataset(path, chunks, count, side, bool(problem), {}, u_type)

    def open(self, folder: Path) -> tuple[dict[str, MediaSet], MediaSet]:
        """The training sets by name, and the held-out set."""
        target = Target(self.problem)
        stored = {name: open_dataset(folder / f"{name}.npz", target) for name in self.generated}
        sets = {}
        for name, dataset in (stored | self.pairs).items():
            turns = _turns(self.recipe, self.problem, name in ("labelled", "validation"))
            sets[name] = MediaSet(dataset.phase, dataset.u, turns)
        held_out = sets.pop("validation")
        return sets, held_out


def completed(
    recipe: Recipe, problem: Problem, may_choose: bool, begun: Recipe | None = None
) -> tuple[Recipe, tuple[str, ...]]:
    """Choose what the recipe leaves open to suit its media, and give the reasons.

    Unless it `may_choose`, the decoder "auto" is the logistic PCA, which goes with any other part.
    A run that was `begun` keeps the decoder and the symmetry that it had.
    """
    images = micrographs(recipe) if recipe.media.kind == "micrographs" else []
    pairs = [each.phase for each in _read_pairs(recipe, problem).values()]
    if images and not begun:
        check_resolved(images, recipe.media.crop, problem)
    symmetric, reasons = recipe.media.symmetric, tuple[str, ...]()
    if symmetric == "auto" and begun:
        symmetric = begun.media.symmetric
    elif symmetric == "auto":
        symmetric, reasons = _symmetry(recipe, images, pairs)
    media = replace(recipe.media, symmetric=symmetric)
    recipe = replace(recipe, media=media, fingerprint=_fingerprint(images + pairs))

    if recipe.parts.decoder == "auto" and begun:
        recipe = replace(recipe, parts=replace(recipe.parts, decoder=begun.parts.decoder))
    flat = problem.grid.dimensions == 2
    if recipe.parts.decoder == "pca" or recipe.parts.decoder == "auto" and flat and not may_choose:
        recipe = settled(recipe, "pca")
    elif recipe.open_keys or recipe.parts.decoder == "auto":
        recipe, choices = chosen(recipe, _sample(recipe, problem, STARTING_MEDIA))
        reasons += choices
    return stored_recipe(asdict(recipe), "The recipe"), reasons


def _symmetry(
    recipe: Recipe, images: list[np.ndarray], pairs: list[np.ndarray]
) -> tuple[bool, tuple[str, ...]]:
    """Whether the user's media may be turned and mirrored, and a sentence on what was found."""
    grid, phases = recipe.physics.grid, len(recipe.physics.coefficients)
    if images and images[0].ndim < grid.dimensions:
        check_cuts(recipe, images)
        return True, ("An isotropic volume, since the cuts agree and show no direction.",)
    own: dict[str, Any] = {"images": (images, recipe.media.crop)} if images else {}
    own |= {"pairs": (pairs[0], max(grid.shape))} if pairs else {}
    for name, (media, side) in own.items():
        if sign := direction_of(media, phases, lags_seen(recipe, media, side)):
            return False, (
                f"No turned or mirrored media, since the {name} have a direction: {sign}.",
            )
    found = f"Turned and mirrored media too, since the {' and '.join(own)} show no direction."
    return True, (found,) if own else ()


def _fingerprint(media: list[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for each in media:
        digest.update(np.ascontiguousarray(each).data)
    return digest.hexdigest()[:16] if media else ""


def field_behind(recipe: Recipe, parts: Parts) -> KnownField | FittedFields | None:
    """That from which the pixel decoder starts, if any: as the recipe tells it, or fitted."""
    problem, linear = parts.problem, isinstance(parts.microstructure, LogisticPCA)
    if linear and (known := known_field(recipe, problem.domain)):
        return known
    if not (linear or isinstance(parts.microstructure, FittedField)):
        return None
    count = recipe.data.unlabelled + recipe.data.labelled + recipe.data.virtual
    return _sample(recipe, problem, count or STARTING_MEDIA).fitted(recipe)


def _sample(recipe: Recipe, problem: Problem, count: int) -> Sample:
    inside = problem.domain.pixels if problem.domain else None
    count = min(count, FITTED_PIXELS[problem.grid.dimensions] // problem.cover.size)
    if pairs := _read_pairs(recipe, problem):
        return Sample(np.array(pairs["labelled"].phase[:count]), inside, len(pairs["labelled"]))
    draw, key = (
        media_source(recipe, False, problem.domain),
        (recipe.training.seed, STREAMS["unlabelled"]),
    )
    media = np.concatenate([phase for phase, _ in media_chunks(draw, count, key)])
    return Sample(media, inside, getattr(getattr(draw, "__self__", None), "side_by_side", math.inf))


def starting_media(
    recipe: Recipe, problem: Problem, rng: np.random.Generator
) -> tuple[MediaSet, MediaSet]:
    """In memory: some of a recipe's media to start the parts on, and its held-out ones."""
    turns, solved_turns = (_turns(recipe, problem, solved) for solved in (False, True))
    if pairs := _read_pairs(recipe, problem):
        start, last = np.array(pairs["labelled"].phase[:STARTING_MEDIA]), pairs["validation"]
        held_out = MediaSet(np.array(last.phase), np.array(last.u), solved_turns)
        return MediaSet(start, None, turns), held_out

    def drawn(count: int, held_out: bool) -> np.ndarray:
        draw = media_source(recipe, held_out, problem.domain)
        return np.stack([draw(rng) for _ in range(count)])

    first, rest = (
        drawn(STARTING_MEDIA if problem.grid.dimensions == 2 else 32, False),
        drawn(recipe.data.validation, True),
    )
    return MediaSet(first, None, turns), MediaSet(rest, None, solved_turns)


def _turns(recipe: Recipe, problem: Problem, solved: bool) -> tuple[int, ...]:
    symmetries = problem.symmetries() if solved else symmetries_of(problem.grid, problem.cover)
    symmetries = [each for each in symmetries if recipe.may_turn or not each & SWAP]
    return tuple(symmetries) if recipe.media.symmetric else (0,)


def _read_pairs(recipe: Recipe, problem: Problem) -> dict[str, Dataset]:
    """The user's own pairs, if the recipe names any, as the sets "labelled" and "validation"."""
    if not (path := recipe.data.pairs):
        return {}
    pairs = open_dataset(path, Target(problem, recipe.physics.coefficients))
    if pairs.u is None:
        raise InputError(f"{path} has no array named u. Labelled pairs need both phase and u.")
    if (side := pairs.phase.shape[-1]) != problem.resolution:
        raise InputError(
            f"{path} holds media of {side} pixels a side. Set physics.resolution = {side}."
        )
    if len(pairs) < LEAST_PAIRS:
        raise InputError(f"{path} holds {len(pairs)} pairs. Give at least {LEAST_PAIRS}.")
    # The last fifth is held out, or less if `validation` says so. `labelled` may cap the rest.
    cut = len(pairs) - max(min(recipe.data.validation, len(pairs) // 5), 8)
    rows = {
        "labelled": slice(min(recipe.data.labelled or cut, cut)),
        "validation": slice(cut, None),
    }
    return {name: Dataset(pairs.phase[some], pairs.u[some]) for name, some in rows.items()}
