"""Default `invert` with `darcy-3d`, on new media that are read by an even grid of sensors."""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study, accuracies, column
from benchmarks.harness.timed import timed
from benchmarks.harness.yardstick import fine_solve_seconds

MEDIA, SNR, GRIDS = 4, 100, (6, 4)
FROM_SUMMARY = ("accuracy", "converged", "meets_target", "max_rhat", "min_ess")
TINY = {
    "physics": {"resolution": [12, 12, 12]},
    "media": {"kind": "field", "length_scale": 0.5},
    "data": {"labelled": 8, "validation": 16},
    "parts": {"latents": 10, "coarse_grid": 4},
    "training": {"steps": 2},
}


def measure(grid: int, study: Study) -> Iterator[Figures]:
    location = "darcy-3d"
    if study.quick:
        location = str(study.model_folder(location))
        genpanis.train(TINY, location, resume=True, progress=False)
    model = genpanis.load(location)

    def case(seed: int) -> dict[str, Any]:
        return inverted(study, location, *genpanis.simulate(model, grid, snr=SNR, seed=seed))

    for cases in study.growing(f"volumes {grid}", case, MEDIA):
        usual = ("max_rhat", "min_ess", "seconds", "fine_solves")
        yield {
            **accuracies(cases),
            **{f"median_{key}": np.median(column(cases, key)) for key in usual},
            **{key: column(cases, key).sum() for key in ("converged", "meets_target")},
            "peak_gb": column(cases, "peak_gb").max(),
        }


def inverted(
    study: Study, model: str, truth: np.ndarray, readings: genpanis.Observations
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        table, medium, out = (Path(name, each) for each in ("table.csv", "truth.npy", "out"))
        rows = np.column_stack([readings.points, readings.u, readings.sigma])
        np.savetxt(table, rows, delimiter=",", header="x,y,z,u,sigma", comments="")
        np.save(medium, truth)
        options = [f"--{option}={value}" for option, value in study.effort().items()]
        options += ["--truth", medium, "--quiet", "-o", out]
        run = timed("-m", "genpanis_pyro", "invert", model, table, *options)
        summary = json.loads((out / "summary.json").read_text("utf-8"))
    return {key: np.nan if summary[key] is None else summary[key] for key in FROM_SUMMARY} | {
        "claimed": summary["claimed_accuracy"],
        "seconds": run["seconds"],
        "fine_solves": run["seconds"] / fine_solve_seconds(),
        "peak_gb": run["peak_gb"],
    }


ROWS = {
    f"volumes:grid{n}": Row(partial(measure, n), {"grid": n, "snr": SNR, "effort": "default"})
    for n in GRIDS
}
