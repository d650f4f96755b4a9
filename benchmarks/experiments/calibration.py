"""The headline figures of `genpanis calibrate`. Its report stays in the folder of kept cases."""

import shutil
from collections.abc import Iterator
from functools import partial

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study

MEDIA = 40
HEADLINE = ("media", "calibrated", "faults", "converged_share", "accuracy", "claimed_accuracy")


def measure(side: int, study: Study) -> Iterator[Figures]:
    model, folder, done = study.shipped("darcy"), study.folder / f"calibration-grid{side}", 0
    if study.options.again and folder.exists():
        shutil.rmtree(folder)
    if (arrays := folder / "calibration.npz").exists():
        with np.load(arrays) as file:
            done = len(file["trials/rank"])
    options = {"output": folder, "resume": True, "progress": False} | study.effort()
    # One more medium a call, so that the figures are saved after each.
    for count in range(max(done, 1), max(done, len(study.seeds(MEDIA))) + 1):
        summary = genpanis.calibrate(model, side, count=count, **options).summary
        yield {key: summary[key] for key in HEADLINE} | {
            "overclaim": summary["overclaim"],
            "coverage": {f"{100 * each['level']:.0f}": each for each in summary["coverage"]},
        }


ROWS = {
    f"calibration:grid{side}": Row(
        partial(measure, side), {"model": "darcy", "grid": side, "snr": 100, "effort": "default"}
    )
    for side in (11, 5)
}
