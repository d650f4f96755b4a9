"""Files that an earlier release wrote open whole, and work goes on from them."""

import hashlib
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.api import calibration
from genpanis_pyro.io.datasets import open_dataset
from genpanis_pyro.io.recipes import read_recipe
from genpanis_pyro.training.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces")

RELEASE = Path(__file__).with_name("release-1a6a2dc")
VALUES = json.loads((RELEASE / "values.json").read_text())
COMPUTED = dict(np.load(RELEASE / "values.npz"))
DIGESTS = VALUES["digests"]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "files"))
    monkeypatch.setenv("GENPANIS_WORKERS", "1")


def assert_same_arrays(get, expected):
    arrays = {name: np.asarray(get(name)).astype("<f8") for name in expected}
    assert expected and expected == {
        name: f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
        for name, array in arrays.items()
    }


def assert_includes(new, old, place=""):
    """Keys may be added, at any depth."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        for key in old:
            assert_includes(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_includes(*pair, f"{place}/{index}")
    else:
        assert new == (pytest.approx(old, rel=1e-4) if isinstance(old, float) else old), place


def assert_is_the_stored_result(result):
    assert_same_arrays(lambda name: getattr(result, name), DIGESTS["result"])
    for name in ("x_mean", "x_std"):
        np.testing.assert_allclose(getattr(result, name), COMPUTED[name], atol=1e-5)
    for group, variables in VALUES["groups"].items():
        assert_same_arrays(result.data[group].__getitem__, variables)
    # These two are today's words on the stored draws, and the bar that a run now stops at.
    today = {name: result.summary[name] for name in ("verdict", "target")}
    assert_includes(result.summary, VALUES["summary"] | today)


def test_the_recipe_means_the_same():
    assert_includes(asdict(read_recipe("recipe.toml")), VALUES["recipe"])


def test_the_model_opens_whole_and_can_be_saved_again():
    genpanis.save(genpanis.load("model"), "again")
    for model in map(genpanis.load, ("model", "again")):
        assert model.hash == VALUES["hash"]
        assert_includes(asdict(model.recipe), VALUES["recipe"])
        assert_includes(model.scores, VALUES["scores"])
        assert_same_arrays(model.parts.state_dict().get, DIGESTS["weights"])
        assert_same_arrays(vars(model).get, DIGESTS["model"])
        assert_same_arrays(vars(model.error).get, DIGESTS["error"])


def test_the_weights_mean_the_same():
    model = genpanis.load("model")
    parts, z = model.parts, torch.from_numpy(model.latents[:3])
    for name, value in {
        "log_prior": parts.prior().log_prob(z),
        "probabilities": torch.stack([parts.microstructure.probabilities(each) for each in z]),
        "decoded": parts.solution(z),
    }.items():
        np.testing.assert_allclose(value, COMPUTED[name], rtol=1e-4, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(("name", "boundary"), [("solved", None), ("solved_tilted", "5*x")])
def test_the_model_solves_the_same_problem(name, boundary):
    u = genpanis.solve("model", COMPUTED["truth"], boundary=boundary)
    np.testing.assert_allclose(u, COMPUTED[name], atol=1e-9)


def test_the_result_opens_whole_and_can_be_saved_again():
    result = genpanis.load_result("result")
    assert_is_the_stored_result(result)
    result.save("again")
    assert_is_the_stored_result(genpanis.load_result("again"))
    assert Path("again/report.html").is_file()


def test_sensors_are_suggested_from_the_result():
    places = genpanis.suggest("result", 3)
    assert len(np.unique(places.positions, axis=0)) == 3 and (places.gain > 0).all()


def test_training_goes_on_from_the_checkpoint_to_the_end(monkeypatch):
    stored = dict(np.load("cut-short/unfinished-training/checkpoint.npz"))
    step, states = Trainer.step, []

    def watched(trainer):
        states.append({name: np.array(value) for name, value in trainer.state().items()})
        return step(trainer)

    monkeypatch.setattr(Trainer, "step", watched)
    model = genpanis.train("recipe.toml", "cut-short", resume=True, device="cpu", progress=False)
    assert [state["steps_done"] for state in states] == [4, 5, 6, 7]
    for name in stored.keys() - {"format_version", "note"}:
        np.testing.assert_array_equal(states[0][name], stored[name], err_msg=name)
    unbroken = VALUES["scores"]["reconstruction"]
    assert model.scores["reconstruction"] == pytest.approx(unbroken, abs=0.01)
    assert sorted(path.name for path in Path("cut-short").iterdir()) == ["card.md", "model.npz"]


def test_resuming_finished_training_returns_the_model():
    model = genpanis.train("recipe.toml", "model", resume=True, device="cpu", progress=False)
    assert model.hash == VALUES["hash"]


def calibrate(count):
    options = VALUES["calibration_options"] | {"output": "calibration", "progress": False}
    return genpanis.calibrate("model", count=count, resume=True, **options)


def test_the_calibration_opens_whole(monkeypatch):
    before = json.loads(Path("calibration/summary.json").read_text())
    monkeypatch.setattr(calibration, "invert", lambda *_, **__: pytest.fail("a medium ran again"))
    opened = calibrate(2)
    assert_same_arrays(opened.trials.get, DIGESTS["trials"])
    assert_includes(opened.summary, before | {"verdict": opened.verdict})


def test_the_calibration_takes_one_more_medium_and_keeps_its_trials():
    longer = calibrate(3)
    assert longer.summary["media"] == 3
    assert {len(column) for column in longer.trials.values()} == {3}
    stored = dict(np.load("calibration/calibration.npz"))
    assert_same_arrays(lambda name: longer.trials[name][:2], DIGESTS["trials"])
    assert_same_arrays(lambda name: stored[f"trials/{name}"][:2], DIGESTS["trials"])


def test_the_data_set_opens_whole_and_trains():
    pairs = open_dataset("pairs.npz")
    assert_same_arrays(vars(pairs).get, DIGESTS["pairs"])
    assert_includes(pairs.description, VALUES["pairs_description"])
    recipe = VALUES["recipe"] | {"data": {"pairs": "pairs.npz"}}
    model = genpanis.train(recipe, "from-pairs", device="cpu", progress=False)
    assert np.array_equal(model.error.phase, pairs.phase[8:])
    assert model.scores["reconstruction"] > model.scores["commonest_phase"]
