"""Accuracy on problems other than the paper's. docs/performance.md describes them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.study import (
    SHORT,
    Row,
    Study,
    accuracies,
    column,
    scored,
    spread,
    whole_field,
)
from genpanis_pyro.io.sources import media_source
from genpanis_pyro.training.validation import encode, reconstruction

WRONG_READINGS = 6
NOISE_EFFORT = {"warmup": 100, "draws": 50}


def inferred_noise(study: Study) -> Iterator[Figures]:
    """Does the 90 % interval of sigma hold the true value? 121 sensors, SNR 30."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, 11, snr=30, seed=seed)
        result = study.invert(model, replace(readings, sigma=None), seed=seed, **NOISE_EFFORT)
        interval = np.quantile(result.posterior.chains.sites["sigma"], [0.05, 0.95])
        return scored(result, truth) | {"ratio": interval / np.mean(np.asarray(readings.sigma))}

    for cases in study.growing("inferred noise", case, 10):
        low, high = column(cases, "ratio").T
        yield accuracies(cases) | {"sigma_covered": np.sum((low <= 1) & (high >= 1))}


def outliers(likelihood: str, corrupt: bool, study: Study) -> Iterator[Figures]:
    """6 of 121 readings are off by half to all of the signal's root mean square."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, 11, seed=seed)
        rng, u = np.random.default_rng(seed), readings.u.copy()
        shifts = rng.choice([-1, 1], WRONG_READINGS) * rng.uniform(0.5, 1, WRONG_READINGS)
        wrong = rng.choice(len(u), WRONG_READINGS, replace=False)
        u[wrong] += corrupt * shifts * np.sqrt(np.mean(u**2))
        options = {"likelihood": likelihood, "seed": seed} | SHORT
        return scored(study.invert(model, replace(readings, u=u), **options), truth)

    for cases in study.growing(f"outliers {likelihood} {corrupt}", case, 5):
        yield accuracies(cases) | {"misfit_reported": np.sum(~column(cases, "explains_readings"))}


def three_phases(study: Study) -> Iterator[Figures]:
    model = study.trained(
        "three phases",
        "darcy",
        physics={"coefficients": [0.1, 0.3, 1.0]},
        data={"labelled": 500, "unlabelled": 500, "validation": 128},
        training={"steps": 300, "batch_size": 32},
    )
    yield from from_whole_fields(study, model)


def from_whole_fields(study: Study, model: genpanis.Model) -> Iterator[Figures]:
    def case(seed: int) -> dict[str, Any]:
        truth = media_source(model.recipe, held_out=True)(np.random.default_rng(seed))
        readings = genpanis.simulate(model, whole_field(model), truth=truth, seed=seed)[1]
        ceiling = reconstruction(model.parts, encode(model.parts, truth[None]), truth[None])
        result = study.invert(model, readings, seed=seed, **SHORT)
        return scored(result, truth) | {"ceiling": ceiling[0]}

    commonest = max(range(model.problem.phases), key=lambda k: model.scores[f"share_{k}"])
    for cases in study.growing(model.name, case, 5):
        yield accuracies(cases) | {
            "commonest_phase": spread((column(cases, "truth") == commonest).mean((1, 2))),
            "ceiling": spread(column(cases, "ceiling")),
        }
    study.picture(model.name, {f"Medium {i}": case for i, case in enumerate(cases[:5], 1)})


ROWS = {
    "own:inferred-noise": Row(inferred_noise, NOISE_EFFORT | {"grid": 11, "snr": 30}),
    "own:outliers:none": Row(partial(outliers, "normal", False), SHORT | {"grid": 11}),
    **{
        f"own:outliers:{name}": Row(
            partial(outliers, name, True), SHORT | {"grid": 11, "outliers": WRONG_READINGS}
        )
        for name in ("student-t", "normal")
    },
    "own:three-phases": Row(three_phases, SHORT | {"training_media": 1000, "steps": 300}),
}
