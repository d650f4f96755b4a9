"""Time `genpanis train` from nothing: python benchmarks/training.py [RECIPE] [MODEL_DIR]"""

import resource
import sys
import tempfile
import time

started = time.perf_counter()

from yardstick import fine_solve_seconds  # noqa: E402

from genpanis_pyro.cli.main import main  # noqa: E402
from genpanis_pyro.inference import training  # noqa: E402

totals = {"seconds": 0.0, "media": 0}
plain_step, plain_draw = training.Trainer.step, training.draw_data


def timed_step(trainer):
    start = time.perf_counter()
    loss = plain_step(trainer)
    totals["seconds"] += time.perf_counter() - start
    return loss


def counted_draw(*arguments):
    data = plain_draw(*arguments)
    totals["media"] += sum(len(batch.x) for batch in vars(data).values() if batch)
    return data


training.Trainer.step, training.draw_data = timed_step, counted_draw
with tempfile.TemporaryDirectory() as scratch:
    recipe, folder = (sys.argv[1:] + ["darcy", scratch][len(sys.argv) - 1 :])[:2]
    if status := main(["train", recipe, "-o", folder, "--device", "cpu"]):
        sys.exit(status)
elapsed, solve = time.perf_counter() - started, fine_solve_seconds()
peaks = [
    resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
]
print(f"fine solve: {1e3 * solve:.1f} ms")
print(f"from nothing: {elapsed / 60:.1f} min = {elapsed / solve:,.0f} fine solves")
print(
    f"SVI: {totals['media'] / totals['seconds']:.0f} media a second, for {totals['seconds']:.0f} s"
)
print(f"with data and initialisation counted: {totals['media'] / elapsed:.0f} media a second")
print(f"peak memory: {peaks[0] / 2**20:.2f} GB, and {peaks[1] / 2**20:.2f} GB in a worker")
