"""`effective` along z on a volume of three phases, beside TauFactor where that is installed."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness.record import ROOT, Figures
from benchmarks.harness.study import Row, Study
from benchmarks.harness.timed import timed
from genpanis_pyro.io.images.media import ImageReader

ELECTRODE = ROOT / "tutorials" / "electrode" / "electrode.tiff"
TIMER = Path(__file__).with_name("effective_timer.py")
COEFFICIENTS = {"pores": (1.0, 0.0, 0.0), "phases": (0.1, 1.0, 0.3)}
SIDES, LARGEST_FOR_PEER, QUICK_SHRINKING = (128, 256, 512), 256, 8


def cube(volume: np.ndarray, side: int) -> np.ndarray:
    """A corner of the volume, mirrored at its faces where it is too small."""
    corner = volume[:side, :side, :side]
    return np.pad(corner, [(0, side - cells) for cells in corner.shape], "symmetric")


def solved(solver: str, phase: np.ndarray, coefficients: tuple[float, ...]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "phase.npy"), phase)
        run = timed(TIMER, solver, path, *coefficients)
    return json.loads(run["output"].splitlines()[-1]) | {"peak_gb": run["peak_gb"]}


def measure(kind: str, side: int, study: Study) -> Iterator[Figures]:
    volume, _ = ImageReader().sample(study.options.volume or ELECTRODE, 3, COEFFICIENTS["phases"])
    solvers = ["ours"] + ["taufactor"] * bool(side <= LARGEST_FOR_PEER and find_spec("taufactor"))
    side = side // QUICK_SHRINKING if study.quick else side
    name = f"effective {kind} {side} {hashlib.sha256(volume.tobytes()).hexdigest()[:8]}"
    phase, figures = cube(volume, side), {"side": side, "mirrored": side > min(volume.shape)}
    for solver in solvers:
        figures[solver] = study.kept(f"{name} {solver}", solved, solver, phase, COEFFICIENTS[kind])
    yield figures


ROWS = {
    f"effective:{kind}:{side}": Row(partial(measure, kind, side), {"coefficients": c, "axis": "z"})
    for kind, c in COEFFICIENTS.items()
    for side in SIDES
}
