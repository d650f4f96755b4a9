"""`train`: from a recipe to a model's folder."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tqdm.auto import tqdm

from ..errors import InputError, TrainingError
from ..io.problems import read_problem
from ..parts.parts import OwnParts, Parts
from ..physics.equations import Equation
from ..physics.problem import Problem
from ..precision import default_dtype
from ..randomness import seeded
from ..recipe import Recipe
from ..store.archives import read_archive, write_archive
from ..store.atomic import discard
from ..store.marks import FILES
from ..store.models import CURE, FORMAT_VERSION, MODEL_FILE, Origin
from ..store.outputs import STATES, held
from ..store.recipes import RecipeLike, as_recipe
from ..store.training_data import TrainingData, completed, field_behind
from ..training.distributed import Team, choose_device, join_team
from ..training.trainer import Trainer
from ..training.validation import validate
from .inputs.arguments import check_count
from .inputs.own_parts import check_parts, check_trainable, given
from .model import Model, public
from .models import load, write_with_card

CHECKPOINT_FILE = "checkpoint.npz"
DATA_FILES = "unlabelled.npz", "labelled.npz", "virtual.npz", "validation.npz"


@default_dtype()
def train(
    recipe: RecipeLike,
    output: str | Path,
    *,
    resume: bool = False,
    device: str = "auto",
    seed: int | None = None,
    equation: Equation | None = None,
    prior: Any = None,
    microstructure: Any = None,
    physics: Any = None,
    encoder: Any = None,
    progress: bool = True,
) -> Model:
    """Train a model by SVI, write it to the folder `output`, and return it.

    Args:
        recipe: a TOML file, a shipped recipe's name, or a dict of the same tables.
        resume: go on from the last checkpoint of a run that was cut short, to the same result.
        device: "auto", "cpu" or "cuda".
        seed: replaces the recipe's.
        equation: replaces the equation that the recipe names.
        prior: your own `Prior`, as a class or an instance. The next three are given likewise.
        microstructure: your own `PixelDecoder`.
        physics: your own `PhysicsDecoder`.
        encoder: your own `Encoder`.
    """
    recipe, output, place = as_recipe(recipe), Path(output), choose_device(str(device).lower())
    if seed is not None:
        check_count("seed", seed, 0, 2**32 - 1)
        recipe = replace(recipe, training=replace(recipe.training, seed=int(seed)))
    problem = read_problem(recipe.physics, equation)
    own = given(prior=prior, microstructure=microstructure, physics=physics, encoder=encoder)
    names = () if (output / MODEL_FILE).exists() else FILES["train"]  # a model is never replaced
    # Under torchrun the first process holds the folder for all, since it alone writes.
    with join_team(place) as team, held(output if team.leads else None, "train", names):
        team.wait()
        _train(recipe, problem, own, output, resume, place, team, progress)
    return load(output, **own)


def _train(
    recipe: Recipe,
    problem: Problem,
    own: OwnParts,
    output: Path,
    resume: bool,
    place: torch.device,
    team: Team,
    progress: bool,
) -> None:
    work = output / STATES["train"]
    checkpoint, finished = Checkpoint(work / CHECKPOINT_FILE), (output / MODEL_FILE).exists()
    begun = None
    if resume and finished:
        begun = Origin.read(output / MODEL_FILE, CURE)
    elif resume and checkpoint.path.exists():
        begun = Origin.read(checkpoint.path, checkpoint.cure)
    recipe, reasons = completed(recipe, problem, not own, begun.recipe if begun else None)
    data = TrainingData(recipe, problem)
    recipe = data.recipe
    with seeded(recipe.training.seed):
        parts = Parts(recipe, problem, own).train().requires_grad_()
    check_parts(parts)
    check_trainable(parts)
    parts.to(place)
    origin = Origin(recipe, problem, parts.own, begun and begun.reasons or reasons)
    checkpoint.note, difference = origin.note(), begun and origin.difference(begun)
    if finished:
        if begun and not difference:
            checkpoint.discard()  # which a run that was killed at its very end has left
            return
        raise InputError(
            f"{output} already holds a trained model. Choose another folder, or remove it."
        )
    if checkpoint.path.exists():
        if not resume:
            raise InputError(
                f"{output} holds unfinished training. Add --resume, or choose another folder. "
                f"{checkpoint.cure}"
            )
        if difference:
            raise InputError(
                f"{checkpoint.path} was trained from a recipe that differs in {difference}. Resume "
                f"with the same recipe and seed, or choose another folder. {checkpoint.cure}"
            )
    elif left := [name for name in DATA_FILES if (work / name).exists()]:
        raise InputError(
            f"{work / left[0]} is in the way, and no checkpoint says which recipe it came from. "
            "Move it away, or choose another folder."
        )

    team.wait()  # every process has looked at the folder before one writes to it
    if team.leads:
        discard(work)  # a killed run's half-written files
        if not checkpoint.path.exists():
            checkpoint.write({})
        data.write_missing(work, progress)
    team.wait()
    sets, held_out = data.open(work)
    trainer = Trainer(parts, sets, recipe.training, team)
    if team.leads:
        checkpoint.restore(trainer)
        trainer.initialise(progress, partial(field_behind, recipe, parts), checkpoint.write)
    team.wait()
    checkpoint.restore(trainer)
    _run(trainer, checkpoint, progress and team.leads)
    if team.leads:
        model = public(validate(recipe, parts, sets, held_out, exact="labelled" in sets))
        if not all(map(math.isfinite, model.scores.values())):
            raise checkpoint.breakdown("Training broke down: held-out scores are not finite.")
        write_with_card(replace(model, reasons=origin.reasons), output, "train")
    team.wait()
    del sets, held_out, trainer  # Windows cannot remove a file that is still mapped
    if team.leads:
        checkpoint.discard()


class Checkpoint:
    """A trainer's state on disk, with what it was trained from."""

    def __init__(self, path: Path) -> None:
        self.path, self.cure = path, f"Remove {path.parent} to start again."
        self.note: dict[str, Any] = {}  # its `Origin`, once that is settled

    def write(self, state: dict) -> None:
        write_archive(self.path, FORMAT_VERSION, self.note, state)

    def read(self) -> dict:
        return read_archive(self.path, FORMAT_VERSION, self.cure)[1]

    def restore(self, trainer: Trainer) -> None:
        state = self.read()
        try:
            if state:  # until the data are written it holds only the recipe
                trainer.restore(state)
        except (KeyError, RuntimeError, TypeError, ValueError):
            raise InputError(f"{self.path} is damaged. {self.cure}") from None

    def breakdown(self, cause: str) -> TrainingError:
        return TrainingError(
            f"{cause} The good state of step {self.read()['steps_done']} is kept in {self.path}. "
            "Lower the learning rates or training.residual_precision, and train into another "
            f"folder, or remove {self.path.parent} first."
        )

    def discard(self) -> None:
        discard(self.path.parent, *DATA_FILES, CHECKPOINT_FILE)


def _run(trainer: Trainer, checkpoint: Checkpoint, progress: bool) -> None:
    settings, saved = trainer.settings, trainer.steps_done
    with tqdm(desc="Training", total=trainer.steps, initial=saved, disable=not progress) as bar:
        while trainer.steps_done < trainer.steps:
            # A state counts as good, and is written, only once a step has been taken from it.
            due = trainer.steps_done - saved >= settings.checkpoint_every
            state = trainer.state() if due and trainer.team.leads else None
            try:
                bar.set_postfix(loss=f"{trainer.step():.5g}", refresh=False)
            except TrainingError as fault:
                raise checkpoint.breakdown(str(fault)) from None
            if due:
                saved = trainer.steps_done - 1
            if state:
                checkpoint.write(state)
            bar.update()
