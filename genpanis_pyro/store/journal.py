"""The state of an unfinished inversion: one small file for each stretch of the sampler."""

import secrets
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
    """`mark` tells its files from those of another run that writes to the same folder."""

    def __init__(self, folder: Path, mark: str) -> None:
        self.folder, self.mark = folder, mark

    def get(self, name: str) -> dict[str, np.ndarray] | None:
        path = self.folder / f"{self.mark}-{name}.npz"
        return read_archive(path, FORMAT_VERSION, CURE)[1] if path.exists() else None

    def __setitem__(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        write_archive(self.folder / f"{self.mark}-{name}.npz", FORMAT_VERSION, {}, arrays)


@contextmanager
def journal_in(
    output: Path, resume: bool, problem: dict[str, Any], probes: np.ndarray
) -> Iterator[Journal]:
    """The journal lasts until the block succeeds.

    `problem` names what the draws depend on. `probes`, draws from the prior with their densities,
    stand for the functions that no file can hold.
    """
    folder, was_there = output / FOLDER, output.exists()
    if resume and (folder / PROBLEM).exists():
        note, arrays = read_archive(folder / PROBLEM, FORMAT_VERSION, CURE)
        others = [name for name in problem if note.get(name) != problem[name]]
        kept, mark = arrays["probes"], int(arrays["mark"])
        if not others and (
            kept.shape != probes.shape or not np.allclose(kept, probes, 1e-5, 1e-4, True)
        ):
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
        mark = secrets.randbits(32)
        write_archive(folder / PROBLEM, FORMAT_VERSION, problem, {"probes": probes, "mark": mark})
    try:
        yield Journal(folder, f"{mark:08x}")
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
