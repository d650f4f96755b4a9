"""Default inversions of the measured tank. docs/vessels.md gives the results.

The data is that of the Kuopio Tomography Challenge 2023, by Räsänen, Kuusela, Jauhiainen, Arif,
Scheel, Savolainen and Seppänen (doi:10.5281/zenodo.10986692).
"""

import json
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.harness.default_run import FROM_SUMMARY
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study, Unavailable, column
from benchmarks.harness.timed import timed
from benchmarks.harness.yardstick import fine_solve_seconds

SIDE, RADIUS = 256, 126  # of the photographs, and of the water in them
EDGES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)  # of the bins of claimed probability
TARGETS = {  # each with the level whose rows it keeps
    "training": [(f"training{number}", 1) for number in range(1, 5)],
    "level6": [(f"training{number}", 6) for number in range(1, 5)],
    "evaluation": [(f"level{level}-1", level) for level in range(1, 8)],
}


def structural_similarity(first: np.ndarray, second: np.ndarray) -> float:
    """Of two masks, with the challenge's window and constants."""
    blur = partial(ndimage.gaussian_filter, sigma=80, mode="constant", truncate=2)
    weight = blur(np.ones(first.shape))
    p, q, joint = (blur(mask.astype(float)) / weight for mask in (first, second, first & second))
    brightness = (2 * p * q + 0.01**2) / (p**2 + q**2 + 0.01**2)
    structure = (2 * (joint - p * q) + 0.03**2) / (p - p**2 + q - q**2 + 0.03**2)
    return float((brightness * structure).mean())


def scored(result: Path, photograph: Path) -> dict[str, Any]:
    """A result's folder against the truth, on the photograph's own pixels."""
    with Image.open(photograph) as image:
        truth = np.digitize(np.flipud(image), [64, 192])
    with np.load(result / "fields.npz") as fields:
        coarse = fields["probability"].astype(float)
    zoom = partial(ndimage.zoom, order=1, mode="nearest", grid_mode=True)
    probability = np.stack([zoom(phase, SIDE / len(phase)) for phase in coarse])
    water = np.hypot(*np.indices(truth.shape) - (SIDE - 1) / 2) < RADIUS
    found, claims = np.where(water, probability.argmax(0), 1), probability[:, water]
    true = np.equal.outer(range(3), truth[water])
    summary = json.loads((result / "summary.json").read_text("utf-8"))
    return {key: np.nan if summary[key] is None else summary[key] for key in FROM_SUMMARY} | {
        "score": np.mean([structural_similarity(truth == k, found == k) for k in (0, 2)]),
        "accuracy": np.mean(found[water] == truth[water]),
        "claimed": claims.max(0).mean(),
        "explains_readings": summary["explains_readings"],
        "bins": [
            np.histogram(claims.clip(0, 1), EDGES, weights=weights)[0]
            for weights in (None, claims, 1.0 * true)
        ],
    }


def inverted(study: Study, target: str, level: int) -> dict[str, Any]:
    def ports_of(row: str) -> tuple[str, ...]:
        return tuple(row.split(",")[:4])

    data = study.options.tank
    rows, allowed = (
        (data / f"{name}.csv").read_text("utf-8").splitlines(keepends=True)
        for name in (target, f"level{level}-1")
    )
    kept = set(map(ports_of, allowed))
    with tempfile.TemporaryDirectory() as name:
        survey, result = Path(name, "survey.csv"), Path(name, "out")
        survey.write_text("".join(row for row in rows if ports_of(row) in kept), "utf-8")
        options = ["--reference", data / "reference.csv", "--quiet", "-o", result]
        options += [f"--{option}={value}" for option, value in study.effort().items()]
        run = timed("-m", "genpanis_pyro", "invert", "tank", survey, *options)
        cost = {"fine_solves": run["seconds"] / fine_solve_seconds(), "peak_gb": run["peak_gb"]}
        return scored(result, data / f"{target}.png") | cost


def measure(row: str, study: Study) -> Iterator[Figures]:
    if not study.options.tank:
        raise Unavailable("name the folder of the tank's surveys with --tank")
    cases = []
    for _, (target, level) in zip(study.seeds(len(TARGETS[row])), TARGETS[row], strict=False):
        cases.append(study.kept(f"tank {target} {level}", inverted, study, target, level))
        counted = ("converged", "meets_target", "explains_readings")
        yield {
            "media": len(cases),
            "scores": column(cases, "score"),
            **{key: column(cases, key).mean() for key in ("accuracy", "claimed")},
            **{key: column(cases, key).sum(0) for key in (*counted, "bins")},
            "edges": EDGES,
            "median_fine_solves": np.median(column(cases, "fine_solves")),
            "peak_gb": column(cases, "peak_gb").max(),
        }


ROWS = {f"tank:{row}": Row(partial(measure, row), {"effort": "default"}) for row in TARGETS}
