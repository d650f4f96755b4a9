"""Default `design` with `darcy`: for given conductivities, for an extreme, and for a front."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness.record import Figures
from benchmarks.harness.study import Case, Row, Study
from benchmarks.harness.timed import timed
from benchmarks.harness.yardstick import fine_solve_seconds
from genpanis_pyro.measurement.conductivities import wiener_bounds

WANTED, TOLERANCE = {"x": 0.42, "y": 0.24}, 0.005  # the second is relative
COEFFICIENTS, HALF, QUICK_COUNT = (0.1, 1.0), "--volume-fraction 0.5", 2


class Task(NamedTuple):
    options: str
    count: int
    scores: Callable[[Case], dict[str, Any]]  # of designs.npz


def of_targets(designs: Case) -> dict[str, Any]:
    return {
        "worst_miss": max(np.abs(designs[f"k{axis}"] / k - 1).max() for axis, k in WANTED.items()),
        "least_difference": min(np.mean(a != b) for a, b in combinations(designs["phase"], 2)),
    }


def of_anisotropy(designs: Case) -> dict[str, Any]:
    low, high = wiener_bounds(COEFFICIENTS, 0.5)
    return {"ratio": np.max(designs["kx"] / designs["ky"]), "limit": high / low}


def of_front(designs: Case) -> dict[str, Any]:
    share = designs["volume_fraction"]
    return {
        "of_bound": np.mean(designs["kx"] / [wiener_bounds(COEFFICIENTS, s)[1] for s in share]),
        "least_fraction": share.min(),
        "most_fraction": share.max(),
        "widest_gap": np.diff(np.sort(share)).max(initial=0),
    }


TARGETS = " ".join(f"--effective {axis} {k} {TOLERANCE * k:g}" for axis, k in WANTED.items())
TASKS = {
    "targets": Task(f"{TARGETS} {HALF}", 4, of_targets),
    "anisotropy": Task(f"--maximise kx/ky {HALF}", 4, of_anisotropy),
    "front": Task("--maximise kx --minimise fraction", 12, of_front),
}


def measure(name: str, study: Study) -> Iterator[Figures]:
    task = TASKS[name]

    def case() -> dict[str, Any]:
        count = QUICK_COUNT if study.quick else task.count
        options = [study.location("darcy"), *task.options.split(), "--count", count, "--quiet"]
        with tempfile.TemporaryDirectory() as folder:
            run = timed("-m", "genpanis_pyro", "design", *options, "-o", Path(folder, "out"))
            with np.load(Path(folder, "out", "designs.npz")) as file:
                designs = dict(file)
        return task.scores(designs) | {
            "designs": len(designs["phase"]),
            "seconds": run["seconds"],
            "fine_solves": run["seconds"] / fine_solve_seconds(),
            "peak_gb": run["peak_gb"],
        }

    yield study.kept(f"properties {name}", case)


ROWS = {
    f"properties:{name}": Row(
        partial(measure, name), {"options": each.options, "count": each.count}
    )
    for name, each in TASKS.items()
}
