"""Accuracy on problems other than the paper's. docs/performance.md gives the results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from study import SHORT, Study, accuracies, column, run, scored, spread, whole_field

import genpanis_pyro as genpanis
from genpanis_pyro.api.data import media_source
from genpanis_pyro.inference.validation import encode, reconstruction

WRONG_READINGS = 6


def inferred_noise(study: Study) -> None:
    """Does the 90 % interval of sigma hold the true value? 121 sensors, SNR 30."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, 11, snr=30, seed=seed)
        result = study.invert(model, replace(readings, sigma=None), seed=seed, warmup=100, draws=50)
        interval = np.quantile(result.posterior.chains.sites["sigma"], [0.05, 0.95])
        return scored(result, truth) | {"ratio": interval / np.mean(np.asarray(readings.sigma))}

    cases = [study.kept(f"inferred noise {seed}", case, seed) for seed in study.seeds(10)]
    low, high = column(cases, "ratio").T
    print(f"the interval covers the true sigma in {np.sum((low <= 1) & (high >= 1))} of {len(low)}")
    print(f"interval over the true sigma: {spread(low, 2)} to {spread(high, 2)}")
    print(accuracies(cases))


def outliers(study: Study) -> None:
    """6 of 121 readings are off by half to all of the signal's root mean square."""
    model = study.shipped("darcy")

    def case(likelihood: str, corrupt: bool, seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, 11, seed=seed)
        rng, u = np.random.default_rng(seed), readings.u.copy()
        shifts = rng.choice([-1, 1], WRONG_READINGS) * rng.uniform(0.5, 1, WRONG_READINGS)
        wrong = rng.choice(len(u), WRONG_READINGS, replace=False)
        u[wrong] += corrupt * shifts * np.sqrt(np.mean(u**2))
        options = {"likelihood": likelihood, "seed": seed} | SHORT
        return scored(study.invert(model, replace(readings, u=u), **options), truth)

    for likelihood, corrupt in [("normal", False), ("student-t", True), ("normal", True)]:
        name = f"{likelihood}, {'with outliers' if corrupt else 'clean'}"
        cases = [study.kept(f"{name} {s}", case, likelihood, corrupt, s) for s in study.seeds(5)]
        flagged = np.sum(~column(cases, "explains_readings"))
        print(f"{name}: {accuracies(cases)}; misfit reported in {flagged}", flush=True)


def three_phases(study: Study) -> None:
    model = study.trained(
        "three phases",
        "darcy",
        physics={"coefficients": [0.1, 0.3, 1.0]},
        data={"labelled": 500, "unlabelled": 500, "validation": 128},
        training={"steps": 300, "batch_size": 32, "em_rounds": 4},
    )
    from_whole_fields(study, model)


def micrograph(study: Study) -> None:
    """Train on crops of a three-phase image, and invert crops of its held-out fifth."""
    if not study.options.image:
        print("skipped: name a segmented image of three phases with --image")
        return
    image = Path(study.options.image).resolve()
    model = study.trained(
        image.stem,
        "darcy",
        physics={"coefficients": [0.1, 0.3, 1.0], "resolution": 64},
        media={"kind": "micrographs", "images": [str(image)], "crop": 64},
        data={"labelled": 500, "unlabelled": 1500, "validation": 128},
        parts={"latents": 96},
        training={"steps": 300, "batch_size": 32, "em_rounds": 4},
    )
    from_whole_fields(study, model)


def from_whole_fields(study: Study, model: genpanis.Model) -> None:
    def case(seed: int) -> dict[str, Any]:
        truth = media_source(model.recipe, held_out=True)(np.random.default_rng(seed))
        readings = genpanis.simulate(model, whole_field(model), truth=truth, seed=seed)[1]
        ceiling = reconstruction(model.parts, encode(model.parts, truth[None]).loc, truth[None])
        result = study.invert(model, readings, seed=seed, **SHORT)
        return scored(result, truth) | {"ceiling": ceiling[0]}

    cases = [study.kept(f"{model.name} {seed}", case, seed) for seed in study.seeds(5)]
    commonest = max(range(model.problem.phases), key=lambda k: model.scores[f"share_{k}"])
    guessed = (column(cases, "truth") == commonest).mean((1, 2))
    print(accuracies(cases))
    print(f"always the commonest phase: {spread(guessed)}")
    print(f"the decoder's ceiling: {spread(column(cases, 'ceiling'))}")
    study.picture(model.name, {f"Medium {i}": case for i, case in enumerate(cases[:5], 1)})


if __name__ == "__main__":
    parts = {
        "inferred-noise": inferred_noise,
        "outliers": outliers,
        "three-phases": three_phases,
        "micrograph": micrograph,
    }
    run(__doc__, parts, image="the segmented image for `micrograph`")
