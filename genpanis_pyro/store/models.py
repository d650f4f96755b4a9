"""Trained models on disk: one `model.npz` in a folder, with a card beside it."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ..errors import InputError
from ..io.problems import stored_problem
from ..io.recipes import shipped_file, shipped_folder
from ..measurement.error.surrogate import SurrogateError, keeps_fields, measure
from ..model.trained import TrainedModel
from ..parts.parts import OwnParts, Parts
from ..physics.problem import Problem
from ..physics.symmetry import all_symmetries
from ..precision import default_dtype
from ..randomness import seeded
from ..recipe import Recipe, as_tables
from .archives import read_archive, write_archive
from .cards import REFERENCES
from .migrations import todays_note
from .recipes import stored_recipe

FORMAT_VERSION = 4  # of a checkpoint too, whose note is that of the model's `Origin`
MODEL_FILE = "model.npz"
CURE = "Restore it from a copy, or train the model again."


class Origin(NamedTuple):
    """What a model or a checkpoint was trained from."""

    recipe: Recipe
    problem: Problem
    own_parts: dict[str, str]  # the name of the class in each slot that holds a user's part
    reasons: tuple[str, ...]  # for what training chose

    @classmethod
    def read(cls, path: Path, cure: str) -> "Origin":
        """Find that of a stored model or checkpoint."""
        note = read_archive(path, FORMAT_VERSION, cure)[0]
        with _damage(path, cure):
            return cls.of_note(todays_note(note))

    @classmethod
    def of_note(cls, note: dict[str, Any]) -> "Origin":
        recipe, problem = stored_recipe(note["recipe"], "its recipe"), note["problem"]
        reasons = tuple(map(str, note["reasons"]))
        return cls(recipe, stored_problem(problem), dict(note["own_parts"]), reasons)

    def note(self) -> dict[str, Any]:
        """Give it as a file stores it."""
        return self._asdict() | {"recipe": as_tables(self.recipe), "problem": asdict(self.problem)}

    def difference(self, earlier: "Origin") -> str | None:
        """Name the first thing in which it differs from that of an `earlier` run, if any."""
        now, before = as_tables(self.recipe), as_tables(earlier.recipe)
        other_media = before.pop("fingerprint") not in (now["fingerprint"], "")  # if it is known
        differs = {f"[{table}]": now[table] != before[table] for table in before} | {
            "[problem]": self.problem != earlier.problem,
            "[your own parts]": self.own_parts != earlier.own_parts,
            "the content of its images or pairs": other_media,
        }
        return next((name for name in differs if differs[name]), None)


def find_model(name: str | Path) -> Path:
    """The file of a shipped model, or of a trained model's folder."""
    shipped = {file.parent.name: file for file in shipped_folder().glob(f"*/{MODEL_FILE}")}
    if file := shipped_file(name, MODEL_FILE):
        return file
    path = Path(name)
    for file in (path / MODEL_FILE, path):
        if file.name == MODEL_FILE and file.is_file():
            return file
    if path.is_dir():
        raise InputError(
            f"The folder {path} holds no {MODEL_FILE}. Give the folder that `genpanis train` "
            "wrote; if training was cut short, finish it with --resume."
        )
    close = difflib.get_close_matches(str(name).lower(), shipped, n=1)
    raise InputError(
        f"The model {str(name)!r} is unknown. {f'Did you mean {close[0]!r}? ' if close else ''}"
        f"Give a shipped name ({', '.join(sorted(shipped))}) or a trained model's folder."
    )


def write_model(model: TrainedModel, folder: Path) -> None:
    """Write a model's file in `folder`."""
    error = model.error
    note = Origin(model.recipe, model.problem, model.parts.own, model.reasons).note() | {
        "own_loop": model.own_loop,
        "scores": model.scores,
        "error_symmetries": error.symmetries,
        "error_reference": error.reference,
    }
    arrays = {
        f"parts/{name}": tensor.numpy(force=True)
        for name, tensor in model.parts.state_dict().items()
    }
    arrays |= {
        "error/phase": error.phase,
        "error/z": error.z,
        "latents": model.latents.astype(np.float16),
    }
    if error.is_stored:  # eight bits a node are enough for examples, at a quarter of the size
        step = np.abs(error.fields).max(0) / 127 + np.float32(1e-30)
        arrays |= {
            "error/levels": np.round(error.fields / step).astype(np.int8),
            "error/step": step,
        }
    write_archive(folder / MODEL_FILE, FORMAT_VERSION, note, arrays, compress=True)


