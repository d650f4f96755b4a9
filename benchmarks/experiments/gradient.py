"""The cost of one gradient for one chain, with our parts and a user's, against a fine solve."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

import genpanis_pyro as genpanis
from benchmarks.experiments.scoreboard_problems import with_gain, with_scale
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study
from benchmarks.harness.yardstick import fine_solve_seconds
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.sampling.potential import Potential

CHAINS, ROUNDS, BURST_SECONDS = 8, 9, 0.5


def gradients(model: genpanis.Model, **parts: Any) -> Callable[[], object]:
    """A function that takes the gradient at the latents of `CHAINS` held-out media."""
    potential = Potential(genpanis.condition(model, genpanis.simulate(model)[1], **parts))
    z = torch.tensor(model.error.z[:CHAINS]).float()
    values = {name: torch.ones(CHAINS) for name in potential.shapes} | {"z": z}
    positions = potential.flatten(values).astype(np.float32)
    recording = potential.batched(CHAINS)
    assert recording
    return lambda: recording(positions)


def seconds_a_gradient(evaluate: Callable[[], object], burst: float) -> float:
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < burst:
        evaluate()
        calls += 1
    return elapsed / (calls * CHAINS)


@one_thread()
def alternated(model: genpanis.Model, rounds: int, burst: float) -> dict[str, np.ndarray]:
    """In turns, so that a change in the machine's speed touches all alike."""
    kinds = {
        "ours": gradients(model),
        "likelihood": gradients(model, likelihood=with_gain),
        "prior": gradients(model, prior=lambda: with_scale(model.parts.latents)),
    }
    times = [
        [*(seconds_a_gradient(each, burst) for each in kinds.values()), fine_solve_seconds()]
        for _ in range(rounds)
    ]
    return dict(zip((*kinds, "solve"), np.transpose(times), strict=True))


def measure(study: Study) -> Iterator[Figures]:
    sizes = (1, 0.05) if study.quick else (ROUNDS, BURST_SECONDS)
    times = study.kept("gradient", alternated, study.shipped("darcy"), *sizes)
    yield {f"{name}_ms": 1e3 * np.median(seconds) for name, seconds in times.items()}


SETTINGS = {"model": "darcy", "sensors": 121, "chains": CHAINS, "rounds": ROUNDS}
ROWS = {"gradient": Row(measure, SETTINGS)}
