"""Time and memory at ten times the usual sensors and training media. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import genpanis_pyro as genpanis

# 64 x 64 pixels keep the larger run to about a minute.
RECIPE = """
[physics]
resolution = 64
[data]
labelled = {labelled}
unlabelled = {unlabelled}
validation = 64
[parts]
latents = 32
coarse_grid = 16
[training]
steps = 50
em_rounds = 2
"""


def measured(label: str, *arguments: object) -> None:
    start = time.perf_counter()
    command = [sys.executable, "-m", "genpanis_pyro", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{label} failed")
    seconds, peak = time.perf_counter() - start, usage.ru_maxrss / 2**20
    print(f"{label}: {seconds:.0f} s, {peak:.2f} GB in a process", flush=True)


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    for count in (121, 1210):
        readings = genpanis.simulate("darcy", np.random.default_rng(0).uniform(size=(count, 2)))[1]
        table = np.column_stack([readings.x, readings.y, readings.u])
        np.savetxt(folder / "in.csv", table, delimiter=",", header="x,y,u", comments="")
        effort = "--snr", 100, "--warmup", 50, "--draws", 25
        measured(f"{count} sensors", "invert", "darcy", folder / "in.csv", *effort, "-o", folder)
    for count in (2_000, 20_000):
        (folder / "in.toml").write_text(
            RECIPE.format(labelled=count // 5, unlabelled=4 * count // 5)
        )
        measured(f"{count} media", "train", folder / "in.toml", "-o", folder / str(count))
