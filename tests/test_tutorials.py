"""Run each notebook's code on a tiny model, in this process, to spare a kernel's start-up."""

from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pyro
import pytest

from genpanis_pyro.diagnostics.arviz_compat import load_arviz
from genpanis_pyro.randomness import seeded

NOTEBOOKS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))


@pytest.mark.filterwarnings("ignore")  # a tiny model and a few draws earn every warning
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_tutorial_runs_and_draws(path, tiny_folder, tmp_path, monkeypatch):
    shown = []

    def show():
        shown.extend(plt.get_fignums())
        plt.close("all")

    load_arviz()  # on the first import of a day, a plain one can lose a race for its date stamp
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.setenv("GENPANIS_TINY_MODEL", str(tiny_folder))
    monkeypatch.setenv("GENPANIS_TUTORIALS", str(path.parent))
    monkeypatch.setattr("genpanis_pyro.sampling.annealing.MOST_POWERS", 16)
    for name, value in {"LEAST_CHAINS": 2, "WARMUP": 0, "DRAWS": 2}.items():
        monkeypatch.setattr(f"genpanis_pyro.api.design.{name}", value)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with pyro.get_param_store().scope(), seeded(0):
        for number, cell in enumerate(nbformat.read(path, as_version=4).cells):
            if cell.cell_type == "code":
                exec(compile(cell.source, f"{path.name}, cell {number}", "exec"), names)
    assert shown
    assert not list(tmp_path.iterdir()), "a tutorial must leave no files behind"
