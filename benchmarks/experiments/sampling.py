"""The smallest bulk ESS a second of a default run, against stock Pyro NUTS on the same model."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.default_run import default_run, scalars
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study
from benchmarks.harness.timed import timed
from genpanis_pyro.diagnostics.convergence import worst_rhat_and_ess
from genpanis_pyro.parallel import cores

STOCK_LENGTH = 50  # warm-up steps, and as many draws
STOCK_CHAIN = Path(__file__).parents[1] / "baselines" / "stock_chain.py"


def ours(study: Study) -> dict[str, Any]:
    model = study.shipped("darcy")
    truth, readings = genpanis.simulate(model)
    return default_run(study, "darcy", readings, truth, genpanis.solve(model, truth))


def stock(study: Study) -> dict[str, Any]:
    """Pyro is not thread-safe, so each core's chain has a process."""
    model, length = study.location("darcy"), 4 if study.quick else STOCK_LENGTH

    def chain(seed: int) -> dict[str, Any]:
        return json.loads(timed(STOCK_CHAIN, model, length, seed)["output"])

    with ThreadPoolExecutor(cores()) as pool:
        chains = list(pool.map(chain, range(max(cores(), 2))))
    rhat, ess = worst_rhat_and_ess(np.array([each["z"] for each in chains]))
    times = [each["seconds"] for each in chains]
    seconds = max(times) if cores() > 1 else sum(times)
    sizes = {"chains": len(chains), "length": length}
    return sizes | {"seconds": seconds, "max_rhat": rhat, "min_ess": ess}


def measure(study: Study) -> Iterator[Figures]:
    runs = {
        run.__name__: study.kept(f"sampling {run.__name__}", run, study) for run in (ours, stock)
    }
    rates = {name: run["min_ess"] / run["seconds"] for name, run in runs.items()}
    figures = {name: scalars(run) | {"ess_a_second": rates[name]} for name, run in runs.items()}
    yield figures | {"times_faster": rates["ours"] / rates["stock"]}


SETTINGS = {"model": "darcy", "sensors": 121, "seed": 0, "stock_length": STOCK_LENGTH}
ROWS = {"sampling": Row(measure, SETTINGS)}
