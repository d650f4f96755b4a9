import copy

import numpy as np
import pytest
import torch
from posteriors import synthetic_posterior
from pyro.infer.mcmc.util import initialize_model

import genpanis_pyro as genpanis
from genpanis_pyro.model.program import conditioned
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.randomness import seeded
from genpanis_pyro.sampling.potential import Potential

TINY = {
    "name": "tiny",
    "physics": {"resolution": 16, "source": "100"},
    "media": {"length_scale": 0.5},
    "data": {"labelled": 16, "unlabelled": 32, "virtual": 8, "validation": 24},
    "parts": {"latents": 10, "coarse_grid": 4, "flow_layers": 2, "flow_width": 8},
    "training": {"steps": 12, "batch_size": 16, "smoothing_sweeps": 4},
}


@pytest.fixture(scope="session")
def tiny_recipe():
    """A recipe that trains in a second or two, with some of its tables' keys changed."""

    def changed(**tables):
        recipe = copy.deepcopy(TINY)
        for table, keys in tables.items():
            recipe[table] |= keys
        return recipe

    return changed


@pytest.fixture(scope="session")
def tiny_folder(tiny_recipe, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    with one_thread():  # so that its weights do not depend on the machine's cores
        genpanis.train(tiny_recipe(), folder, device="cpu", progress=False)
    return folder


@pytest.fixture(scope="session")
def tiny(tiny_folder):
    return genpanis.load(tiny_folder)


@pytest.fixture(scope="session")
def vessel_recipe(tiny_recipe, tmp_path_factory):
    """The tiny recipe in a disc of radius 2 with eight electrodes, with changes to its physics."""
    angle = np.pi / 4 * np.arange(8)
    ports = tmp_path_factory.mktemp("ports") / "ports.csv"
    table = np.c_[1:9, 2 * np.cos(angle), 2 * np.sin(angle), np.full(8, 0.6)]
    np.savetxt(ports, table, "%.6g", ",", header="port,x,y,size", comments="")
    physics = {"domain": "disc", "extent": [-2, 2, -2, 2], "ports": str(ports), "drive": [3, 7]}
    physics |= {"source": "0", "coefficients": [0.2, 2.0], "background": 1}

    def changed(**keys):
        recipe = tiny_recipe(physics=physics | keys)
        return recipe | {"media": {"count": [1, 1], "radius": [0.15, 0.25]}}

    return changed


@pytest.fixture(scope="session")
def vessel_folder(vessel_recipe, tmp_path_factory):
    folder = tmp_path_factory.mktemp("vessel")
    with one_thread():
        genpanis.train(vessel_recipe(), folder, device="cpu", progress=False)
    return folder


@pytest.fixture(scope="session")
def vessel(vessel_folder):
    return genpanis.load(vessel_folder)


@pytest.fixture(scope="session")
def darcy():
    return genpanis.load("darcy")


@pytest.fixture(scope="session")
def assert_recording_matches():
    """A check that a query's potential is recorded, and agrees with the one that Pyro derives."""

    def check(model, query):
        potential = Potential(conditioned(model.parts, query))
        with seeded(0):
            positions = potential.prior_draws(8).astype(np.float32)
            stock = initialize_model(potential.model)[1]
        found = potential.batched(8)(positions)
        energies, gradients = -found[0] - found[1], -found[2] - found[3]
        for position, energy, gradient in zip(positions, energies, gradients, strict=True):
            free = torch.tensor(position, requires_grad=True)
            wanted = stock(potential._split(free))
            slope = torch.autograd.grad(wanted, free)[0].numpy()
            # Terms of some tens may cancel to an energy near zero, and keep their rounding.
            assert energy == pytest.approx(wanted.item(), rel=1e-4, abs=3e-4)
            assert np.linalg.norm(gradient - slope) < 1e-3 * np.linalg.norm(slope)

    return check


@pytest.fixture(scope="session")
def make_posterior():
    return synthetic_posterior
