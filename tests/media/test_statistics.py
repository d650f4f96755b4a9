import numpy as np
import pytest
from scipy import ndimage

from genpanis_pyro.media.micrographs import Crops
from genpanis_pyro.media.overlap import mean_overlap
from genpanis_pyro.media.statistics import Statistics, count_pieces


def test_stripes_have_their_known_figures():
    stripes = np.broadcast_to((np.arange(16) // 4 % 2)[:, None], (1, 16, 16))  # they run along x
    found = Statistics.of(stripes, 3)
    assert found.shares.tolist() == [[0.5, 0.5, 0]]
    assert found.interface == pytest.approx([3 / 15])
    assert found.pieces.tolist() == [[2, 2, 0]]
    assert found.spanning.tolist() == [[[0.5, 0], [0.5, 0], [0, 0]]]
    along_x, along_y = (dict(zip(found.lags, s, strict=True)) for s in found.two_point[0, 1])
    assert set(along_x.values()) == {0.5}
    assert [along_y[lag] for lag in (1, 4, 8)] == pytest.approx([6 / 15, 0, 4 / 8])


def test_a_speck_is_no_piece_and_a_corner_joins_nothing():
    medium = np.zeros((1, 12, 12), np.uint8)
    medium[0, :3, :3] = medium[0, 3:6, 3:6] = medium[0, 9:11, 9:11] = 1
    assert Statistics.of(medium, 2).pieces.tolist() == [[1, 2]]
    assert count_pieces(medium) == 4


def test_pixels_beyond_the_wall_do_not_count():
    rng = np.random.default_rng(0)
    inside = np.hypot(*np.mgrid[-10:10, -10:10] + 0.5) < 8
    found = Statistics.of(np.where(inside, 1, rng.integers(2, size=(3, 20, 20))), 2, inside)
    assert (found.shares == [0, 1]).all() and not found.interface.any()
    assert (found.two_point[:, 1] == 1).all() and (found.spanning[:, 1] == 1).all()
    assert (found.pieces == [0, 1]).all()


@pytest.mark.parametrize(("height", "crop"), [(128, 64), (400, 64), (400, 50), (600, 150)])
def test_the_overlap_of_crops_from_a_strip_is_found(height, crop):
    rng = np.random.default_rng(0)
    strip = ndimage.gaussian_filter(rng.normal(size=(height, crop)), crop / 24) > 0
    crops = Crops([strip], crop, 64)
    starts = np.arange(height - crop + 1)
    wanted = np.maximum(1 - np.abs(starts - starts[:, None]) / crop, 0).mean()
    found = mean_overlap(np.array([crops.draw(rng) for _ in range(32)]))
    assert found == pytest.approx(wanted, rel=0.25)  # 32 places give it to about a tenth


def test_independent_and_blank_media_do_not_overlap():
    noise = np.random.default_rng(0).normal(size=(32, 64, 64))
    assert mean_overlap(ndimage.gaussian_filter(noise, (0, 3, 3)) > 0) < 0.005
    assert mean_overlap(np.zeros((8, 16, 16), np.uint8)) == 0
