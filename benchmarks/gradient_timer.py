"""The process that gradient.py starts: python gradient_timer.py {lanes,release} MODEL_DIR

For each number of seconds that it reads, it works that long and prints the seconds of one gradient
for one chain. It runs under two versions of the package, so it imports no other benchmark.
"""

import sys
import time
from collections.abc import Callable
from importlib import import_module

import numpy as np

import genpanis_pyro as genpanis
from genpanis_pyro.inference.inverse import conditioned
from genpanis_pyro.inference.potential import Potential
from genpanis_pyro.model.query import Query
from genpanis_pyro.parallel import one_thread

CHAINS = 8


def gradients(kind: str, model: genpanis.Model) -> Callable[[], object]:
    """A function that takes the gradient at the latents of `CHAINS` held-out media."""
    readings, z = [genpanis.simulate(model)[1]], np.array(model.error.z[:CHAINS], np.float32)
    if kind == "release":
        sensors = import_module("genpanis_pyro.model.sensors").Sensors(model, readings, True)
    else:
        home = import_module("genpanis_pyro.measurement.sensors")
        sensors = home.Sensors(model.parts, model.error, readings, True)
    potential = Potential(conditioned(model, Query(model.parts.prior.frozen(), sensors=sensors)))
    if kind == "release":
        assert potential.is_recorded
        return lambda: [potential(row) for row in z]
    recording, powers = potential.batched(CHAINS), np.ones(CHAINS, np.float32)
    assert recording
    return lambda: recording(z, powers)


def main() -> None:
    evaluate = gradients(sys.argv[1], genpanis.load(sys.argv[2]))
    for line in sys.stdin:
        start, calls = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - start) < float(line):
            evaluate()
            calls += 1
        print(elapsed / (calls * CHAINS), flush=True)


if __name__ == "__main__":
    with one_thread():
        main()
