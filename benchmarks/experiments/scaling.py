"""Time and memory at ten times the usual sensors and training media."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.default_run import as_arguments
from benchmarks.harness.record import Figures
from benchmarks.harness.study import TINY, Row, Study
from benchmarks.harness.timed import timed

EFFORT = {"warmup": 50, "draws": 25}
# 64 x 64 pixels keep the larger run to about a minute.
RECIPE = {
    "physics": {"resolution": 64},
    "data": {"validation": 64},
    "parts": {"latents": 32, "coarse_grid": 16},
    "training": {"steps": 50},
}

Command = Callable[[Study, int, Path], list[object]]


def invert(study: Study, sensors: int, folder: Path) -> list[object]:
    model, places = study.shipped("darcy"), np.random.default_rng(0).uniform(size=(sensors, 2))
    table = as_arguments(genpanis.simulate(model, places)[1], model.problem.resolution + 1, folder)
    effort = [f"--{option}={value}" for option, value in study.effort(**EFFORT).items()]
    return ["invert", study.location("darcy"), *table, *effort]


def train(study: Study, media: int, folder: Path) -> list[object]:
    tables: dict[str, Any] = dict(TINY if study.quick else RECIPE)
    tables["data"] = tables["data"] | {"labelled": media // 5, "unlabelled": 4 * media // 5}
    lines = [
        f"{table}.{key} = {json.dumps(value)}\n"
        for table, keys in tables.items()
        for key, value in keys.items()
    ]
    (folder / "recipe.toml").write_text("".join(lines))
    return ["train", folder / "recipe.toml"]


def measure(command: Command, usual: int, study: Study) -> Iterator[Figures]:
    def run(size: int) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as name:
            arguments = command(study, size, Path(name))
            cost = timed("-m", "genpanis_pyro", *arguments, "--quiet", "-o", Path(name, "out"))
        return {"size": size, "seconds": cost["seconds"], "peak_gb": cost["peak_gb"]}

    usual = 20 if study.quick else usual
    small, large = (
        study.kept(f"scaling {command.__name__} {n}", run, n) for n in (usual, 10 * usual)
    )
    yield {"usual": small, "tenfold": large, "ratio": large["seconds"] / small["seconds"]}


ROWS = {
    "scaling:invert": Row(partial(measure, invert, 121), EFFORT),
    "scaling:train": Row(partial(measure, train, 2000), RECIPE),
}
