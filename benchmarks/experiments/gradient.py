"""The cost of one gradient for one chain, against the first release's and against a fine solve."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness.provenance import git
from benchmarks.harness.record import ROOT, Figures
from benchmarks.harness.study import Row, Study, Unavailable
from benchmarks.harness.yardstick import fine_solve_seconds

RELEASE, ROUNDS, BURST_SECONDS = "1a6a2dc", 9, 0.5
SWAPS = ("likelihood", "prior")
TIMER = Path(__file__).with_name("gradient_timer.py")


@contextmanager
def timer(tree: Path, kind: str) -> Iterator[Callable[[float], float]]:
    """A process with the package in `tree`, which times its gradient for as long as it is asked."""
    with subprocess.Popen(
        [sys.executable, TIMER, kind],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(tree)},
    ) as process:

        def seconds_a_gradient(burst: float) -> float:
            assert process.stdin and process.stdout
            print(burst, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"The timer of the package in {tree} failed.")
            return float(answer)

        seconds_a_gradient(0.05)  # waits until it has compiled and recorded
        yield seconds_a_gradient


def alternated(archive: bytes, rounds: int, burst: float) -> dict[str, np.ndarray]:
    """In turns, so that a change in the machine's speed touches all alike."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(name, filter="data")
        Path(name, "models").rename(Path(name, "genpanis_pyro", "models"))  # as when installed
        trees = dict.fromkeys(("ours", *SWAPS), ROOT) | {"release": Path(name)}
        timers = [stack.enter_context(timer(tree, kind)) for kind, tree in trees.items()]
        times = [[*(each(burst) for each in timers), fine_solve_seconds()] for _ in range(rounds)]
    return dict(zip((*trees, "solve"), np.transpose(times), strict=True))


def measure(study: Study) -> Iterator[Figures]:
    if not (archive := git("archive", RELEASE, "genpanis_pyro", "models")):
        raise Unavailable(f"it needs a git clone that holds commit {RELEASE}")
    sizes = (1, 0.05) if study.quick else (ROUNDS, BURST_SECONDS)
    times = study.kept("gradient", alternated, archive, *sizes)
    ratios = times["release"] / times["ours"]
    yield {
        **{f"{name}_ms": 1e3 * np.median(seconds) for name, seconds in times.items()},
        **{f"{name}_times_default": np.median(times[name] / times["ours"]) for name in SWAPS},
        "times_faster": np.median(ratios),
        "times_faster_range": [ratios.min(), ratios.max()],
        "gradients_a_solve": np.median(times["solve"] / times["ours"]),
        "release_gradients_a_solve": np.median(times["solve"] / times["release"]),
    }


SETTINGS = {"model": "darcy", "sensors": 121, "chains": 8, "release": RELEASE, "rounds": ROUNDS}
ROWS = {"gradient": Row(measure, SETTINGS)}
