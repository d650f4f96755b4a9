import tracemalloc

import numpy as np
import pytest
from known_volume import RNG

from genpanis_pyro.io.images.labels import Labelling, levels_of
from genpanis_pyro.io.images.pictures import Page

pytestmark = pytest.mark.filterwarnings("error::genpanis_pyro.errors.InputWarning")


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">i2", "u2", "i8", "f4"])
@pytest.mark.parametrize("count", [3, 300])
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
