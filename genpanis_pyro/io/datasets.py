"""Data sets of media and their solutions, which need not fit in memory."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .files import damage
from .formats.catalogue import Catalogue
from .formats.opening import NPZ, opened
from .pairs import Target, find_pair, read_pair
from .versions import check_version

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Dataset:
    phase: np.ndarray  # uint8 (medium, n, n)
    u: np.ndarray | None = None  # float32 (medium, n + 1, n + 1)
    description: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.phase)


def open_dataset(path: str | Path, target: Target | None = None) -> Dataset:
    """Check a data set in one pass, and map its arrays, read-only, into memory.

    Arrays that are not an .npz's uncompressed uint8 and float32 are loaded instead.
    """
    with opened(path, "The data set", limits.MAX_LOADED_DATASET_BYTES) as catalogue:
        if not isinstance(catalogue, Catalogue):
            raise InputError(
                f"{path} is damaged, or is not a data set. Generate it again, or save it with "
                "numpy.savez(file, phase=..., u=...)."
            )
        with damage(path, catalogue.kind):
            check_version(_note(catalogue, "format_version", 1), FORMAT_VERSION, path)
            text = _note(catalogue, "description", "{}")
            description = json.loads(text) if text[:1] in ("{", b"{") else {"text": text}
        return Dataset(*read_pair(find_pair(catalogue), target), description)


def _note(catalogue: Catalogue, name: str, default: Any) -> Any:
    """Only our own format has notes. Another's may use these names for something else."""
    entries = [entry for entry in catalogue.all if entry.name == name]
    if not entries or catalogue.kind != NPZ:
        return default
    return catalogue.read(entries[0], limits.MAX_RECIPE_BYTES, "iufUS").values.item()
