"""Turn what users pass (names, paths, arrays) into the objects that the library works with."""

import math
from collections.abc import Iterator, Mapping, Sized
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError
from ...foreign import is_from
from ...io.images.labels import Labelling
from ...io.images.media import ImageReader
from ...io.images.resampling import resample
from ...store.models import read_model
from ..model import Model, public, settled

ModelLike = Model | str | Path
ImageLike: TypeAlias = Any  # a file, a FILE:NAME, any library's array, or a PIL image


def as_model(model: ModelLike) -> Model:
    return settled(model) if isinstance(model, Model) else public(read_model(model))


def labelling_of(model: Model) -> Labelling:
    physics = model.recipe.physics
    return Labelling(model.problem.phases, physics.coefficients, background=physics.background)


def on_model_grid(image: np.ndarray, model: Model) -> np.ndarray:
    """Resample an image to the model's pixels, with the background phase beyond any wall."""
    phase = resample(image, model.problem.grid.shape)
    return np.where(model.problem.cover > 0, phase, np.uint8(model.recipe.physics.background))


def as_truth(truth: ImageLike | None, model: Model, images: ImageReader) -> np.ndarray | None:
    """Read the medium that an inversion is scored against, if there is one."""
    if truth is None:
        return None
    phase = images.medium(truth, labelling_of(model), model.problem.grid, "The truth")
    return on_model_grid(phase, model)


def several(given: Any) -> list[Any]:
    """The items of a list of inputs. One input may itself be a list: of rows, or of columns."""
    if isinstance(given, Iterator):
        given = list(given)
    if not isinstance(given, list | tuple) or hasattr(given, "_asdict"):
        return [given]
    if given and (all(map(_is_line, given))):
        return [given]
    return list(given)


def _is_line(item: Any) -> bool:
    """A number, a row or a column, which is no input by itself."""
    if isinstance(item, Mapping | list | tuple):
        cells = item.values() if isinstance(item, Mapping) else item
        return not any(isinstance(cell, Sized) and not isinstance(cell, str) for cell in cells)
    plain = not getattr(getattr(item, "dtype", None), "names", None)
    is_indexed = is_from(item, "pandas", "Series") and item.index.nlevels > 1
    located = len(getattr(item, "coords", ())) > 1 or is_indexed
    return getattr(item, "ndim", None) == 1 and plain and not located


def check_count(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")


def check_seed(seed: object) -> None:
    check_count("seed", seed, 0, 2**63 - 1)


def check_size(name: str, value: object, zero_allowed: bool = False) -> None:
    """For a deviation or a ratio."""
    size = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(size) and (size > 0 or zero_allowed and size == 0)):
        least = "0 or more" if zero_allowed else "above 0"
        raise InputError(f"{name} is {value!r}. Give a finite number, {least}.")


def describe(model: Model, seed: int) -> dict[str, Any]:
    """The settings that every result records."""
    return {
        "model": model.name,
        "model_hash": model.hash,
        "phases": model.problem.phases,
        "seed": int(seed),
    }
