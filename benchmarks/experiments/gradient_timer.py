"""The process that gradient.py starts: python gradient_timer.py KIND

For each number of seconds that it reads, it works that long and prints the seconds of one gradient
for one chain. It runs under two versions of the package, so it imports no other benchmark.
"""

import sys
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.sampling.potential import Potential

CHAINS = 8


def with_gain(predicted: torch.Tensor, errors: Any) -> dist.Distribution:
    gain = pyro.sample("gain", dist.LogNormal(0.0, 0.05))
    return dist.StudentT(4.0, predicted * gain[..., None], errors.total_std(errors.noise()))


def with_scale(latents: int) -> dist.Distribution:
    scale = pyro.sample("scale", dist.LogNormal(0.0, 0.5))
    return dist.Normal(torch.zeros(latents), scale[..., None]).to_event(1)


def of_release(model: genpanis.Model, readings: Any, z: np.ndarray) -> Callable[[], object]:
    inverse, query, sensors = (
        import_module(f"genpanis_pyro.{name}")
        for name in ("inference.inverse", "model.query", "model.sensors")
    )
    asked = query.Query(
        model.parts.prior.frozen(), sensors=sensors.Sensors(model, [readings], True)
    )
    potential = Potential(inverse.conditioned(model, asked))
    assert potential.is_recorded
    return lambda: [potential(row) for row in z]


def gradients(kind: str, model: genpanis.Model) -> Callable[[], object]:
    """A function that takes the gradient at the latents of `CHAINS` held-out media."""
    readings, z = genpanis.simulate(model)[1], np.array(model.error.z[:CHAINS], np.float32)
    if kind == "release":
        return of_release(model, readings, z)
    options: dict[str, Any] = {
        "ours": {},
        "likelihood": {"likelihood": with_gain},
        "prior": {"prior": lambda: with_scale(z.shape[1])},
    }[kind]
    potential = Potential(genpanis.condition(model, readings, **options))
    others = {name: torch.ones(()) for name in potential.shapes}
    rows = [potential.flatten(others | {"z": torch.tensor(row)}) for row in z]
    positions, powers = np.array(rows, np.float32), np.ones(CHAINS, np.float32)
    recording = potential.batched(CHAINS)
    assert recording
    return lambda: recording(positions, powers)


def main() -> None:
    evaluate = gradients(sys.argv[1], genpanis.load("darcy"))
    for line in sys.stdin:
        start, calls = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - start) < float(line):
            evaluate()
            calls += 1
        print(elapsed / (calls * CHAINS), flush=True)


if __name__ == "__main__":
    with one_thread():
        main()
