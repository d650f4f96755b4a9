import itertools
import json
import os
import signal
import subprocess
import sys
import traceback
from contextlib import nullcontext
from functools import partialmethod

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, TrainingError
from genpanis_pyro.io import sources
from genpanis_pyro.kernels.fine import solve_media
from genpanis_pyro.measurement.error import surrogate as surrogate_error
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.parts.encoders import Encoder
from genpanis_pyro.store import training_data
from genpanis_pyro.training import initialisation
from genpanis_pyro.training.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces")
linux_only = pytest.mark.skipif(
    sys.platform != "linux", reason="it sends SIGKILL, or names the loopback"
)

PATIENCE = 1800  # seconds, only so that a hang fails instead of blocking the suite
CHECKPOINT = "unfinished-training/checkpoint.npz"
KINDS = ("labelled", "unlabelled", "virtual")
MIXTURES = [kinds for size in (1, 2, 3) for kinds in itertools.combinations(KINDS, size)]


def train(recipe, folder, **options):
    with one_thread():  # sums depend on the number of threads
        return genpanis.train(recipe, folder, device="cpu", progress=False, **options)


def called_by_the_package():
    """Numba and others also move files, as many as their caches happen to lack."""
    modules = (frame.f_globals["__name__"] for frame, _ in traceback.walk_stack(sys._getframe()))
    packages = (name.split(".")[0] for name in modules if name != __name__)
    return next(name for name in packages if name not in sys.stdlib_module_names) == "genpanis_pyro"


def before_each_moment(patch, action):
    """A moment is a step of SVI, or the flushing, renaming or removal of a file."""

    def preceded(function):
        def call(*args, **kwargs):
            if called_by_the_package():
                action()
            return function(*args, **kwargs)

        return call

    for owner, name in [(Trainer, "step"), (os, "fsync"), (os, "replace"), (os, "unlink")]:
        patch.setattr(owner, name, preceded(getattr(owner, name)))


def train_until_killed(recipe, folder, moment):
    # Not a fork, which would inherit the locks and autograd threads of the tests before it.
    command = [sys.executable, __file__, json.dumps([recipe, str(folder), moment])]
    return subprocess.run(command, timeout=PATIENCE).returncode


def train_and_die(recipe, folder, moment):
    clock = itertools.count()
    before_each_moment(
        pytest.MonkeyPatch(),
        lambda: next(clock) == moment and os.kill(os.getpid(), signal.SIGKILL),
    )
    train(recipe, folder)


@pytest.fixture(scope="module")
def recipe(tiny_recipe):
    return tiny_recipe(training={"steps": 8, "checkpoint_every": 2})


@pytest.fixture(scope="module")
def unbroken(recipe, tmp_path_factory):
    """The folder of a run that nothing interrupted, and how many moments it had."""
    folder, clock = tmp_path_factory.mktemp("unbroken"), itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        before_each_moment(patch, lambda: next(clock))
        train(recipe, folder)
    return folder, next(clock)


def differences(folder, other):
    ours, theirs = (dict(np.load(each / "model.npz")) for each in (folder, other))
    return [name for name in ours if ours[name].tobytes() != theirs[name].tobytes()]


@linux_only
@pytest.mark.slow
@pytest.mark.parametrize("quarter", range(4))
def test_training_killed_at_a_random_moment_resumes_to_the_same_bits(
    recipe, unbroken, tmp_path, quarter
):
    reference, moments = unbroken
    moment = int(moments * (quarter + np.random.default_rng(quarter).random()) / 4)
    assert train_until_killed(recipe, tmp_path / "model", moment) == -signal.SIGKILL
    train(recipe, tmp_path / "model", resume=True)
    assert differences(tmp_path / "model", reference) == []
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        ".genpanis.json",
        "card.md",
        "likeness.png",
        "model",
        "model.npz",
    ]


def watched_run(recipe, folder, owner, name, stop_at=None, **options):
    """How often a run calls that function. Ctrl-C comes in place of the call `stop_at`."""
    function, calls = getattr(owner, name), []

    def watched(*args, **kwargs):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append(name)
        return function(*args, **kwargs)

    ending = nullcontext() if stop_at is None else pytest.raises(KeyboardInterrupt)
    with pytest.MonkeyPatch.context() as patch, ending:
        patch.setattr(owner, name, watched)
        train(recipe, folder, resume=True, **options)
    return len(calls)


def test_an_interrupted_initialisation_ends_as_an_unbroken_one(recipe, unbroken, tmp_path):
    watched_run(recipe, tmp_path, initialisation, "fit_linear_encoder", 0)
    watched_run(recipe, tmp_path, Encoder, "forward", 0)
    watched_run(recipe, tmp_path, Trainer, "step", 0)
    assert watched_run(recipe, tmp_path, initialisation, "fit_linear_encoder") == 0
    assert differences(tmp_path, unbroken[0]) == []


