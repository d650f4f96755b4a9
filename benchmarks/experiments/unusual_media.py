"""Drawn shapes, which the shipped models never saw, and the DiffusionPDE benchmark's media."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS
from benchmarks.harness.study import (
    SHORT,
    Case,
    Row,
    Study,
    accuracies,
    column,
    scored,
    spread,
    whole_field,
)

Y, X = (np.indices((128, 128)) + 0.5) / 128
BAR, STEM = (abs(Y - 0.75) < 0.1) & (abs(X - 0.5) < 0.35), abs(X - 0.5) < 0.1
SHAPES = {
    "ring": abs(np.hypot(X - 0.5, Y - 0.5) - 0.28) < 0.1,
    "stripes": (5 * X).astype(int) % 2 == 1,
    "letter": BAR | STEM & (abs(Y - 0.5) < 0.35),
}


def inverted_shape(study: Study, name: str, shape: str) -> Case:
    def case() -> dict[str, Any]:
        model = study.shipped(name)
        truth, readings = genpanis.simulate(model, whole_field(model), truth=SHAPES[shape], seed=1)
        return scored(study.invert(model, readings, seed=1, **SHORT), truth)

    return study.kept(f"shapes {name} {shape}", case)


def shape_accuracy(name: str, shape: str, study: Study) -> Iterator[Figures]:
    yield {"accuracy": inverted_shape(study, name, shape)["accuracy"]}


def shapes_picture(study: Study) -> Iterator[Figures]:
    cases = {f"{m}, {shape}": inverted_shape(study, m, shape) for m in MODELS for shape in SHAPES}
    study.picture("shapes", cases)
    yield from ()


def diffusionpde(study: Study) -> Iterator[Figures]:
    """500 noiseless readings at pixel centres, scored by single draws as that benchmark is."""
    model = study.shipped("darcy-diffusionpde")
    pixels = np.random.default_rng(0).choice(128**2, 500, replace=False)
    sensors = (np.column_stack(np.divmod(pixels, 128)) + 0.5) / 128

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, sensors, snr=1e12, seed=seed)
        return scored(study.invert(model, readings, noise=0, seed=seed), truth)

    for cases in study.growing("diffusionpde", case, 8):
        yield accuracies(cases) | {
            "draw_error": spread(column(cases, "draw_error")),
            "converged": column(cases, "converged").sum(),
        }
    study.picture("diffusionpde", {f"Medium {i}": case for i, case in enumerate(cases[:4], 1)})


ROWS = {
    **{
        f"shapes:{name}:{shape}": Row(partial(shape_accuracy, name, shape), SHORT | {"snr": 100})
        for name in MODELS
        for shape in SHAPES
    },
    "pictures:shapes": Row(shapes_picture, {}),
    "diffusionpde": Row(diffusionpde, {"sensors": 500, "noise": 0, "effort": "default"}),
}
