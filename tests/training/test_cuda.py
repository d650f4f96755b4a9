"""Training on a real GPU: `pytest -m cuda`. The coarse solve there is in physics/test_coarse.py."""

import copy

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.training import initialisation
from genpanis_pyro.training.trainer import Trainer

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device"),
    pytest.mark.filterwarnings("ignore:The decoder reproduces"),
]

THREE_PHASES = {"coefficients": [0.1, 0.4, 1.0]}
PAPER = {"physics": "paper-triangles", "encoder": "paper", "coarse_grid": 16, "newton_steps": 0}
CHANGES = {
    "pca": {},
    "field": {"parts": {"decoder": "field"}},
    "convolutional": {
        "parts": {"decoder": "convolutional", "latents": 32, "lattice": 4},
        "training": {"pixel_steps": 300},
    },
    "known field": {"training": {"known_field": True}, "parts": {"prior": "mixture"}},
    "three phases": {"physics": THREE_PHASES, "parts": {"prior": "spline"}},
    "paper": {"physics": {"resolution": 128}, "parts": PAPER | {"prior": "normal"}},
}


def train(recipe, folder, device="cuda"):
    return genpanis.train(recipe, folder, device=device, resume=True, progress=False)


def assert_as_good(model, other):
    """The devices draw other noise, so the weights differ. The held-out media are the same."""
    assert np.array_equal(model.error.phase, other.error.phase)
    z, phase = torch.from_numpy(other.error.z), other.error.phase
    right = (other.parts.microstructure.probabilities(z).argmax(1).numpy() == phase).mean((1, 2))
    misses = np.linalg.norm(other.error.fields - other.error.mean, axis=(1, 2))
    # Each score may move by four of its standard errors over those media.
    for name, each in {"reconstruction": right, "forward_error": misses}.items():
        allowed = 4 * each.std() / each.mean() / np.sqrt(len(each))
        assert model.scores[name] == pytest.approx(other.scores[name], rel=allowed), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*CHANGES, "vessel"])
def test_the_gpu_trains_as_good_a_model_as_the_cpu(tiny_recipe, vessel_recipe, tmp_path, kind):
    recipe = vessel_recipe() if kind == "vessel" else tiny_recipe(**CHANGES[kind])
    step, devices = Trainer.step, set()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "step", lambda t: devices.add(t.device.type) or step(t))
        model = train(recipe, tmp_path / "gpu", "auto")
    assert devices == {"cuda"}
    assert {weight.device.type for weight in model.parts.parameters()} == {"cpu"}
    assert_as_good(model, train(recipe, tmp_path / "cpu", "cpu"))


@pytest.mark.parametrize("then", ["cuda", "cpu"])
@pytest.mark.parametrize(("owner", "name"), [(initialisation, "posteriors"), (Trainer, "step")])
def test_a_run_on_the_gpu_resumes_on_either_device(tiny_recipe, tiny, tmp_path, owner, name, then):
    recipe, function, calls = (
        tiny_recipe(training={"checkpoint_every": 2}),
        getattr(owner, name),
        [],
    )

    def interrupted(*args):
        calls.append(name)
        if len(calls) == (6 if name == "step" else 2):
            raise KeyboardInterrupt
        return function(*args)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, interrupted)
        train(recipe, tmp_path)
    assert_as_good(train(recipe, tmp_path, then), tiny)


def test_the_physics_decoder_and_its_gradient_are_those_of_the_cpu(darcy):
    results = []
    for device in ("cpu", "cuda"):
        # In float64, which leaves only the order of sums to differ.
        parts = copy.deepcopy(darcy.parts).to(device, torch.float64)
        z = torch.tensor(darcy.latents[:4], dtype=torch.float64, device=device, requires_grad=True)
        u = parts.solution(z)
        results.append([u.detach().cpu(), torch.autograd.grad(u.square().sum(), z)[0].cpu()])
    torch.testing.assert_close(*results)


def test_training_leaves_the_gpus_random_state_as_it_was(tiny_recipe, tmp_path):
    before = torch.cuda.get_rng_state()
    train(tiny_recipe(training={"steps": 2}), tmp_path)
    assert torch.equal(torch.cuda.get_rng_state(), before)
