"""The scoreboard's problems. As a script, it inverts one of them and prints the figures as JSON.

It uses only names that the manual shows, so that it can score any release.
"""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from PIL import Image
from scipy import ndimage

import genpanis_pyro as genpanis

TUTORIALS = Path(__file__).resolve().parents[2] / "tutorials"
SLIVER_DEPTH, SLIVER_WIDTH = 2, 14  # in pixels: how far it reaches in, and half of its length
FIGURES = ("gradients", "max_rhat", "min_ess", "converged", "meets_target")
FIGURES += ("accuracy", "claimed_accuracy")

Options = dict[str, Any]  # of `invert`


def simulated(model: genpanis.Model, sensors: Any, seed: int, **options: Any) -> Options:
    truth, readings = genpanis.simulate(model, sensors, seed=seed, **options)
    return {"observations": readings, "truth": truth}


def whole_field(model: genpanis.Model, seed: int, **options: Any) -> Options:
    side = model.problem.resolution
    nodes = np.indices((side + 1, side + 1))[::-1].reshape(2, -1).T / side
    return simulated(model, nodes, seed, **options)


def hidden_sliver(model: genpanis.Model, seed: int) -> Options:
    """A lens of the poor conductor lies along a side, as far as it can from the rest of it."""
    truth = genpanis.simulate(model, seed=seed)[0].copy()
    rows, columns = np.indices(truth.shape)
    room = ndimage.distance_transform_edt(truth)[0, SLIVER_WIDTH:-SLIVER_WIDTH]
    middle = SLIVER_WIDTH + room.argmax()
    truth[np.hypot(rows / SLIVER_DEPTH, (columns - middle) / SLIVER_WIDTH) < 1] = 0
    return whole_field(model, seed, truth=truth)


def inferred_noise(model: genpanis.Model, seed: int) -> Options:
    options = simulated(model, 11, seed, snr=30)
    return options | {"observations": replace(options["observations"], sigma=None)}


def with_scale(latents: int) -> dist.Distribution:
    scale = pyro.sample("scale", dist.LogNormal(0.0, 0.5))
    return dist.Normal(torch.zeros(latents), scale[..., None]).to_event(1)


def with_gain(predicted: torch.Tensor, errors: Any) -> dist.Distribution:
    gain = pyro.sample("gain", dist.LogNormal(0.0, 0.05))
    return dist.StudentT(4.0, predicted * gain[..., None], errors.total_std(errors.noise()))


def measured_tank(model: genpanis.Model, seed: int) -> Options:
    with Image.open(TUTORIALS / "tank" / "truth.png") as image:
        small = image.resize((model.problem.resolution,) * 2, Image.Resampling.NEAREST)
    return {
        "observations": TUTORIALS / "tank" / "survey.csv",
        "reference": TUTORIALS / "tank" / "reference.csv",
        "truth": np.digitize(np.flipud(small), [64, 192]),
        "seed": seed,
    }


# Each has its model's name, and makes the options of `invert` from that model and a seed.
PROBLEMS: dict[str, tuple[str, Callable[[genpanis.Model, int], Options]]] = {
    "many": ("darcy", lambda model, seed: simulated(model, 11, seed)),
    "few": ("darcy", lambda model, seed: simulated(model, 5, seed)),
    "field": ("darcy", whole_field),
    "sliver": ("darcy", hidden_sliver),
    "helmholtz": ("helmholtz", lambda model, seed: simulated(model, 11, seed)),
    "noise": ("darcy", inferred_noise),
    "prior": (
        "darcy",
        lambda model, seed: (
            simulated(model, 11, seed) | {"prior": lambda: with_scale(model.latents.shape[1])}
        ),
    ),
    "likelihood": (
        "darcy",
        lambda model, seed: simulated(model, 11, seed) | {"likelihood": with_gain},
    ),
    "tank": ("tank", measured_tank),
    "channels": ("channels", lambda model, seed: simulated(model, 7, seed)),
    "sofc": ("sofc", whole_field),
    "volume": ("darcy-3d", lambda model, seed: simulated(model, 4, seed)),
}


def scored(problem: str, location: str, seed: int, **effort: Any) -> dict[str, Any]:
    model = genpanis.load(location)
    options = PROBLEMS[problem][1](model, seed)
    start = time.perf_counter()
    summary = genpanis.invert(model, progress=False, **options, **effort).summary
    return {"seconds": time.perf_counter() - start} | {name: summary[name] for name in FIGURES}


if __name__ == "__main__":
    print(json.dumps(scored(**json.loads(sys.argv[1]))))
