import warnings

import numpy as np
import pytest
import xarray as xr
from known_volume import medium
from scipy import ndimage

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader
from genpanis_pyro.physics.grids import Grid

pytestmark = pytest.mark.filterwarnings("ignore::genpanis_pyro.errors.InputWarning")


def said(image):
    with warnings.catch_warnings(record=True, action="always") as caught:
        medium(image, 2, 64)
    return " ".join(str(warning.message) for warning in caught)


def smooth(side, seed=0):
    noise = np.random.default_rng(seed).standard_normal((side, side))
    return (ndimage.gaussian_filter(noise, side / 15) > 0).astype(np.uint8)


@pytest.mark.parametrize("side", [50, 65, 100, 256])
def test_smooth_media_and_a_pixel_off_square_get_no_warning(side):
    assert not any(said(smooth(side, seed)[1:]) for seed in range(5))


@pytest.mark.parametrize("slope", [0, 0.37, 1])
@pytest.mark.parametrize("start", [20, 22])  # between the model's pixel centres, and on them
def test_a_crack_through_a_medium_is_named(slope, start):
    image, rows = smooth(256), np.arange(200)
    image[rows, start + (slope * rows).astype(int)] = 0
    assert "thinner" in said(image)
    with pytest.raises(InputError, match="thinner.*another material"):
        ImageReader().media(image, Labelling(2), Grid.of(64), "The data")


def test_a_crack_as_wide_as_a_pixel_is_kept():
    image = np.ones((256, 256), np.uint8)
    image[20:200, 21:25] = 0
    assert not said(image)


def test_a_lost_dot_matters_only_as_a_whole_phase():
    image = np.zeros((256, 256), np.uint8)
    image[200, 200] = 1
    assert "thinner" in said(image)
    image[:100] = 1
    assert not said(image)


def test_an_images_shape_is_that_of_its_coordinates_or_else_of_its_pixels():
    def placed(image, width, height):
        places = np.linspace(0, height, len(image)), np.linspace(0, width, image.shape[1])
        return xr.DataArray(image, dict(zip("yx", places, strict=True)))

    for oblong in (smooth(64)[:16], placed(smooth(64), 40, 10)):
        with pytest.raises(InputError, match="square"):
            said(oblong)
    assert not said(placed(smooth(64)[:16], 40, 40))
