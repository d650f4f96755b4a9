import numpy as np
import pytest
from scipy import ndimage

from genpanis_pyro.media.inclusions import InclusionMedia
from genpanis_pyro.physics.domains import Domain

INSIDE = Domain((0, 1, 0, 1), 64).pixels


def drawn(count, radius, background=1, media=60):
    source, rng = InclusionMedia(INSIDE, 3, background, count, radius), np.random.default_rng(0)
    return np.stack([source.draw(rng) for _ in range(media)])


@pytest.mark.parametrize("background", [0, 1, 2])
def test_bodies_are_of_any_other_phase_and_touch_neither_each_other_nor_the_wall(background):
    media = drawn((2, 3), (0.07, 0.1), background)
    assert set(np.unique(media)) == {0, 1, 2}
    assert (media[:, ~ndimage.binary_erosion(INSIDE)] == background).all()
    counts = set()
    for medium in media:
        labels, count = ndimage.label(medium != background, np.ones((3, 3)))
        assert all(np.ptp(medium[labels == k + 1]) == 0 for k in range(count))
        counts.add(count)
    assert counts == {2, 3}


def test_every_shape_has_the_area_of_a_disc_of_its_radius():
    areas = (drawn((1, 1), (0.12, 0.12)) != 1).mean((1, 2)) / (np.pi * 0.12**2)
    assert areas.mean() == pytest.approx(1, abs=0.03) and 0.8 < areas.min() < areas.max() < 1.4
