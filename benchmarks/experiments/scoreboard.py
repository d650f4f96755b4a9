"""The default sampler on a fixed set of problems, and the same for the latest release."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.experiments import scoreboard_problems
from benchmarks.experiments.scoreboard_problems import PROBLEMS, TUTORIALS
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study, Unavailable, column
from benchmarks.harness.yardstick import fine_solve_seconds

MEDIA = 3
SOFC = {
    "physics": {"coefficients": [0.1, 0.3, 1.0], "resolution": 64},
    "media": {"images": [str(TUTORIALS / "electrode" / "sofc.png")], "crop": 64, "symmetric": True},
    "data": {"labelled": 500, "unlabelled": 20000},
}


def in_python(package: Path | None, *arguments: str) -> str:
    """What a new Python prints, which takes genpanis_pyro from the folder `package` if given."""
    environment = os.environ | ({"PYTHONPATH": str(package.resolve())} if package else {})
    command = [sys.executable, "-P", *arguments]  # -P keeps this clone off its path
    return subprocess.run(
        command, env=environment, check=True, stdout=subprocess.PIPE
    ).stdout.decode()


def located(study: Study, model: str) -> str:
    """`sofc` is not shipped. A release that is named trains it, since both can then open it."""
    if model != "sofc":
        return study.location(model)
    if not (folder := study.model_folder(model)).joinpath("model.npz").exists():
        code = f"import json, sys, {genpanis.__name__} as g; g.train(*json.loads(sys.argv[1]))"
        in_python(study.options.release, "-c", code, json.dumps([SOFC, str(folder)]))
    return str(folder)


def measure(problem: str, of_release: bool, study: Study) -> Iterator[Figures]:
    if of_release and not study.options.release:
        raise Unavailable("name the folder in which the release is installed with --release")

    def case(seed: int) -> dict[str, Any]:
        task = {"problem": problem, "location": located(study, PROBLEMS[problem][0]), "seed": seed}
        package = study.options.release if of_release else None
        script = scoreboard_problems.__file__
        found = json.loads(in_python(package, script, json.dumps(task | study.effort())))
        found["fine_solves"] = found["seconds"] / fine_solve_seconds()
        return {name: np.nan if value is None else value for name, value in found.items()}

    for cases in study.growing(f"scoreboard {problem} {of_release}", case, MEDIA):
        usual = ("gradients", "seconds", "fine_solves", "max_rhat", "min_ess")
        yield {
            "media": len(cases),
            **{f"median_{key}": np.median(column(cases, key)) for key in usual},
            **{key: column(cases, key).sum() for key in ("converged", "meets_target")},
            **{key: column(cases, key).mean() for key in ("accuracy", "claimed_accuracy")},
        }


ROWS = {
    f"{section}:{problem}": Row(partial(measure, problem, of_release), {"effort": "default"})
    for section, of_release in (("scoreboard", False), ("released", True))
    for problem in PROBLEMS
}
