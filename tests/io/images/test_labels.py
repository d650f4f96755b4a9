import re
import tracemalloc

import numpy as np
import pytest
import tifffile
from known_volume import RNG
from PIL import Image
from scipy.stats import norm

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader
from genpanis_pyro.io.images.pictures import Page
from genpanis_pyro.media.segmentation import levels_of
from genpanis_pyro.physics.grids import Grid

pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">i2", "u2", "i8", "f4"])
@pytest.mark.parametrize("count", [3, 7])
def test_levels_are_those_that_sorting_finds(dtype, count):
    image = RNG.integers(-count // 2, count // 2, (70, 60, 50)).astype(dtype)
    image[-1, -1, -1] = 99
    for view in (image, image.T, image[::-1, :, 1::2]):
        np.testing.assert_array_equal(levels_of(view), np.unique(view))


@pytest.mark.parametrize("thresholds", [(), (100.0,)])
def test_labelling_makes_no_wide_copy(thresholds):
    phase = RNG.integers(2, size=(160,) * 3, dtype=np.uint8)
    page = Page("", 255 * phase[:, ::-1])
    tracemalloc.start()
    found = Labelling(2, thresholds=thresholds)([page])[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * phase.size
    np.testing.assert_array_equal(found, phase[:, ::-1])


PHASE = RNG.integers(2, size=(16, 16), dtype=np.uint8)


def read(image, phases=2, coefficients=(), **options):
    return ImageReader(**options).medium(image, Labelling(phases, coefficients), 16)


def test_labels_from_1_need_stating_where_a_level_is_missing():
    with pytest.raises(InputError, match="--labels 0 1 2.*--labels 1 2 3"):
        read(PHASE + 1, 3)
    np.testing.assert_array_equal(read(PHASE + 1, 3, labels=(1, 2, 3)), PHASE)
    np.testing.assert_array_equal(read(PHASE + 1, 3, labels=["0", "1", "2"]), PHASE + 1)
    np.testing.assert_array_equal(read(PHASE + 1, 3, labels=(2, 9, 1)), 2 - 2 * PHASE)


def test_phase_numbers_mean_themselves(tmp_path):
    np.testing.assert_array_equal(read(PHASE, 2, (1.0, 0.0)), PHASE)
    np.testing.assert_array_equal(read(2 * PHASE, 3), 2 * PHASE)
    tifffile.imwrite(tmp_path / "a.tif", PHASE[::-1], photometric="miniswhite")
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), PHASE)
    tank = 1 + np.eye(16, dtype=np.uint8)  # of water, with nothing resistive in it
    np.testing.assert_array_equal(Labelling(3, background=1)([Page("", tank)])[0], tank)
    with pytest.raises(InputError, match="--labels"):
        Labelling(3, background=1)([Page("", 3 - tank)])


@pytest.mark.parametrize("labels", [(0, 255), (0, 1, 2), (1, 1), ("a", "b"), (0, np.nan)])
def test_labels_that_do_not_fit(labels):
    with pytest.raises(InputError, match="labels"):
        read(PHASE, labels=labels)


def test_labels_order_the_classes_of_a_white_is_zero_scan(tmp_path):
    grey = (60 + 120 * PHASE + RNG.integers(30, size=PHASE.shape)).astype(np.uint8)
    tifffile.imwrite(path := tmp_path / "a.tif", grey[::-1], photometric="miniswhite")
    with pytest.raises(InputError, match="white-is-zero"):
        read(path, threshold=128)
    np.testing.assert_array_equal(read(path, threshold=128, labels=(0, 255)), PHASE)
    np.testing.assert_array_equal(read(path, threshold=128, labels=(255, 0)), 1 - PHASE)
    Image.fromarray(grey[::-1]).quantize(40).save(path := tmp_path / "a.png")
    np.testing.assert_array_equal(read(path, threshold=128), PHASE)


def test_a_mask_takes_the_labels_only_if_it_is_unclear(tmp_path):
    images = ImageReader(labels=(255, 0))
    np.testing.assert_array_equal(images.mask_at_own_size(255 * PHASE, Grid.of(16)), PHASE)
    with pytest.raises(InputError, match="labels applies"):
        images.settings()
    tifffile.imwrite(tmp_path / "a.tif", 255 * PHASE[::-1], photometric="miniswhite")
    np.testing.assert_array_equal(
        images.mask_at_own_size(tmp_path / "a.tif", Grid.of(16)), 1 - PHASE
    )
    assert images.settings() == {"labels": (255, 0)}


def advice(*modes):
    """For a scan of modes (share, mean, deviation)."""
    rng = np.random.default_rng(0)
    grey = np.concatenate([rng.normal(*mode, round(share * 40_000)) for share, *mode in modes])
    with pytest.raises(InputError, match="not segmented") as refusal:
        Labelling(2)([Page("", grey.clip(0, 255).round().reshape(200, -1))])
    return [float(each) for each in re.findall(r"--threshold ([\d.]+)", str(refusal.value))]


@pytest.mark.parametrize("share", [0.1, 0.5, 0.83])
def test_the_advised_threshold_misplaces_few_pixels(share):
    (threshold,) = advice((share, 56, 5), (1 - share, 150, 30))
    wrong = share * norm.sf(threshold, 56, 5) + (1 - share) * norm.cdf(threshold, 150, 30)
    midway = (1 - share) * norm.cdf(103, 150, 30)
    assert wrong < midway / 2


def test_no_number_is_advised_without_one_clear_valley():
    assert not advice((1, 120, 30))
    assert not advice((0.5, 100, 20), (0.5, 145, 20))
    assert not advice((0.3, 40, 8), (0.4, 120, 8), (0.3, 200, 8))
    assert not advice((0.2, 5, 20), (0.63, 56, 5), (0.17, 175, 30))  # a dark fringe is no phase


def test_labels_name_a_no_data_code_and_uncover_nothing_else():
    coded = np.ma.masked_equal(9 * PHASE, 9)
    np.testing.assert_array_equal(read(coded, labels=(0, 9)), PHASE)
    with pytest.raises(InputError, match="16 masked"):
        read(np.ma.array(PHASE, mask=np.eye(16)), labels=(0, 1))
