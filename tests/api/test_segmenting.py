"""Images that are not yet phases: the advice that they get must work."""

import re
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, InputWarning
from genpanis_pyro.cli.main import main
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((16, 16)), 2)
PHASE = (np.median(FIELD) < FIELD).astype(np.uint8)


def scan(phase, greys):
    sharp = np.kron(np.array(greys, float)[phase[::-1]], np.ones((8, 8)))
    noise = 4 * np.random.default_rng(1).standard_normal(sharp.shape)
    return Image.fromarray(np.uint8(ndimage.gaussian_filter(sharp, 0.7) + noise))


@pytest.mark.parametrize("name", ["scan.png", "scan.jpg", "scan.tif"])
def test_the_refusal_names_the_valley_and_its_cure_works(tiny_folder, tmp_path, capsys, name):
    scan(PHASE, [60, 180]).save(path := tmp_path / name)
    command = ["solve", str(tiny_folder), str(path), "-o", str(tmp_path / "u.npy")]
    assert main(command) == 2
    cure = re.search(r"--threshold \S+", capsys.readouterr().err)[0]
    assert main(command + cure.split()) == 0
    sharp = genpanis.solve(tiny_folder, PHASE.repeat(8, 0).repeat(8, 1))  # the blur rounds corners
    np.testing.assert_allclose(np.load(tmp_path / "u.npy"), sharp, atol=0.02 * sharp.max())
    assert (tmp_path / "u-segmentation.png").exists()
    genpanis.solve(tiny_folder, PHASE, output=tmp_path / "u.npy")
    assert not (tmp_path / "u-segmentation.png").exists()


def test_three_phases_get_two_thresholds():
    three = np.digitize(FIELD, np.quantile(FIELD, [1 / 3, 2 / 3]))
    with pytest.raises(InputError) as refusal:
        ImageReader().medium(scan(three, [40, 110, 220]), Labelling(3), 16)
    cuts = list(map(float, re.search(r"--threshold (\S+)", str(refusal.value))[1].split(",")))
    found = ImageReader(cuts).medium(scan(three, [40, 110, 220]), Labelling(3), 16)
    np.testing.assert_array_equal(found, three)


def test_a_recipe_takes_the_same_cure_and_its_model_keeps_it(tiny_recipe, tmp_path):
    scan(PHASE, [60, 180]).save(tmp_path / "scan.png")
    recipe = tiny_recipe(training={"steps": 1}) | {
        "media": {"images": [tmp_path / "scan.png"], "crop": 24}
    }
    with pytest.raises(InputError, match=r"threshold = \[1[12]\d\.?\d*\] under \[media\]"):
        genpanis.train(recipe, tmp_path / "model", progress=False)
    recipe["media"]["threshold"] = 120
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        genpanis.train(recipe, tmp_path / "model", progress=False)
    assert genpanis.load(tmp_path / "model").recipe.media.threshold == (120,)
    assert "cut at 120" in (tmp_path / "model" / "card.md").read_text()


def test_reports_show_the_segmentation_and_phase_numbers_escape_it(tiny, tmp_path):
    grey, readings = scan(PHASE, [60, 180]), genpanis.simulate(tiny, 3)[1]
    found = genpanis.forward(tiny, [grey, PHASE], threshold=120, output=tmp_path / "a")
    np.testing.assert_array_equal(found.phase, [PHASE, PHASE])
    quick = {"chains": 1, "warmup": 0, "draws": 4, "progress": False, "threshold": 120}
    result = genpanis.invert(tiny, readings, truth=grey, output=tmp_path / "b", **quick)
    np.testing.assert_array_equal(result.truth, PHASE)
    for name in "ab":
        assert "Segmentation</h2>" in (tmp_path / name / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="threshold applies to images"):
        genpanis.invert(tiny, readings, **quick)


@pytest.mark.parametrize("threshold", ["a", np.nan, [2, 1], [1, 2], []])
def test_wrong_thresholds(tiny, threshold):
    with pytest.raises(InputError, match="threshold"):
        genpanis.solve(tiny, PHASE, threshold=threshold)


def test_a_threshold_outside_the_greys_is_refused(tiny):
    with pytest.raises(InputError, match="makes all of it one phase"):
        genpanis.solve(tiny, scan(PHASE, [60, 180]), threshold=0.5)


@pytest.mark.parametrize("name", ["labels.png", "labels.gif", "labels.tif"])
@pytest.mark.parametrize("against", [False, True])
def test_a_palette_is_refused_only_where_it_runs_against_its_indices(tiny, tmp_path, name, against):
    colours = np.uint8([[0, 0, 200], [255, 255, 0]])[:: -1 if against else 1]
    if name.endswith("tif"):
        colormap = np.pad(257 * colours.T.astype("u2"), ((0, 0), (0, 254)))
        tifffile.imwrite(tmp_path / name, PHASE[::-1], colormap=colormap)
    else:
        image = Image.fromarray(PHASE[::-1])
        image.putpalette(colours.tobytes())
        image.save(tmp_path / name)
    with pytest.raises(InputError, match="palette.*--labels 0 1") if against else nullcontext():
        np.testing.assert_array_equal(genpanis.simulate(tiny, truth=tmp_path / name)[0], PHASE)
    for labels, phase in {(0, 1): PHASE, (1, 0): 1 - PHASE}.items():
        found = genpanis.simulate(tiny, truth=tmp_path / name, labels=labels)[0]
        np.testing.assert_array_equal(found, phase)