class Restless(Encoder):
    """It draws random numbers, and keeps running statistics."""

    def __init__(self, latents, resolution):
        super().__init__()
        layers = torch.nn.Linear(resolution**2, latents), torch.nn.BatchNorm1d(latents)
        self.network = torch.nn.Sequential(torch.nn.Dropout(), *layers)

    def guess(self, x):
        return self.network(x.flatten(1)), torch.ones(1)


@pytest.mark.parametrize("own", [{}, {"encoder": Restless}], ids=["built-in", "random"])
def test_encoding_goes_on_from_the_middle_of_a_data_set(tiny_recipe, tmp_path, own):
    recipe = tiny_recipe(data={"unlabelled": 150}, training={"steps": 2, "checkpoint_every": 2})
    whole = watched_run(recipe, tmp_path / "whole", Encoder, "forward", **own)
    watched_run(recipe, tmp_path / "cut", Encoder, "forward", 3, **own)
    assert watched_run(recipe, tmp_path / "cut", Encoder, "forward", **own) == whole - 2
    assert differences(tmp_path / "cut", tmp_path / "whole") == []


def test_finished_data_sets_are_not_made_again(recipe, unbroken, tmp_path):
    watched_run(recipe, tmp_path, training_data, "write_dataset", 2)
    assert watched_run(recipe, tmp_path, training_data, "write_dataset") == 2
    assert differences(tmp_path, unbroken[0]) == []


def test_an_initialisation_that_does_not_fit_is_refused_and_kept(recipe, tmp_path):
    watched_run(recipe, tmp_path, Trainer, "step", 0)
    state = dict(np.load(tmp_path / CHECKPOINT))
    assert state["format_version"] == 4
    for change, given, message in [
        ({}, recipe | {"media": {"length_scale": 0.4}}, r"differs in \[media\]"),
        ({"parts/microstructure.bias": np.zeros(3)}, recipe, "damaged.*start again"),
    ]:
        np.savez(tmp_path / CHECKPOINT, **state | change)
        before = (tmp_path / CHECKPOINT).read_bytes()
        with pytest.raises(InputError, match=message):
            train(given, tmp_path, resume=True)
        assert (tmp_path / CHECKPOINT).read_bytes() == before


@pytest.fixture
def broken(recipe, tmp_path, monkeypatch):
    """The message of a run in `tmp_path` whose sixth step left a NaN among the weights."""
    step = Trainer.step

    def poisoned(trainer):
        loss = step(trainer)
        if trainer.steps_done == 6:
            trainer.parts.log_noise.data[3, 3] = torch.nan
        return loss

    with monkeypatch.context() as patch, pytest.raises(TrainingError) as fault:
        patch.setattr(Trainer, "step", poisoned)
        train(recipe, tmp_path)
    return str(fault.value)


@pytest.mark.filterwarnings("error:Encountered NaN")
def test_a_nan_loss_stops_with_the_last_good_state_kept(broken, recipe, unbroken, tmp_path):
    assert "at step 7" in broken and "not finite" in broken and "learning rates" in broken
    assert f"step 4 is kept in {tmp_path / CHECKPOINT}" in broken
    assert not (tmp_path / "model.npz").exists()
    train(recipe, tmp_path, resume=True)
    assert differences(tmp_path, unbroken[0]) == []


def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(broken, recipe, tmp_path):
    state = dict(np.load(tmp_path / CHECKPOINT))
    for change, options, message in [
        ({}, {}, "Add --resume"),
        ({}, {"resume": True, "seed": 1}, r"differs in \[training\]"),
        ({"format_version": 99}, {"resume": True}, "format version 99.*Upgrade"),
        ({"parts/log_noise": np.zeros(3)}, {"resume": True}, "damaged.*start again"),
    ]:
        np.savez(tmp_path / CHECKPOINT, **state | change)
        before = (tmp_path / CHECKPOINT).read_bytes()
        with pytest.raises(InputError, match=message):
            train(recipe, tmp_path, **options)
        assert (tmp_path / CHECKPOINT).read_bytes() == before


def test_data_left_without_a_checkpoint_is_neither_used_nor_removed(recipe, tmp_path):
    genpanis.generate(recipe, 16, tmp_path / "unfinished-training/labelled.npz", progress=False)
    with pytest.raises(InputError, match="labelled.npz is in the way"):
        train(recipe, tmp_path)
    assert (tmp_path / "unfinished-training/labelled.npz").exists()


# Adam divides by a gradient's size plus epsilon, and so makes a step of the rounding in one near 0.
STEADY_EPSILON = 1e-6
STEADY_COMMAND = f"""
import functools, runpy, torch
torch.optim.Adam.__init__ = functools.partialmethod(torch.optim.Adam.__init__, eps={STEADY_EPSILON})
runpy.run_module("genpanis_pyro", run_name="__main__")
"""


