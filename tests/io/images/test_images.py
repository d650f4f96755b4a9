import re
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from known_volume import medium
from PIL import Image

from genpanis_pyro import limits
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import (
    ImageReader,
    read_micrographs,
)
from genpanis_pyro.physics.grids import Grid
from genpanis_pyro.store.pictures import write_microstructure_png

MICROGRAPHS = Path(__file__).parents[4] / "shared/data/micrographs"
PHASE = np.random.default_rng(0).integers(3, size=(8, 8), dtype=np.uint8)
COLOURS = np.uint8([[0, 0, 255], [255, 0, 0], [255, 255, 0]])  # from dark to bright


def as_microstructure(array, phases, resolution, origin="the image"):
    return ImageReader().medium(array, Labelling(phases), resolution, origin)


def picture(levels):
    return Image.fromarray(levels[PHASE[::-1]])


def palette_from_dark_to_bright():
    image = picture(np.uint8([0, 1, 2]))
    image.putpalette(COLOURS.tobytes())
    return image


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    "image",
    [
        picture(np.uint8([0, 128, 255])),
        picture(np.uint8([1, 2, 3])),
        picture(np.uint16([0, 200, 1000])),
        picture(COLOURS),
        picture(COLOURS).convert("RGBA"),
        palette_from_dark_to_bright(),
    ],
    ids=lambda image: image.mode,
)
def test_darker_is_lower_and_the_top_row_is_last(tmp_path, image, suffix):
    image.save(tmp_path / f"image{suffix}")
    found = medium(tmp_path / f"image{suffix}", 3, 8)
    np.testing.assert_array_equal(found, PHASE, strict=True)


def test_a_one_bit_mask(tmp_path):
    picture(np.array([False, False, True])).save(tmp_path / "mask.png")
    np.testing.assert_array_equal(
        ImageReader().mask_at_own_size(tmp_path / "mask.png", Grid.of(8)), PHASE == 2, strict=True
    )


@pytest.mark.parametrize("labels", [PHASE, PHASE + 1, PHASE / 2, np.asfortranarray(PHASE)])
def test_arrays_are_not_turned_over(tmp_path, labels):
    np.save(tmp_path / "image.npy", labels)
    np.testing.assert_array_equal(medium(tmp_path / "image.npy", 3, 8), PHASE)


@pytest.mark.parametrize(
    "level, phases, expected", [(1, 2, 1), (1, 3, 1), (0, 3, 0), (255, 3, 2), (65535, 2, 1)]
)
def test_uniform_images(level, phases, expected):
    assert (as_microstructure(np.full((4, 4), level), phases, 8) == expected).all()


@pytest.mark.parametrize("phases", [3, 4, 8])
def test_written_pictures_read_back_with_phases_absent(tmp_path, phases):
    write_microstructure_png(tmp_path / "image.png", PHASE, phases)
    np.testing.assert_array_equal(medium(tmp_path / "image.png", phases, 8), PHASE)


@pytest.mark.filterwarnings("ignore:.*thinner than a pixel")
def test_resampling_takes_the_value_under_each_centre():
    np.testing.assert_array_equal(as_microstructure(PHASE, 3, 16), PHASE.repeat(2, 0).repeat(2, 1))
    nodal = np.random.default_rng(1).integers(2, size=(129, 129))
    without_middle = np.delete(np.delete(nodal, 64, 0), 64, 1)
    np.testing.assert_array_equal(as_microstructure(nodal, 2, 128), without_middle)


@pytest.mark.parametrize(
    "array, message",
    [
        (np.arange(64).reshape(8, 8), "not segmented: it has many"),
        (PHASE, r"3 levels \(0, 1, 2\)"),
        (np.full((4, 4), 90), "unclear which"),
        (np.full((4, 4), np.nan), "NaN"),
        (np.zeros(4), "2-D"),
        ([[0], [0, 1]], "plain array"),
    ],
)
def test_unusable_arrays(array, message):
    with pytest.raises(InputError, match=f"the truth.*{message}"):
        as_microstructure(array, 2, 8, "the truth")


def test_transparency_is_refused(tmp_path):
    picture(np.c_[COLOURS, np.uint8([0, 255, 255])]).save(tmp_path / "image.png")
    with pytest.raises(InputError, match="transparent"):
        medium(tmp_path / "image.png", 3, 8)


def test_pages_and_files_share_one_mapping(tmp_path):
    partial = picture(np.uint8([2, 2, 3]))
    partial.save(
        tmp_path / "stack.tif", save_all=True, append_images=[picture(np.uint8([1, 2, 3]))]
    )
    np.save(tmp_path / "stack.npy", np.ones((2, 5, 6)))
    pages = read_micrographs([tmp_path / "stack.tif", tmp_path / "stack.npy"], 3)
    np.testing.assert_array_equal(pages[:2], [np.maximum(PHASE, 1), PHASE])
    np.testing.assert_array_equal(pages[2:], np.zeros((2, 5, 6)))
    with pytest.raises(InputError, match="stack of 2"):
        medium(tmp_path / "stack.tif", 3, 8)


def test_micrographs_must_agree_with_each_other_and_the_model(tmp_path):
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    picture(np.uint8([0, 0, 255])).save(paths[0])
    picture(np.uint8([0, 0, 1])).save(paths[1])
    with pytest.raises(InputError, match="b.png has the levels 0, 1, but"):
        read_micrographs(paths, 2)
    with pytest.raises(InputError, match="model has 3 phases"):
        read_micrographs(paths[:1], 3)


def test_the_pixel_limit_counts_all_micrographs(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_IMAGE_PIXELS", 100)
    picture(COLOURS).save(tmp_path / "a.png")
    assert len(read_micrographs([tmp_path / "a.png"], 3)) == 1
    with pytest.raises(InputError, match="limit of 100 pixels"):
        read_micrographs([tmp_path / "a.png"] * 2, 3)


@pytest.mark.skipif(not MICROGRAPHS.exists(), reason="no micrographs beside the repository")
@pytest.mark.parametrize(
    "name, counts", [("sofc.png", [1055499, 1076901, 898836]), ("ceramic.png", [16540, 23460])]
)
def test_real_micrographs(name, counts):
    (image,) = read_micrographs([MICROGRAPHS / name], len(counts))
    assert np.bincount(image.ravel()).tolist() == counts


def test_a_colour_png_keeps_its_16_bits(tmp_path):
    (tmp_path / "image.png").write_bytes(imagecodecs.png_encode(COLOURS.astype("u2")[PHASE[::-1]]))
    np.testing.assert_array_equal(medium(tmp_path / "image.png", 3, 8), PHASE)


@pytest.mark.parametrize("levels, noise", [((1000, 1500), 20), ((1e6, 1e6 + 1), 0.05)])
def test_the_advised_threshold_survives_hot_pixels_and_offsets(levels, noise):
    rng = np.random.default_rng(0)
    phase = rng.integers(2, size=(64, 64))
    grey = np.take(levels, phase) + noise * rng.standard_normal(phase.shape)
    grey[0, :8], phase[0, :8] = levels[0] + 200 * np.ptp(levels), 1
    with pytest.raises(InputError) as refusal:
        as_microstructure(grey, 2, 64)
    threshold = float(re.search(r"--threshold (\S+)", str(refusal.value))[1])
    np.testing.assert_array_equal(ImageReader(threshold).medium(grey, Labelling(2), 64), phase)
