"""Find a Python that has DOLFINx, and have it solve a `Problem`."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch

from ..errors import InputError
from . import dolfinx_forms
from .fine import check_stable
from .problem import Problem
from .stencil import pixel_stencil

VARIABLE = "GENPANIS_DOLFINX_PYTHON"
SYSTEM_PYTHON = "/usr/bin/python3"
CONDA_FOLDERS = ("miniforge3", "mambaforge", "miniconda3", "anaconda3", "micromamba", ".conda")
CURE = (
    "Install it with `sudo apt install python3-dolfinx` or `conda create -n fenicsx -c conda-forge "
    f"fenics-dolfinx`, and if it is not found then, set {VARIABLE} to the Python that has it. "
    "Or use the solver builtin, which gives the same solution."
)


@dataclass(frozen=True)
class Dolfinx:
    """DOLFINx in the interpreter `python`, or in this one where that is None."""

    python: str | None

    def solve(self, problem: Problem, phases: np.ndarray) -> np.ndarray:
        """u at the nodes for a stack of microstructures, in one interpreter start."""
        try:
            solutions = self._run(_task(problem, phases))
        except _Failure as fault:
            raise InputError(f"DOLFINx failed in {fault}. {CURE}") from None
        for phase, u in zip(phases, solutions, strict=True):
            _refuse_resonance(problem, phase, u)
        return solutions

    def _run(self, task: dict[str, np.ndarray]) -> np.ndarray:
        if self.python is None:
            try:
                return dolfinx_forms.solve_media(**task)
            except Exception as fault:  # a broken installation fails in many ways
                raise _Failure(f"this Python ({_last_line(repr(fault))})") from fault
        with tempfile.TemporaryDirectory(prefix="genpanis-") as folder:
            question, answer = Path(folder, "task.npz"), Path(folder, "result.npz")
            np.savez(question, **task)  # type: ignore[arg-type]
            # -I keeps this environment's packages, built for another Python, off its path.
            command = [self.python, "-I", dolfinx_forms.__file__, str(question), str(answer)]
            environment = _environment(self.python)
            try:
                done = subprocess.run(
                    command, stdin=subprocess.DEVNULL, capture_output=True, env=environment
                )
            except OSError as fault:
                raise _Failure(f"{self.python} ({fault.strerror})") from None
            if done.returncode or not answer.exists():
                reason = _cause(done.stderr.decode(errors="replace"))
                reason = reason or f"no result, exit status {done.returncode}"
                raise _Failure(f"{self.python} ({reason})")
            with np.load(answer, allow_pickle=False) as result:
                return result["u"]


class _Failure(Exception):
    """Its text names the interpreter and what went wrong there."""


def find_dolfinx() -> Dolfinx:
    """The first DOLFINx that works: in this Python, the chosen one, the system's, or conda's."""
    pythons: list[str | None] = [None] if _importable_here() else []
    if chosen := os.environ.get(VARIABLE, "").strip():
        pythons.append(os.path.expanduser(chosen))
    else:
        pythons += [path for path in (SYSTEM_PYTHON, *_conda_pythons()) if shutil.which(path)]
    faults = []
    for python in pythons:
        try:
            return _proven(python)
        except _Failure as fault:
            faults.append(str(fault))
    tried = f" It was tried in {' and in '.join(faults)}." if faults else ""
    named = f" {VARIABLE} is {chosen!r}." if chosen else ""
    raise InputError(f"No working DOLFINx was found.{named}{tried} {CURE}")


def _importable_here() -> bool:
    return bool(find_spec("dolfinx") or find_spec("dolfinx_solver"))


def _conda_pythons() -> list[str]:
    """Of the active environment and those in the usual places, the ones that list DOLFINx."""
    active = [Path(prefix)] if (prefix := os.environ.get("CONDA_PREFIX")) else []
    home = Path(os.path.expanduser("~"))
    others = [path for name in CONDA_FOLDERS for path in sorted((home / name).glob("envs/*"))]
    return [
        str(path / ("python.exe" if os.name == "nt" else "bin/python"))
        for path in active + others
        if any(path.glob("conda-meta/fenics-dolfinx-*.json"))
    ]


def _environment(python: str) -> dict[str, str]:
    """Conda keeps its compiler beside its Python, and on PATH only while it is activated."""
    folders = [os.path.dirname(python), *os.get_exec_path()]
    return {**os.environ, "PATH": os.pathsep.join(filter(None, folders))}


@cache
def _proven(python: str | None) -> Dolfinx:
    """A trial solve also compiles the forms, so that parallel workers find them ready."""
    dolfinx = Dolfinx(python)
    dolfinx._run(_task(Problem("trial", (1.0,), (0.0,), "1", "0", (), 2), np.zeros((1, 2, 2), int)))
    return dolfinx


def _task(problem: Problem, phases: np.ndarray) -> dict[str, np.ndarray]:
    area = problem.node_volumes
    return {
        "phases": np.asarray(phases, np.uint8),
        "diffusion": np.array(problem.diffusion),
        "reaction": np.array(problem.reaction),
        "source": problem.source_values() + problem.currents / np.where(area, area, 1),
        "boundary": problem.boundary_values(),
        "fixed": problem.fixed_nodes(),
        "cover": problem.cover,
        "lengths": np.array(problem.grid.lengths),
    }


def _refuse_resonance(problem: Problem, phase: np.ndarray, u: np.ndarray) -> None:
    """By the built-in solver's measure, so that both refuse the same media."""
    cells = phase.shape
    free = problem.free_nodes(cells)
    stencil = pixel_stencil(problem, torch.from_numpy(np.array(phase)), torch.float64)
    boundary = torch.from_numpy(problem.boundary_values(cells))
    right = (problem.load(cells) - stencil.apply(boundary).numpy())[free]
    check_stable(u[free], stencil.diagonal().numpy()[free], right)


def _cause(stderr: str) -> str:
    """The destructor of a half-built DOLFINx object fails too, after the error that matters."""
    return _last_line(stderr.partition("Exception ignored")[0]) or _last_line(stderr)


def _last_line(text: str) -> str:
    lines = [line.strip() for line in text.splitlines() if any(map(str.isalnum, line))]
    return lines[-1][:200] if lines else ""