@linux_only
@pytest.mark.slow
def test_two_processes_under_torchrun_match_one(recipe, tmp_path, monkeypatch):
    steady = partialmethod(torch.optim.Adam.__init__, eps=STEADY_EPSILON)
    monkeypatch.setattr(torch.optim.Adam, "__init__", steady)
    train(recipe, tmp_path / "alone")
    (tmp_path / "steady.py").write_text(STEADY_COMMAND)
    lines = [f'name = "{recipe["name"]}"']
    for table in [name for name in recipe if name != "name"]:
        lines += [f"[{table}]", *(f"{k} = {json.dumps(v)}" for k, v in recipe[table].items())]
    (tmp_path / "recipe.toml").write_text("\n".join(lines))
    # Port 0 leaves the choice to the launcher. One found free here might be taken before it starts.
    meeting = "--rdzv-backend c10d --rdzv-endpoint 127.0.0.1:0 --local-addr 127.0.0.1"
    launch = f"torch.distributed.run --nproc-per-node 2 {meeting} --rdzv-conf is_host=1"
    command = f"-m {launch} steady.py train recipe.toml --device cpu -o team"
    done = subprocess.run(
        [sys.executable, *command.split()],
        cwd=tmp_path,
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote the model") == 1
    team, alone = (genpanis.load(tmp_path / f).parts.state_dict() for f in ("team", "alone"))
    # Only the order of sums differs. Allow a small part of one step, which for the physics
    # decoder is 5e-3 or more, and for the rest 1e-5 or more.
    for name, weights in alone.items():
        allowed = 5e-4 if name.startswith("physics.") else 2e-6
        torch.testing.assert_close(team[name], weights, rtol=1e-5, atol=allowed, msg=name)


def test_training_lowers_the_loss(tiny_recipe, tmp_path, monkeypatch):
    step, losses = Trainer.step, {"trained": [], "frozen": []}
    still = dict.fromkeys(["learning_rate", "pixel_learning_rate", "physics_learning_rate"], 0.0)
    for (name, record), rates in zip(losses.items(), ({}, still), strict=True):
        monkeypatch.setattr(Trainer, "step", lambda t, r=record: r.append(step(t)) or r[-1])
        train(tiny_recipe(training={"steps": 25} | rates), tmp_path / name)
    # Both runs see the same minibatches and noise, so that luck cancels.
    gain = np.subtract(losses["frozen"], losses["trained"])
    assert gain[0] == 0 and gain[-8:].mean() > 3 * gain[-8:].std() / np.sqrt(8)
    assert np.mean(losses["trained"][-8:]) < np.mean(losses["trained"][:8])


@pytest.fixture
def fine_solves(monkeypatch):
    calls = []

    def counted(problem, phases, **options):
        calls.extend(phases)
        return solve_media(problem, phases, **options)

    for module in (sources, surrogate_error):
        monkeypatch.setattr(module, "solve_media", counted)
    return calls


@pytest.mark.parametrize("kinds", MIXTURES, ids="+".join)
def test_every_mixture_trains_and_only_labels_need_fine_solves(
    tiny_recipe, tmp_path, fine_solves, kinds
):
    counts = {kind: 16 * (kind in kinds) for kind in KINDS} | {"validation": 8}
    scores = train(tiny_recipe(data=counts, training={"steps": 3}), tmp_path).scores
    assert scores["reconstruction"] > scores["commonest_phase"] and scores["forward_error"] < 0.5
    labelled = "labelled" in kinds
    assert len(fine_solves) == (16 + 8) * labelled
    assert ("solves no fine problem" in (tmp_path / "card.md").read_text()) != labelled


def test_own_pairs_train_without_a_solver_and_the_last_are_held_out(
    tiny_recipe, tmp_path, fine_solves
):
    genpanis.generate(tiny_recipe(), 40, tmp_path / "pairs.npz", progress=False)
    fine_solves.clear()
    own = dict.fromkeys(KINDS, 0) | {"pairs": str(tmp_path / "pairs.npz")}
    model = train(tiny_recipe(data=own, training={"steps": 3}), tmp_path / "model")
    assert not fine_solves and model.recipe.data.labelled == 32
    assert np.array_equal(model.error.phase, np.load(tmp_path / "pairs.npz")["phase"][32:])
    assert model.scores["forward_error"] < 0.5
    assert "solutions in the labelled pairs" in (tmp_path / "model/card.md").read_text()


@pytest.mark.parametrize(
    ("arrays", "cure"),
    [
        ({"phase": np.zeros((12, 16, 16))}, "both phase and u"),
        ({"phase": np.zeros((12, 8, 8)), "u": np.zeros((12, 9, 9))}, "resolution = 8"),
        ({"phase": np.full((12, 16, 16), 2), "u": np.zeros((12, 17, 17))}, "values 2.*0.1, 1"),
        ({"phase": np.zeros((5, 16, 16)), "u": np.zeros((5, 17, 17))}, "at least 10"),
    ],
)
def test_unusable_pairs_are_refused_and_nothing_is_written(tiny_recipe, tmp_path, arrays, cure):
    np.savez(tmp_path / "pairs.npz", **arrays)
    with pytest.raises(InputError, match=cure):
        train(tiny_recipe(data={"pairs": str(tmp_path / "pairs.npz")}), tmp_path / "model")
    assert not (tmp_path / "model").exists()


if __name__ == "__main__":
    train_and_die(*json.loads(sys.argv[1]))
