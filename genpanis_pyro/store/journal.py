"""The state of an unfinished inversion: one small file for each segment of the sampler."""

import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from .archives import read_archive, write_archive
from .atomic import discard
from .marks import STATES
from .migrations import draws_of_version_1

FORMAT_VERSION = 2
PROBLEM, SEGMENTS = "problem.npz", "????????-*-*.npz"


class Journal:
    """The arrays of each finished segment, by name.

    `mark` tells its files from another run's, which a file system without locks may let in.
    """

    def __init__(self, folder: Path, mark: int, cure: str) -> None:
        self.folder, self.mark, self.cure = folder, f"{mark:08x}", cure

    def get(self, name: str) -> dict[str, np.ndarray] | None:
        path = self.folder / f"{self.mark}-{name}.npz"
        return read_archive(path, FORMAT_VERSION, self.cure)[1] if path.exists() else None

    def __setitem__(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        write_archive(self.folder / f"{self.mark}-{name}.npz", FORMAT_VERSION, {}, arrays)

    def earlier_draws(self) -> dict[str, np.ndarray] | None:
        """The draws, with their statistics, that an earlier release had made in this folder."""
        numbers = (
            int(path.stem.split("-")[2]) for path in self.folder.glob(f"{self.mark}-20-*.npz")
        )
        return draws_of_version_1(filter(None, (self.get(f"20-{n}") for n in sorted(numbers))))


@contextmanager
def journal_in(
    output: Path, resume: bool, problem: dict[str, Any], probes: np.ndarray
) -> Iterator[Journal]:
    """Keep a run's state in its folder until the block succeeds, and go on from any that is there.

    `problem` names what the draws depend on. `probes`, draws from the prior with their densities,
    stand for the functions that no file can hold. The state of another problem is refused.
    """
    folder = output / STATES["invert"]
    cure = f"To start afresh, remove {folder}."
    if (folder / PROBLEM).exists():
        note, arrays = read_archive(folder / PROBLEM, FORMAT_VERSION, cure)
        # A setting that only one of the two has may be another release's. The probes judge those.
        others = [name for name in problem if note.get(name, problem[name]) != problem[name]]
        kept, mark = arrays["probes"], int(arrays["mark"])
        rtol, atol = (1e-5, 1e-4) if resume else (0, 0)  # another machine rounds differently
        if kept.shape != probes.shape or not np.allclose(kept, probes, rtol, atol, equal_nan=True):
            others.append("prior, likelihood or conditions")
        if others:
            raise InputError(
                f"{output} holds an unfinished run of another problem: it differs in the "
                f"{others[0]}. Finish it with --resume and the options that it had, or choose "
                f"another folder. {cure}"
            )
        if not resume:
            message = f"{output} holds an unfinished run of this problem, which goes on. {cure}"
            warnings.warn(message, InputWarning, stacklevel=2)
    else:
        mark = secrets.randbits(32)
        write_archive(folder / PROBLEM, FORMAT_VERSION, problem, {"probes": probes, "mark": mark})
    try:
        yield Journal(folder, mark, cure)
    except Exception as error:
        if not any(folder.glob(SEGMENTS)):  # it failed before there was anything to keep
            discard(folder, PROBLEM)
        else:
            error.add_note(f"The draws so far are kept in {output}. --resume goes on from them.")
        raise
    discard(folder, PROBLEM, SEGMENTS)  # the problem first, so that what a kill leaves is no state
