import numpy as np
import pytest

from genpanis_pyro import InputError
from genpanis_pyro.media.fields import GaussianMedia, RoughMedia
from genpanis_pyro.media.micrographs import Crops, split_by_width


def draws(media, count):
    rng = np.random.default_rng(0)
    return np.stack([media.draw(rng) for _ in range(count)])


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def test_neighbours_differ_as_often_as_the_arcsine_law_says():
    x = draws(GaussianMedia(64, 0.05, (0.5, 0.5)), 100)
    correlation = np.exp(-((1 / 64 / 0.05) ** 2))
    removed = np.pi * 0.05**2  # the variance of the field's mean, which standardising takes out
    expected = np.arccos((correlation - removed) / (1 - removed)) / np.pi
    assert_mean((x[:, 1:] != x[:, :-1]).mean((1, 2)), expected)


def test_phases_take_their_shares():
    x = draws(GaussianMedia(64, 0.04, (0.2, 0.3, 0.5)), 100)
    for phase, share in enumerate((0.2, 0.3, 0.5)):
        assert_mean((x == phase).mean((1, 2)), share)


def test_rough_media_have_the_stated_covariance():
    n = 8
    waves = (
        np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(n)) / n)
        * np.r_[1, [2**0.5] * (n - 1)]
    )
    squares = (np.pi * np.arange(n)) ** 2
    spectrum = np.r_[0, (np.add.outer(squares, squares).ravel()[1:] + 9) ** -2]
    covariance = np.kron(waves, waves) * spectrum @ np.kron(waves, waves).T
    correlation = covariance[0, 19] / np.sqrt(covariance[0, 0] * covariance[19, 19])
    x = draws(RoughMedia(n, (0.5, 0.5)), 4000).reshape(4000, -1)
    assert_mean(x[:, 0] != x[:, 19], np.arccos(correlation) / np.pi)


def test_held_out_crops_share_no_pixel_with_training_crops():
    image = np.arange(40 * 50).reshape(40, 50)
    training, held_out = (draws(Crops(part, 8, 16), 300) for part in split_by_width([image], 0.2))
    assert training.shape == (300, 16, 16)
    assert (training % 50).max() == 39
    assert (held_out % 50).min() == 40


def test_a_crop_larger_than_the_image_is_refused():
    with pytest.raises(InputError, match="media.crop"):
        Crops([np.zeros((10, 30))], 16, 16)
