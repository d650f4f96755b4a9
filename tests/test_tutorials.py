"""Run each notebook's code on a tiny model, in this process, to spare a kernel's start-up.

The notebooks are written for readers, at full size. All that shrinks them is here.
"""

import shutil
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import nbformat
import pyro
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.diagnostics.arviz_compat import load_arviz
from genpanis_pyro.randomness import seeded
from genpanis_pyro.store.recipes import as_recipe

TUTORIALS = Path(__file__).parents[1] / "tutorials"
NOTEBOOKS = sorted(TUTORIALS.glob("*.ipynb"))

LITTLE = '"validation": 24}, "parts": {"latents": 10, "coarse_grid": 4}, "training": {"steps": 2}'
# Sizes that a notebook spells out, and what stands in their place.
SMALLER = {
    "6-own-problem": {
        '"resolution": 32': '"resolution": 16',
        '500, "unlabelled": 2000}': f"24, {LITTLE}",
    },
    "7-design": {"count=4": "count=2", "count=6": "count=2"},
    "9-stock-samplers": {
        "range(2000)": "range(2)",
        "num_samples=800": "num_samples=16",
        "max_tree_depth=6": "max_tree_depth=2",
        "num_samples=400, warmup_steps=200": "num_samples=8, warmup_steps=0",
    },
    "11-own-decoder": {"sample(shipped, 64)": "sample(shipped, 8)", "range(100)": "range(2)"},
    "12-measured-tank": {'invert("tank"': 'invert(genpanis.load("tank")'},
    "13-learn-a-material": {
        'Path("..", "models"': f'Path({str(TUTORIALS.parent)!r}, "models"',
        '"resolution": 64': '"resolution": 16',
        '"parts": {"decoder": "field"}': '"data": {"labelled": 24, '
        + LITTLE.replace('"latents"', '"decoder": "field", "latents"'),
        "[::-2, ::2]": "[::-8, ::8]",
    },
    "14-tomogram-to-posterior": {
        "effective(volume,": "effective(volume[:32, :32, :32],",
        "[24, 24, 24]": "[12, 12, 12]",
        '40, "unlabelled": 400, "validation": 48}': '8, "validation": 16}',
        '200, "coarse_grid": 12}': '10, "coarse_grid": 4}, "training": {"steps": 2}',
    },
}
SHORT_RUN = {"chains": 2, "draws": 10, "warmup": 0, "progress": False}
# Constants of the package that no option reaches.
LESS_WORK = {
    "sampling.annealing": {"PACE": 8.0, "CHAINS": 16, "PRIOR_DRAWS": 64},
    "queries.decoding": {"PRIOR_DRAWS": 8},
    "queries.design.search": {"LEAST_CHAINS": 2, "WARMUP": 0, "DRAWS": 2},
}


def shrunk_cells(path: Path) -> dict[int, str]:
    cells = enumerate(nbformat.read(path, as_version=4).cells)
    code = {number: cell.source for number, cell in cells if cell.cell_type == "code"}
    for full, small in SMALLER.get(path.stem, {}).items():
        assert any(full in source for source in code.values()), f"{path.name} has lost {full!r}"
        code = {number: source.replace(full, small) for number, source in code.items()}
    return code


def tiny_tank(tiny_recipe: Any, folder: Path) -> genpanis.Model:
    tank = asdict(as_recipe("tank"))
    recipe = tiny_recipe(physics=tank["physics"] | {"resolution": 32}, media=tank["media"])
    recipe["data"] |= {"unlabelled": 0, "virtual": 0}
    recipe["training"] |= {"steps": 2}
    return genpanis.train(recipe, folder, device="cpu", progress=False)


@pytest.fixture
def small_package(tiny_folder, tiny_recipe, tmp_path_factory, monkeypatch):
    """Shipped names load tiny models, and every sampler stops almost at once."""
    load, invert = genpanis.load, genpanis.invert

    @cache
    def load_tiny(name: str, **parts: Any) -> genpanis.Model:
        if name == "tank":
            return tiny_tank(tiny_recipe, tmp_path_factory.mktemp("tank"))
        return load(tiny_folder if name in ("darcy", "channels") else name, **parts)

    def invert_briefly(*arguments: Any, **options: Any) -> genpanis.Inversion:
        return invert(*arguments, **options | SHORT_RUN)

    monkeypatch.setattr(genpanis, "load", load_tiny)
    monkeypatch.setattr(genpanis, "invert", invert_briefly)
    for module, constants in LESS_WORK.items():
        for name, value in constants.items():
            monkeypatch.setattr(f"genpanis_pyro.{module}.{name}", value)


@pytest.mark.filterwarnings("ignore")  # a tiny model and a few draws earn every warning
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_tutorial_runs_and_draws(path, small_package, tmp_path, monkeypatch):
    shown = []

    def show():
        shown.extend(plt.get_fignums())
        plt.close("all")

    load_arviz()  # on the first import of a day, a plain one can lose a race for its date stamp
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    data = {shutil.copytree(TUTORIALS / name, tmp_path / name) for name in ("tank", "electrode")}
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with pyro.get_param_store().scope(), seeded(0):
        for number, source in shrunk_cells(path).items():
            exec(compile(source, f"{path.name}, cell {number}", "exec"), names)
    assert shown
    assert set(tmp_path.iterdir()) == data, "a tutorial must leave no files behind"
