"""Where torch sees an accelerator, autograd starts threads, and then fails in a forked child."""

import json
import os
import subprocess
import sys

import pytest
from torch.utils import backend_registration

PATIENCE = 1800  # seconds, only so that a hang fails instead of blocking the suite

# A process of its own, since a backend cannot be unregistered. It has no main guard on purpose.
SCRIPT = """
import json, os, sys
import numpy as np
import torch

torch.utils.backend_registration._setup_privateuseone_for_python_backend()
forks = []
sys.addaudithook(lambda event, _: event in ("os.fork", "os.forkpty") and forks.append(event))
torch.ones(1, requires_grad=True).sum().backward()

import genpanis_pyro as genpanis

print("started", flush=True)
recipe, quiet = json.loads(sys.argv[1]), {"progress": False}
genpanis.generate(recipe, 100, "pairs.npz", **quiet)  # enough media to be shared out
model = genpanis.train(recipe, "model", **quiet)
truth, readings = genpanis.simulate(model, 3)
arrays = {
    "generate": np.load("pairs.npz")["u"],
    "train": model.latents,
    "invert": genpanis.invert(model, readings, chains=2, draws=4, warmup=4, **quiet).u_mean,
    "forward": genpanis.forward(model, truth, boundary="5*x", **quiet).u_mean,
    "design": genpanis.design(model, readings, tolerance=5.0, count=1, **quiet).u,
}
finite = [name for name, array in arrays.items() if np.isfinite(array).all()]
print(json.dumps({"finite": finite, "forks": forks}))
"""


@pytest.mark.slow
@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch cannot pretend to have an accelerator",
)
def test_everything_runs_after_a_backward_pass_and_nothing_forks(tiny_recipe, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py", json.dumps(tiny_recipe(training={"steps": 2}))],
        cwd=tmp_path,
        # torch allows one kind of accelerator at a time, so a real GPU is hidden.
        env=os.environ | {"GENPANIS_WORKERS": "2", "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    *starts, outcome = done.stdout.splitlines()
    assert starts == ["started"]
    assert json.loads(outcome) == {
        "finite": ["generate", "train", "invert", "forward", "design"],
        "forks": [],
    }
