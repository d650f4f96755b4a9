"""Files that an earlier release wrote open whole, and work goes on from them."""

import hashlib
import json
import runpy
import shutil
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis
from genpanis_pyro.api import calibration
from genpanis_pyro.io.datasets import open_dataset
from genpanis_pyro.store.recipes import read_recipe
from genpanis_pyro.training.likeness import without_likeness
from genpanis_pyro.training.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces", "ignore:The model.s draws")

RELEASES = ["1a6a2dc", "b702625", "78740ef"]
MODELS = [*((name, "model") for name in RELEASES), ("b702625", "vessel"), ("b702625", "own-parts")]
MODELS += [("78740ef", "volume"), ("78740ef", "convolutional")]
RESULTS = [*((name, "result") for name in RELEASES), ("b702625", "survey-result")]
RESULTS += [("78740ef", "volume-result"), ("78740ef", "convolutional-result")]
# Today's opinion of stored draws, and the bars that it holds them to. These need only be there.
JUDGEMENTS = {"verdict", "target", "explains_readings", "misfit", "suspect_sensors"}

every_release = pytest.mark.parametrize("release", RELEASES)
last_release = pytest.mark.parametrize("release", RELEASES[-1:])


@pytest.fixture(autouse=True)
def in_a_copy(release, tmp_path, monkeypatch):
    folder = Path(__file__).with_name(f"release-{release}")
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "files"))
    monkeypatch.setenv("GENPANIS_WORKERS", "1")


def recorded(folder="model"):
    """What the release read from one of its folders, and the arrays that it computed from it."""
    name = "values" if folder in ("model", "result") else folder
    return json.loads(Path(f"{name}.json").read_text()), dict(np.load(f"{name}.npz"))


@pytest.fixture
def values(in_a_copy):
    return recorded()[0]


def own_parts(folder):
    return {"physics": runpy.run_path("own_parts.py")["Mixing"]} if folder == "own-parts" else {}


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


def assert_is_the_recipe(recipe, old):
    """But for the key that had no effect, the one that was renamed, and the files' folders."""
    media, training = dict(old["media"]), dict(old["training"])
    del training["em_rounds"]
    assert recipe.media.labels == ("stored" if media.pop("stored_values", False) else ())
    media["images"] = [Path(each).name for each in media["images"]]
    assert_includes(asdict(recipe), old | {"media": media, "training": training})


def assert_is_the_stored_result(result, values, computed):
    assert_same_arrays(lambda name: getattr(result, name), values["digests"]["result"])
    for name in ("x_mean", "x_std"):
        np.testing.assert_allclose(getattr(result, name), computed[name], atol=1e-5)
    groups = dict(values["groups"])
    assert_same_arrays(
        lambda _: result.data["posterior"]["predicted"], {"u": groups.pop("predictions")["u"]}
    )
    for group, variables in groups.items():
        assert_same_arrays(result.data[group].__getitem__, variables)
    summary, before = result.summary, values["summary"]
    assert_includes(summary, before | {name: summary[name] for name in JUDGEMENTS})
    assert before["misfit"].keys() <= summary["misfit"].keys()


@pytest.mark.parametrize("release", RELEASES[:-1])  # the last one's must resume its checkpoint
def test_the_recipe_means_the_same(values):
    assert_is_the_recipe(read_recipe("recipe.toml"), values["recipe"])


@pytest.mark.parametrize(("release", "folder"), MODELS)
def test_the_model_opens_whole_and_can_be_saved_again(folder):
    values, own = recorded(folder)[0], own_parts(folder)
    genpanis.save(genpanis.load(folder, **own), "again")
    assert "scans" not in np.load("again/model.npz")["note"].item()
    for model in (genpanis.load(each, **own) for each in (folder, "again")):
        assert model.hash == values["hash"]
        assert_is_the_recipe(model.recipe, values["recipe"])
        assert_includes(model.scores, values["scores"])
        assert_same_arrays(model.parts.state_dict().get, values["digests"]["weights"])
        assert_same_arrays(vars(model).get, values["digests"]["model"])
        assert_same_arrays(vars(model.error).get, values["digests"]["error"])


@pytest.mark.parametrize(("release", "folder"), MODELS)
def test_the_weights_mean_the_same(folder):
    model, computed = genpanis.load(folder, **own_parts(folder)), recorded(folder)[1]
    parts, z = model.parts, torch.from_numpy(model.latents[:3])
    for name, value in {
        "log_prior": parts.prior().log_prob(z),
        "probabilities": torch.stack([parts.microstructure.probabilities(each) for each in z]),
        "decoded": parts.solution(z),
    }.items():
        np.testing.assert_allclose(value, computed[name], rtol=1e-4, atol=1e-4, err_msg=name)


@every_release
@pytest.mark.parametrize(("name", "boundary"), [("solved", None), ("solved_tilted", "5*x")])
def test_the_model_solves_the_same_problem(name, boundary):
    computed = recorded()[1]
    u = genpanis.solve("model", computed["truth"], boundary=boundary)
    np.testing.assert_allclose(u, computed[name], atol=1e-9)


@pytest.mark.parametrize("release", ["b702625"])
def test_the_vessel_gives_the_same_survey():
    computed = recorded("vessel")[1]
    readings = genpanis.solve("vessel", computed["truth"], ports="ports.csv")
    np.testing.assert_allclose(readings, computed["readings"], atol=1e-9)


@pytest.mark.parametrize(("release", "folder"), RESULTS)
def test_the_result_opens_whole_and_can_be_saved_again(folder):
    result = genpanis.load_result(folder)
    assert_is_the_stored_result(result, *recorded(folder))
    result.save("again")
    assert_is_the_stored_result(genpanis.load_result("again"), *recorded(folder))
    assert Path("again/report.html").is_file()


