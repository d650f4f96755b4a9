"""The data sets of one training run. They live on disk, and are read as minibatches need them."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from ..errors import InputError
from ..io.datasets import Dataset, open_dataset
from ..io.pairs import Target
from ..io.sources import STREAMS, media_chunks, media_source, stored_type
from ..physics.problem import Problem
from ..physics.symmetry import symmetries_of
from ..recipe import Recipe
from ..store.datasets import write_dataset
from ..training.minibatches import MediaSet

LEAST_PAIRS = 10
STARTING_MEDIA = 2000


class TrainingData:
    """Building this checks the recipe's data, and writes nothing."""

    def __init__(self, recipe: Recipe, problem: Problem) -> None:
        self.problem, self.pairs = problem, None
        if recipe.data.pairs:
            self.pairs = _read_pairs(recipe, problem)
            recipe = _with_pair_counts(recipe, len(self.pairs))
        self.recipe, data = recipe, recipe.data
        counts = {name: getattr(data, name) for name in ("unlabelled", "labelled", "virtual")}
        if not any(counts.values()):
            raise InputError(
                "The recipe has no data. Set data.labelled, data.unlabelled or data.virtual."
            )
        self.generated = {name: count for name, count in counts.items() if count}
        if self.pairs:
            del self.generated["labelled"]
        else:
            self.generated["validation"] = data.validation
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

    def discard(self, folder: Path) -> None:
        for name in self.generated:
            (folder / f"{name}.npz").unlink(missing_ok=True)

    def open(self, folder: Path) -> tuple[dict[str, MediaSet], MediaSet]:
        """The training sets by name, and the held-out set."""
        target = Target(self.problem)
        stored = {name: open_dataset(folder / f"{name}.npz", target) for name in self.generated}
        if self.pairs and self.pairs.u is not None:
            data, phase, u = self.recipe.data, self.pairs.phase, self.pairs.u
            stored["labelled"] = Dataset(phase[: data.labelled], u[: data.labelled])
            stored["validation"] = Dataset(phase[-data.validation :], u[-data.validation :])
        sets = {}
        for name, dataset in stored.items():
            turns = _turns(self.recipe, self.problem, name in ("labelled", "validation"))
            sets[name] = MediaSet(dataset.phase, dataset.u, turns)
        held_out = sets.pop("validation")
        return sets, held_out


def starting_media(
    recipe: Recipe, problem: Problem, rng: np.random.Generator
) -> tuple[MediaSet, MediaSet]:
    """In memory: some of a recipe's media to start the parts on, and its held-out ones."""
    turns, solved_turns = (_turns(recipe, problem, solved) for solved in (False, True))
    if recipe.data.pairs:
        pairs = _read_pairs(recipe, problem)
        data, u = _with_pair_counts(recipe, len(pairs)).data, cast(np.ndarray, pairs.u)
        held_out = (np.array(each[-data.validation :]) for each in (pairs.phase, u))
        first = np.array(pairs.phase[: min(data.labelled, STARTING_MEDIA)])
        return MediaSet(first, None, turns), MediaSet(next(held_out), next(held_out), solved_turns)

    def drawn(count: int, held_out: bool) -> np.ndarray:
        draw = media_source(recipe, held_out, problem.domain)
        return np.stack([draw(rng) for _ in range(count)])

    first, rest = drawn(STARTING_MEDIA, False), drawn(recipe.data.validation, True)
    return MediaSet(first, None, turns), MediaSet(rest, None, solved_turns)


def _turns(recipe: Recipe, problem: Problem, solved: bool) -> tuple[int, ...]:
    symmetries = problem.symmetries() if solved else symmetries_of(problem.cover)
    return tuple(symmetries) if recipe.media.symmetric else (0,)


def _read_pairs(recipe: Recipe, problem: Problem) -> Dataset:
    path = recipe.data.pairs
    pairs = open_dataset(path, Target(problem, recipe.physics.coefficients))
    if pairs.u is None:
        raise InputError(f"{path} has no array named u. Labelled pairs need both phase and u.")
    if (side := pairs.phase.shape[-1]) != problem.resolution:
        raise InputError(
            f"{path} holds media of {side} pixels a side. Set physics.resolution = {side}."
        )
    if len(pairs) < LEAST_PAIRS:
        raise InputError(f"{path} holds {len(pairs)} pairs. Give at least {LEAST_PAIRS}.")
    return pairs


def _with_pair_counts(recipe: Recipe, count: int) -> Recipe:
    """The last fifth is held out, or less if `validation` says so. `labelled` may cap the rest."""
    held_out = max(min(recipe.data.validation, count // 5), 8)
    labelled = min(recipe.data.labelled or count, count - held_out)
    return replace(recipe, data=replace(recipe.data, labelled=labelled, validation=held_out))
