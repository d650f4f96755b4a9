import copy

import pytest

import genpanis_pyro as genpanis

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
