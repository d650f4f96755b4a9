"""The state of an unfinished inversion: one small file for each stretch of the sampler."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from .archives import read_archive, write_archive

FORMAT_VERSION = 1
FOLDER, PROBLEM = ".unfinished", "problem.npz"
CURE = "Run it without --resume to start again."


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, name: str) -> dict[str, np.ndarray] | None:
        path = self.folder / f"{name}.npz"
        return read_archive(path, FORMAT_VERSION, CURE)[1] if path.exists() else None

    def __setitem__(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        write_archive(self.folder / f"{name}.npz", FORMAT_VERSION, {}, arrays)


@contextmanager
def journal_in(
    output: Path, resume: bool, problem: dict[str, Any], densities: np.ndarray
) -> Iterator[Journal]:
    """The journal lasts until the block succeeds.

    `problem` names what the draws depend on. `densities`, at fixed points, stand for the functions
    that no file can hold.
    """
    folder, was_there = output / FOLDER, output.exists()
    if resume and (folder / PROBLEM).exists():
        note, arrays = read_archive(folder / PROBLEM, FORMAT_VERSION, CURE)
        others = [name for name in problem if note.get(name) != problem[name]]
        if not (others or np.allclose(arrays["densities"], densities, 1e-5, 1e-3, equal_nan=True)):
            others = ["prior, likelihood or conditions"]
        if others:
            raise InputError(
                f"{output} holds an unfinished run of another problem: it differs in the "
                f"{others[0]}. Give the options that it had, or another folder. {CURE}"
            )
    else:
        if (folder / PROBLEM).exists():
            message = f"The unfinished run in {output} is started again. --resume goes on with one."
            warnings.warn(message, InputWarning, stacklevel=2)
        _discard(folder)
        write_archive(folder / PROBLEM, FORMAT_VERSION, problem, {"densities": densities})
    try:
        yield Journal(folder)
    except InputError:
        if len(list(folder.iterdir())) == 1:  # refused before there was anything to keep
            _discard(folder)
            if not (was_there or any(output.iterdir())):
                output.rmdir()
        raise
    except OSError as error:
        error.add_note(f"The draws so far are kept in {output}. --resume goes on from them.")
        raise
    _discard(folder)


def _discard(folder: Path) -> None:
    (folder / PROBLEM).unlink(missing_ok=True)  # first, so that what a kill leaves is no state
    if folder.exists():
        shutil.rmtree(folder)
