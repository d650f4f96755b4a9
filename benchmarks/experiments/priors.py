"""A flow prior against a normal one, on river channels, which are far from a cut Gaussian field."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import genpanis_pyro as genpanis
from benchmarks.experiments.forward import decoder_error
from benchmarks.harness.record import Figures
from benchmarks.harness.study import (
    SHORT,
    Row,
    Study,
    Unavailable,
    accuracies,
    scored,
    spread,
    whole_field,
)

GRID, MEDIA = 5, 12
SIZES = {"latents": 32, "coarse_grid": 16, "flow_layers": 8, "flow_width": 64}
TRAINING = {"steps": 1500, "batch_size": 64, "learning_rate": 3e-3}


def on_channels(prior: str, study: Study) -> Iterator[Figures]:
    if not study.options.channels:
        raise Unavailable("name a segmented image of channels with --channels")
    image = str(study.options.channels.resolve())
    model = study.trained(
        f"channels {prior}",
        "darcy",
        physics={"resolution": 32},
        media={"kind": "micrographs", "images": [image], "crop": 64, "symmetric": False},
        data={"labelled": 2000, "unlabelled": 18_000, "virtual": 0},
        parts=SIZES | {"prior": prior},
        training=TRAINING,
    )
    figures = decoder_error(study, model) | {
        "log_prior": spread(model.parts.prior().log_prob(torch.tensor(model.error.z)))["mean"]
    }

    def case(sensors: Any, seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, sensors, seed=seed)
        return scored(study.invert(model, readings, seed=seed, **SHORT), truth)

    for name, sensors in {"whole": whole_field(model), "grid": GRID}.items():
        *_, cases = study.growing(f"{model.name} {name}", partial(case, sensors), MEDIA)
        figures[name] = accuracies(cases)
    yield figures


ROWS = {
    f"priors:{prior}": Row(partial(on_channels, prior), SIZES | TRAINING | SHORT | {"grid": GRID})
    for prior in ("realnvp", "normal")
}