@default_dtype()
def read_model(name: str | Path, own: OwnParts | None = None) -> TrainedModel:
    """Open a stored model. A file names a user's own parts, and `own` gives their code."""
    path, own = find_model(name), own or {}
    note, arrays = read_archive(path, FORMAT_VERSION, CURE)
    with _damage(path):
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        note = todays_note(note)
        recipe, problem, own_names, reasons = Origin.of_note(note)
    _check_own(path, own_names, own)
    # Building the parts draws weights, which must not use up the caller's seed.
    with seeded(0), nullcontext() if own else _damage(path):
        parts = Parts(recipe, problem, own)
    weights = {k.removeprefix("parts/"): v for k, v in arrays.items() if k.startswith("parts/")}
    _check_weights(path, parts, weights)
    with _damage(path):
        parts.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
        _check_examples(arrays, note, parts)
        phase, z, reference = arrays["error/phase"], arrays["error/z"], note["error_reference"]
        scores = {name: float(value) for name, value in note["scores"].items()}
        latents, own_loop = arrays["latents"].astype(np.float32), bool(note["own_loop"])
    parts.eval().requires_grad_(False)
    if keeps_fields(phase, reference):
        fields = arrays["error/levels"] * arrays["error/step"]
    else:
        fields = measure(parts, problem, phase, z, exact=True)
    error = SurrogateError(phase, z, fields, tuple(note["error_symmetries"]), reference)
    return TrainedModel(recipe, parts, error, latents, scores, own_loop, reasons)


@contextmanager
def _damage(path: Path, cure: str = CURE) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as fault:
        reason = " ".join(str(fault).split())[:200]
        raise InputError(f"{path} is damaged ({reason}). {cure}") from None


def _check_own(path: Path, named: dict[str, str], own: OwnParts) -> None:
    if named.keys() - own.keys():
        arguments = ", ".join(f"{slot}={kind!s:.80}" for slot, kind in named.items())
        raise InputError(
            f"{path} was trained with parts of your own, and a model file holds no code. Load it "
            f"in Python, with their classes: genpanis_pyro.load(folder, {arguments})."
        )
    if extra := sorted(own.keys() - named.keys()):
        raise InputError(
            f"{path} holds the weights of the built-in {extra[0]}. Load it without that argument, "
            "and swap the part by `trainable` or `with_prior`."
        )
    for slot, part in own.items():
        if (kind := (part if isinstance(part, type) else type(part)).__name__) != named[slot]:
            raise InputError(
                f"The {slot} of {path} was trained as {named[slot]!s:.80}, and its weights may "
                f"mean something else to {kind}. Give that class, under that name."
            )


def _check_weights(path: Path, parts: Parts, weights: dict[str, np.ndarray]) -> None:
    """A user's class that has changed since is no damage to the file."""
    for slot, kind in parts.own.items():
        wanted, found = (
            {k: tuple(v.shape) for k, v in each.items() if k.startswith(f"{slot}.")}
            for each in (parts.state_dict(), weights)
        )
        if changed := [name for name in wanted | found if wanted.get(name) != found.get(name)]:
            raise InputError(
                f"{kind} does not fit {path}: its weight {changed[0]} has the shape "
                f"{wanted.get(changed[0])}, and the file's has {found.get(changed[0])}. Give the "
                "class and the sizes that it was trained with."
            )


def _check_examples(arrays: dict[str, np.ndarray], note: dict[str, Any], parts: Parts) -> None:
    """Torch checks the weights. These would broadcast silently, or fail deep in a query."""
    grid, examples = parts.problem.grid, max(len(arrays["error/z"]), 1)
    shapes = {
        "error/z": (examples, parts.latents),
        "error/phase": (examples, *grid.shape),
        "latents": (max(len(arrays["latents"]), 1), parts.latents),
    }
    if keeps_fields(arrays["error/phase"], note["error_reference"]):
        shapes |= {"error/levels": (examples, *grid.nodes), "error/step": grid.nodes}
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    if not 0 <= arrays["error/phase"].min() <= arrays["error/phase"].max() < parts.problem.phases:
        raise ValueError("error/phase holds an unknown phase")
    symmetries = set(note["error_symmetries"])
    if (
        not symmetries
        or symmetries - set(all_symmetries(grid.dimensions))
        or note["error_reference"] not in REFERENCES
    ):
        raise ValueError("its error examples are described wrongly")
