"""Time the training of `darcy` from nothing, and score the recipe `paper`."""

import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.experiments.ablations import both_ways
from benchmarks.experiments.forward import errors, summary
from benchmarks.experiments.published import readings_of
from benchmarks.harness.default_run import default_run, scalars
from benchmarks.harness.record import Figures
from benchmarks.harness.study import SHORT, Row, Study, Unavailable
from benchmarks.harness.timed import timed
from benchmarks.harness.yardstick import fine_solve_seconds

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
        "million_parameters": millions(model),
        "reproduced_pixels": model.scores["reconstruction"],
    }


def darcy(study: Study) -> Iterator[Figures]:
    """The sections forward and accuracy score it."""
    folder = study.folder / "models" / "timed-darcy"
    yield study.kept("training darcy", from_nothing, study.recipe("darcy", "darcy"), folder)


def paper_model(study: Study) -> genpanis.Model:
    if study.quick:
        raise Unavailable("the paper's networks have no tiny form")
    return study.trained("paper", "paper")


def paper(study: Study) -> Iterator[Figures]:
    model = paper_model(study)
    figures = {
        "million_parameters": millions(model),
        "reproduced_pixels": model.scores["reconstruction"],
        "steps": model.recipe.training.steps,
    }
    yield from (figures | scores for scores in both_ways(study, model))


def paper_on_published(study: Study) -> Iterator[Figures]:
    """Forward on the authors' pairs, and inverse on the medium whose accuracy the paper gives."""
    with np.load(study.data("darcy_fenics_pairs.npz")) as file:
        media, exact = list(file["phase"]), file["u"]
    with np.load(study.data("darcy_test.npz")) as file:
        truth, u = file["phase"], file["u"].astype(float)
    model = paper_model(study)
    forward = summary(study.kept(f"paper pairs {model.hash}", errors, model, media, exact))
    options = [f"--{option}={value}" for option, value in SHORT.items()]
    run = partial(default_run, study, str(study.model_folder("paper")), options=options)
    readings = readings_of(study, "darcy", "full100", u)
    inverse = study.kept(f"paper published {model.hash}", run, readings, truth, u)
    yield scalars(inverse) | {"decoded_error": forward["decoded_error"]}


def millions(model: genpanis.Model) -> float:
    return sum(weight.numel() for weight in model.parts.parameters()) / 1e6


ROWS = {
    "training:darcy": Row(darcy, {"recipe": "darcy", "device": "cpu"}),
    "paper": Row(paper, {"recipe": "paper"}),
    "paper:published": Row(paper_on_published, {"recipe": "paper"} | SHORT),
}
