"""Trained models on disk: one `model.npz` in a folder, with a card beside it."""

import difflib
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from ..measurement.surrogate_error import SurrogateError
from ..model.trained import Model
from ..parts.parts import Parts
from ..physics.problem import Problem
from ..physics.symmetry import SYMMETRIES
from ..randomness import seeded
from .archives import read_archive, write_archive
from .cards import REFERENCES
from .recipes import recipe_from_dict

FORMAT_VERSION = 1
MODEL_FILE = "model.npz"
CURE = "Restore it from a copy, or train the model again."


def shipped_folder() -> Path:
    return Path(str(resources.files("genpanis_pyro.models")))


def find_model(name: str | Path) -> Path:
    """The file of a shipped model, or of a trained model's folder."""
    shipped = {file.parent.name: file for file in shipped_folder().glob(f"*/{MODEL_FILE}")}
    if isinstance(name, str) and name in shipped:
        return shipped[name]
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


def write_model(model: Model, folder: Path) -> None:
    error = model.error
    # Eight bits a node are enough for examples of an error, at a quarter of the size.
    step = np.abs(error.fields).max(0) / 127 + np.float32(1e-30)
    note = {
        "recipe": asdict(model.recipe),
        "problem": asdict(model.problem),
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
        "error/levels": np.round(error.fields / step).astype(np.int8),
        "error/step": step,
        "latents": model.latents.astype(np.float16),
    }
    write_archive(folder / MODEL_FILE, FORMAT_VERSION, note, arrays, compress=True)


def read_model(name: str | Path) -> Model:
    path = find_model(name)
    note, arrays = read_archive(path, FORMAT_VERSION, CURE)
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds numbers that are not finite")
        recipe = recipe_from_dict(note["recipe"], str(path))
        stored: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in note["problem"].items()
        }
        with seeded(0):  # building the parts draws weights, which must not use up the caller's seed
            parts = Parts(recipe, Problem(**stored)).float()
        weights = {k.removeprefix("parts/"): v for k, v in arrays.items() if k.startswith("parts/")}
        parts.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
        _check_examples(arrays, note, parts)
        error = SurrogateError(
            arrays["error/phase"],
            arrays["error/z"],
            arrays["error/levels"] * arrays["error/step"],
            tuple(note["error_symmetries"]),
            note["error_reference"],
        )
        scores = {name: float(value) for name, value in note["scores"].items()}
        parts.eval().requires_grad_(False)
        return Model(recipe, parts, error, arrays["latents"].astype(np.float32), scores)
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as fault:
        reason = " ".join(str(fault).split())[:200]
        raise InputError(f"{path} is damaged ({reason}). {CURE}") from None


def _check_examples(arrays: dict[str, np.ndarray], note: dict[str, Any], parts: Parts) -> None:
    """Torch checks the weights. These would broadcast silently, or fail deep in a query."""
    side, examples = parts.problem.resolution, max(len(arrays["error/z"]), 1)
    shapes = {
        "error/z": (examples, parts.latents),
        "error/phase": (examples, side, side),
        "error/levels": (examples, side + 1, side + 1),
        "error/step": (side + 1, side + 1),
        "latents": (max(len(arrays["latents"]), 1), parts.latents),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    if not 0 <= arrays["error/phase"].min() <= arrays["error/phase"].max() < parts.problem.phases:
        raise ValueError("error/phase holds an unknown phase")
    symmetries = set(note["error_symmetries"])
    if not symmetries or symmetries - set(SYMMETRIES) or note["error_reference"] not in REFERENCES:
        raise ValueError("its error examples are described wrongly")
