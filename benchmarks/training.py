"""Train the recipes `darcy` and `paper` from nothing, and time it."""

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ablations import both_ways
from record import Figures
from study import Row, Study, Unavailable
from timed import timed
from yardstick import fine_solve_seconds

import genpanis_pyro as genpanis

TIMER = Path(__file__).with_name("training_timer.py")


def from_nothing(recipe: dict[str, Any], folder: Path) -> dict[str, Any]:
    shutil.rmtree(folder, ignore_errors=True)  # a resumed run would not give the whole time
    run = timed(TIMER, json.dumps(recipe), folder)
    totals, model = json.loads(run["output"]), genpanis.load(folder)
    return {
        "minutes": run["seconds"] / 60,
        "fine_solves": run["seconds"] / fine_solve_seconds(),
        "svi_media_a_second": totals["svi_media"] / totals["svi_seconds"],
        "media_a_second": totals["svi_media"] / run["seconds"],
        "peak_gb": run["peak_gb"],
        "million_parameters": sum(weight.numel() for weight in model.parts.parameters()) / 1e6,
        "reproduced_pixels": model.scores["reconstruction"],
    }


def measure(name: str, study: Study) -> Iterator[Figures]:
    if study.quick and name == "paper":
        raise Unavailable("the paper's networks have no tiny form")
    folder = study.folder / "models" / f"timed-{name}"
    figures = study.kept(f"training {name}", from_nothing, study.recipe(name, name), folder)
    yield figures
    if name == "paper":  # `darcy` is scored by the sections forward and accuracy
        yield from (figures | scores for scores in both_ways(study, genpanis.load(folder)))


ROWS = {
    f"training:{name}": Row(partial(measure, name), {"recipe": name, "device": "cpu"})
    for name in ("darcy", "paper")
}
