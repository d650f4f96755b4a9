"""Trained models on disk: one `model.npz` in a folder, with a card beside it."""

import difflib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import InputError, InputWarning
from ..io.problems import problem_table, stored_problem
from ..io.recipes import shipped_file, shipped_folder, stored_recipe
from ..measurement.error.surrogate import SurrogateError, keeps_fields, measure
from ..model.trained import TrainedModel
from ..parts.parts import OwnParts, Parts
from ..physics.symmetry import all_symmetries
from ..precision import default_dtype
from ..randomness import seeded
from ..recipe import as_tables, least_version
from .archives import read_archive, write_archive
from .cards import REFERENCES

FORMAT_VERSION = 3  # the least that holds a model is written. 2 adds own_parts and own_loop
MODEL_FILE = "model.npz"
CURE = "Restore it from a copy, or train the model again."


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
    error = model.error
    note: dict[str, Any] = {
        "recipe": as_tables(model.recipe),
        "problem": problem_table(model.problem),
        "scores": model.scores,
        "error_symmetries": error.symmetries,
        "error_reference": error.reference,
    }
    extras = {"own_parts": model.parts.own, "own_loop": model.own_loop}
    note |= (extras := {key: value for key, value in extras.items() if value})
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
    version = max(least_version(note["recipe"]), 2 if extras else 1)
    note |= {"reasons": model.reasons} if model.reasons else {}
    write_archive(folder / MODEL_FILE, version, note, arrays, compress=True)


@default_dtype()
def read_model(name: str | Path, own: OwnParts | None = None) -> TrainedModel:
    """A file names a user's own parts, and holds their weights. `own` gives their code."""
    path, own = find_model(name), own or {}
    note, arrays = read_archive(path, FORMAT_VERSION, CURE)
    _check_own(path, note.get("own_parts", {}), own)
    with _damage(path):
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        recipe = stored_recipe(note["recipe"], str(path))
        problem = stored_problem(note["problem"])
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
        latents, own_loop = arrays["latents"].astype(np.float32), bool(note.get("own_loop"))
        reasons = tuple(map(str, note.get("reasons", ())))
    parts.eval().requires_grad_(False)
    if keeps_fields(phase, reference):
        fields = arrays["error/levels"] * arrays["error/step"]
    else:
        fields = measure(parts, problem, phase, z, exact=True)
    error = SurrogateError(phase, z, fields, tuple(note["error_symmetries"]), reference)
    return TrainedModel(recipe, parts, error, latents, scores, own_loop, reasons)


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as fault:
        reason = " ".join(str(fault).split())[:200]
        raise InputError(f"{path} is damaged ({reason}). {CURE}") from None


def _check_own(path: Path, named: Any, own: OwnParts) -> None:
    if not isinstance(named, dict):
        raise InputError(f"{path} is damaged (its own parts are described wrongly). {CURE}")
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
            message = f"The {slot} of {path} was trained as {named[slot]!s:.80}, not as {kind}."
            warnings.warn(message, InputWarning, stacklevel=4)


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
