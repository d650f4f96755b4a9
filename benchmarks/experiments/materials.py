"""Default `invert` with models that were learned from one image, on crops that were held out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.default_run import default_run
from benchmarks.harness.record import Figures
from benchmarks.harness.study import (
    Row,
    Study,
    Unavailable,
    accuracies,
    column,
    whole_field,
)
from genpanis_pyro.io.sources import media_source
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.store.recipes import as_recipe

MEDIA, GRID = 5, 7


def channels(study: Study) -> Iterator[Figures]:
    held_out = media_source(as_recipe(study.recipe("channels", "channels")), held_out=True)
    yield from inverted(study, study.shipped("channels"), "channels", held_out, GRID)


def micrograph(study: Study) -> Iterator[Figures]:
    if not study.options.image:
        raise Unavailable("name a segmented image of three phases with --image")
    image = study.options.image.resolve()
    changes = {
        "physics": {"coefficients": [0.1, 0.3, 1.0]},
        "media": {"images": [str(image)], "crop": 64, "symmetric": True},
    }
    model = study.trained(image.stem, "channels", **changes)
    held_out = media_source(
        as_recipe(study.recipe(image.stem, "channels", **changes)), held_out=True
    )
    folder = str(study.model_folder(image.stem))
    yield from inverted(study, model, folder, held_out, whole_field(model))


def inverted(
    study: Study, model: genpanis.Model, location: str, held_out: Any, sensors: Any
) -> Iterator[Figures]:
    def case(seed: int) -> dict[str, Any]:
        truth = held_out(np.random.default_rng(seed))
        readings = genpanis.simulate(model, sensors, truth=truth, seed=seed)[1]
        return default_run(study, location, readings, truth, solve_fine(model.problem, truth))

    for cases in study.growing(f"materials {model.name}", case, MEDIA):
        usual = ("max_rhat", "halves_apart", "seconds", "fine_solves")
        yield {
            **accuracies(cases),
            **{f"median_{key}": np.median(column(cases, key)) for key in usual},
            "decoder": model.recipe.parts.decoder,
            "latents": model.recipe.parts.latents,
            "converged": column(cases, "converged").sum(),
            "peak_gb": column(cases, "peak_gb").max(),
        }
    study.picture(model.name, {f"Crop {i}": case for i, case in enumerate(cases[:5], 1)})


ROWS = {
    "materials:channels": Row(channels, {"grid": GRID, "effort": "default"}),
    "materials:micrograph": Row(micrograph, {"readings": "whole field", "effort": "default"}),
}
