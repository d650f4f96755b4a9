"""Train one recipe on the CPU and on a GPU, from the same data, and compare the two models."""

import tempfile
import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import torch

import genpanis_pyro as genpanis
from benchmarks.experiments.forward import decoder_error
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study, Unavailable
from genpanis_pyro.training.trainer import Trainer

# `darcy` at its own resolution, with a fifth of its media and steps, so that the CPU's run takes
# about a fifth as long as the section `training`.
MEDIA = {"labelled": 400, "unlabelled": 1200, "virtual": 400}
STEPS = 200
FEW_MEDIA = dict.fromkeys([*MEDIA, "validation"], 8)


def timed_training(recipe: dict[str, Any], device: str) -> tuple[genpanis.Model, Figures]:
    step, seconds = Trainer.step, []

    def timed_step(trainer: Trainer) -> float:
        start = time.perf_counter()
        loss = step(trainer)
        if device == "cuda":
            torch.cuda.synchronize()  # Adam's step may still be running
        seconds.append(time.perf_counter() - start)
        return loss

    with tempfile.TemporaryDirectory() as folder, patch.object(Trainer, "step", timed_step):
        start = time.perf_counter()
        model = genpanis.train(recipe, folder, device=device, progress=False)
        return model, {"seconds": time.perf_counter() - start, "svi_seconds": sum(seconds)}


def on_device(study: Study, device: str) -> Figures:
    recipe = study.recipe("gpu", "darcy")
    if not study.quick:
        recipe["data"] |= MEDIA
        recipe["training"]["steps"] = STEPS
    # Compiling the kernels and starting CUDA are no part of what is compared.
    brief = {"data": recipe["data"] | FEW_MEDIA, "training": recipe["training"] | {"steps": 2}}
    timed_training(recipe | brief, device)
    model, times = timed_training(recipe, device)
    scores = {
        "reproduced_pixels": model.scores["reconstruction"],
        "held_out_error": model.scores["forward_error"],
    }
    return times | scores | decoder_error(study, model)


def beside_the_cpu(study: Study) -> Iterator[Figures]:
    if not torch.cuda.is_available():
        raise Unavailable("torch finds no CUDA device here, so nothing was trained or compared")
    gpu, cpu = (on_device(study, device) for device in ("cuda", "cpu"))
    yield {
        "gpu": gpu | {"name": torch.cuda.get_device_name()},
        "cpu": cpu | {"threads": torch.get_num_threads()},
        "speedup": cpu["seconds"] / gpu["seconds"],
        "svi_speedup": cpu["svi_seconds"] / gpu["svi_seconds"],
    }


ROWS = {"gpu": Row(beside_the_cpu, {"recipe": "darcy", "steps": STEPS} | MEDIA)}
