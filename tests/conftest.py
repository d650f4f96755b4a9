import copy

import numpy as np
import pytest
import torch
from posteriors import synthetic_posterior

import genpanis_pyro as genpanis
from genpanis_pyro.inference.inverse import conditioned
from genpanis_pyro.inference.potential import Potential
from genpanis_pyro.randomness import seeded

TINY = {
    "name": "tiny",
    "physics": {"resolution": 16},
    "media": {"length_scale": 0.5},
    "data": {"labelled": 16, "unlabelled": 32, "virtual": 8, "validation": 24},
    "parts": {"latents": 10, "coarse_grid": 4, "flow_layers": 2, "flow_width": 8},
    "training": {"steps": 12, "batch_size": 16, "em_rounds": 2, "smoothing_sweeps": 4},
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
    genpanis.train(tiny_recipe(), folder, device="cpu", progress=False)
    return folder


@pytest.fixture(scope="session")
def tiny(tiny_folder):
    return genpanis.load(tiny_folder)


@pytest.fixture(scope="session")
def darcy():
    return genpanis.load("darcy")


@pytest.fixture(scope="session")
def assert_recording_matches():
    """A check that a query's potential is recorded, and agrees with running the Pyro model."""

    def check(model, query):
        with seeded(0):
            potential = Potential(conditioned(model, query))
            position = potential.prior_draw()
        energy, gradient = potential.eager(torch.tensor(position).float())
        assert potential.is_recorded
        assert potential(position)[0] == pytest.approx(energy.item(), rel=1e-4)
        assert np.linalg.norm(potential(position)[1] - gradient.numpy()) < 1e-4 * gradient.norm()

    return check


@pytest.fixture(scope="session")
def make_posterior():
    return synthetic_posterior
