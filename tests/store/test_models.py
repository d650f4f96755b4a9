import json

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro import InputError


@pytest.fixture
def stored(tiny_folder):
    return dict(np.load(tiny_folder / "model.npz"))


def reloaded(arrays, folder):
    np.savez(folder / "model.npz", **arrays)
    return genpanis.load(folder)


def test_a_model_round_trips(tiny, tiny_folder, tmp_path):
    genpanis.save(tiny, tmp_path / "copy")
    copy = genpanis.load(tmp_path / "copy")
    assert (copy.hash, copy.recipe, copy.scores) == (tiny.hash, tiny.recipe, tiny.scores)
    assert np.array_equal(copy.latents, tiny.latents)
    assert np.array_equal(genpanis.sample(copy, 2, seed=1).u, genpanis.sample(tiny, 2, seed=1).u)
    assert (tmp_path / "copy/card.md").read_bytes() == (tiny_folder / "card.md").read_bytes()


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match=r"model\.npz has format version 99.*Upgrade"):
        reloaded({"format_version": 99}, tmp_path)


@pytest.mark.parametrize(
    "name",
    ["parts/log_noise", "error/phase", "error/z", "error/levels", "error/step", "latents"],
)
@pytest.mark.parametrize("cut", [np.s_[..., :1], np.s_[:0], np.s_[0]])
def test_an_array_of_the_wrong_shape_is_damage(stored, tmp_path, name, cut):
    with pytest.raises(InputError, match=r"model\.npz is damaged.*train the model again"):
        reloaded(stored | {name: stored[name][cut]}, tmp_path)


@pytest.mark.parametrize(
    "entry", [{"error_symmetries": []}, {"error_reference": "guess"}, {"scores": None}]
)
def test_a_wrong_note_is_damage(stored, tmp_path, entry):
    note = json.dumps(json.loads(stored["note"].item()) | entry)
    with pytest.raises(InputError, match="damaged"):
        reloaded(stored | {"note": note}, tmp_path)
