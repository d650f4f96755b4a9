"""Default `invert` on the paper's own media. docs/experiments.md lists the files of --data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.default_run import default_run, scalars
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS, SCENARIOS
from benchmarks.harness.study import Row, Study

FIRST_NODE, NODES_APART = 2, {11: 12, 7: 20, 5: 31}  # the paper's grids
TABLE, TABLE_NOISE = "darcy_test_grid11.csv", 0.1496


def readings_of(study: Study, model: str, name: str, u: np.ndarray) -> genpanis.Observations:
    if (model, name) == ("darcy", "grid11"):
        return replace(genpanis.read_observations(study.data(TABLE)), sigma=TABLE_NOISE)
    scenario, read = SCENARIOS[name], np.zeros(u.shape, bool)
    if scenario.grid:
        line = FIRST_NODE + NODES_APART[scenario.grid] * np.arange(scenario.grid)
        read[np.ix_(line, line)] = True
    elif scenario.scattered:
        with np.load(study.data("random_sensors.npz")) as file:
            read.flat[file[name]] = True
    else:
        read[:] = True
    y, x = np.argwhere(read).T / (len(u) - 1)
    sigma = np.sqrt(np.mean(u[read] ** 2)) / scenario.snr
    noisy = np.random.default_rng(0).normal(u[read], sigma)
    return genpanis.Observations(x, y, noisy, sigma, scenario.boundary)


def measure(model: str, name: str, study: Study) -> Iterator[Figures]:
    path = study.data(f"{model}_{name if name in ('boundary', 'fraction') else 'test'}.npz")

    def run() -> dict[str, Any]:
        with np.load(path) as file:
            truth, u = file["phase"], file["u"].astype(float)
        return default_run(study, model, readings_of(study, model, name, u), truth, u)

    yield scalars(study.kept(f"published {model} {name}", run))


ROWS = {
    f"published:{model}:{name}": Row(
        partial(measure, model, name), scenario._asdict() | {"effort": "default"}
    )
    for model in MODELS
    for name, scenario in SCENARIOS.items()
}
