"""What a model remembers of the files that it was trained from."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

import genpanis_pyro as genpanis
from genpanis_pyro.io.recipes import shipped_folder
from genpanis_pyro.recipe import without_folders
from genpanis_pyro.training.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore::genpanis_pyro.InputWarning")  # of tiny models


def texts(folder):
    """All the text that the files in a folder hold."""
    found = [file.read_text("utf-8") for file in folder.rglob("*.md")]
    for file in folder.rglob("*.npz"):
        with np.load(file) as arrays:
            found += [str(arrays[name]) for name in ("note", "description") if name in arrays]
    return " ".join(found)


def scan(folder, seed):
    folder.mkdir(exist_ok=True)
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(96, 96)), 3)
    np.save(folder / "scan.npy", field > 0)
    return {"media": {"images": [folder / "scan.npy"], "crop": 16}}


def test_no_folder_is_stored_and_the_files_are_known_by_their_content(tiny_recipe, tmp_path):
    recipe, out = tiny_recipe(training={"steps": 2}), tmp_path / "out"
    genpanis.generate(recipe, 24, pairs := tmp_path / "private" / "pairs.npz", progress=False)
    recipe["data"] |= {"pairs": pairs}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Trainer, "step", lambda _: 1 / 0)
        genpanis.train(recipe | scan(pairs.parent, 0), out, progress=False)
    assert "scan.npy" in texts(out) and "private" not in texts(out)

    moved = shutil.move(pairs.parent, tmp_path / "private-too")
    recipe["data"] |= {"pairs": tmp_path / "private-too" / "pairs.npz"}
    with pytest.raises(genpanis.InputError, match="differs in the content of its images"):
        genpanis.train(recipe | scan(tmp_path / "other", 1), out, resume=True, progress=False)
    genpanis.train(recipe | scan(tmp_path / moved, 0), out, resume=True, progress=False)
    assert "pairs.npz" in texts(out) and "private" not in texts(out)
    with pytest.raises(genpanis.InputError, match="already holds a trained model"):
        genpanis.train(recipe | scan(tmp_path / "other", 1), out, resume=True, progress=False)


def test_a_path_that_was_written_on_windows_loses_its_folders_anywhere():
    tables = {"physics": {"mask": r"C:\Users\me\wall.png"}, "media": {"images": ["a/b.png"]}}
    cut = without_folders(tables | {"data": {"pairs": ""}})
    assert (cut["physics"]["mask"], cut["media"]["images"]) == ("wall.png", ("b.png",))


def test_the_shipped_models_name_no_folder():
    for file in shipped_folder().glob("*/model.npz"):
        assert '"/' not in texts(file.parent)


def test_a_card_tells_map_coordinates_apart(tiny_recipe, tmp_path):
    physics = {"extent": [512000, 512300, 5403000, 5403300.5], "source": "1e-3"}
    genpanis.train(tiny_recipe(physics=physics, training={"steps": 0}), tmp_path, progress=False)
    assert "x from 512000 to 512300, y from 5403000 to 5403300.5" in texts(tmp_path)