@pytest.mark.parametrize(("release", "folder"), RESULTS[:-1])  # the last has no readings of u
def test_what_to_measure_next_is_suggested_from_the_result(folder):
    chosen = genpanis.suggest(folder, 3)
    places = chosen.ports if folder == "survey-result" else chosen.positions
    assert len(set(map(tuple, places))) == 3 and (chosen.gain > 0).all()


@pytest.mark.parametrize("release", ["b702625"])
def test_training_goes_on_from_a_checkpoint_of_before_the_initialisation():
    model = genpanis.train("vessel.toml", "cut-early", resume=True, device="cpu", progress=False)
    values = recorded("vessel")[0]
    assert_is_the_recipe(model.recipe, values["recipe"])
    # Rounding picks the axes of the initialisation, and so acts on the weights as another seed
    # would. The media and how well their pixels are fitted do not depend on that.
    kept = without_likeness(values["scores"]).keys() - {"forward_error"}
    assert all(model.scores[k] == pytest.approx(values["scores"][k], abs=0.01) for k in kept)
    assert model.scores["forward_error"] < 1.5 * values["scores"]["forward_error"]


@every_release
def test_training_goes_on_from_the_checkpoint_to_the_end(values, monkeypatch):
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
    unbroken = values["scores"]["reconstruction"]
    assert model.scores["reconstruction"] == pytest.approx(unbroken, abs=0.01)
    assert sorted(path.name for path in Path("cut-short").glob("[!.]*")) == [
        "card.md",
        "likeness.png",
        "model.npz",
    ]


@every_release
def test_resuming_finished_training_returns_the_model(values):
    model = genpanis.train("recipe.toml", "model", resume=True, device="cpu", progress=False)
    assert model.hash == values["hash"]


def calibrate(values, count):
    options = values["calibration_options"] | {"output": "calibration", "progress": False}
    return genpanis.calibrate("model", count=count, resume=True, **options)


@every_release
def test_the_calibration_opens_whole(values, monkeypatch):
    before = json.loads(Path("calibration/summary.json").read_text())
    monkeypatch.setattr(calibration, "invert", lambda *_, **__: pytest.fail("a medium ran again"))
    opened = calibrate(values, 2)
    assert_same_arrays(opened.trials.get, values["digests"]["trials"])
    assert_includes(opened.summary, before | {"verdict": opened.verdict})


@every_release
def test_the_calibration_takes_one_more_medium_and_keeps_its_trials(values):
    longer = calibrate(values, 3)
    assert longer.summary["media"] == 3
    assert {len(column) for column in longer.trials.values()} == {3}
    stored = dict(np.load("calibration/calibration.npz"))
    assert_same_arrays(lambda name: longer.trials[name][:2], values["digests"]["trials"])
    assert_same_arrays(lambda name: stored[f"trials/{name}"][:2], values["digests"]["trials"])


@every_release
def test_the_data_set_opens_whole(values):
    pairs = open_dataset("pairs.npz")
    assert_same_arrays(vars(pairs).get, values["digests"]["pairs"])
    assert_includes(pairs.description, values["pairs_description"])


@pytest.mark.parametrize("release", RELEASES[:-1])  # the last one's is of a box
def test_the_data_set_trains(values):
    pairs = open_dataset("pairs.npz")
    recipe = values["recipe"] | {"data": {"pairs": "pairs.npz"}}
    model = genpanis.train(recipe, "from-pairs", device="cpu", progress=False)
    assert np.array_equal(model.error.phase, pairs.phase[8:])
    assert model.scores["reconstruction"] > model.scores["commonest_phase"]


@last_release
def test_the_interrupted_inversion_goes_on_from_its_draws(values):
    options = values["interrupted_options"] | {"output": "interrupted", "progress": False}
    result = genpanis.invert("model", "heads.csv", resume=True, **options)
    z, first = result.data["posterior"]["z"].values, recorded()[1]["first_draws"]
    assert z.shape[1] == options["draws"] > first.shape[1] and np.isfinite(z).all()
    np.testing.assert_allclose(z[:, : first.shape[1]], first, rtol=1e-6)
    assert not Path("interrupted/.unfinished").exists()


@last_release
def test_training_from_a_recipe_without_a_version_goes_on_as_it_began(monkeypatch):
    """Its beds are flat, and that release took them for symmetric."""
    monkeypatch.setattr(Trainer, "initialise", lambda *_: None)  # it must not be needed
    tables = tomllib.loads(Path("unversioned.toml").read_text())
    model = genpanis.train(tables, "unversioned-cut-short", resume=True, progress=False)
    unbroken = recorded("unversioned")[0]
    assert model.recipe.media.symmetric
    assert_includes(asdict(model.recipe.parts), unbroken["recipe"]["parts"])
    wanted = unbroken["scores"]["reconstruction"]
    assert model.scores["reconstruction"] == pytest.approx(wanted, abs=0.01)


@last_release
def test_a_recipe_with_stored_values_gives_the_same_media():
    genpanis.generate("convolutional.toml", 4, "crops.npz", progress=False)
    assert np.array_equal(open_dataset("crops.npz").phase, recorded("convolutional")[1]["crops"])


@last_release
def test_the_file_of_effective_can_be_written_again_with_all_that_it_held():
    before, block = json.loads(Path("effective.json").read_text()), recorded("volume")[1]["truth"]
    genpanis.effective(block, [0, 1], output="effective.json", progress=False)
    after = json.loads(Path("effective.json").read_text())
    assert before.keys() <= after.keys() and after["fractions"] == before["fractions"]
    assert after["effective"] == pytest.approx(before["effective"], rel=3e-3)
