"""A volume that no flip or swap leaves unchanged, and checks of what is read as it."""

import numpy as np
import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.labels import Labelling
from genpanis_pyro.io.images.media import ImageReader
from genpanis_pyro.io.images.volumes import read_sample

RNG = np.random.default_rng(0)
VOLUME = RNG.integers(2, size=(12, 6, 7), dtype=np.uint8)
CUBE, THIN = VOLUME[:6, :, :6], VOLUME[:, :, :3]


def phases(source, most=10**6, **options):
    return Labelling(2, **options)([read_sample(source, "The sample", most)])[0]


def medium(source, phases, resolution):
    return ImageReader().medium(source, Labelling(phases), resolution)


def check(source, wanted=VOLUME, **options):
    np.testing.assert_array_equal(phases(source, **options), wanted, strict=True)


def refused(source, match, most=10**6):
    with pytest.raises(InputError, match=match):
        phases(source, most)
