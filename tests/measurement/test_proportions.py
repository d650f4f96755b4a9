"""Nothing is stretched to fit a model."""

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro import InputError, InputWarning, Observations, read_observations

POINTS = {"x": [9.0, 20, 30], "y": [5.0, 2, 7], "u": [8.0, 7, 14]}
STRIP = np.ones((5, 17))


@pytest.mark.parametrize(
    ("readings", "extent"),
    [
        (lambda: POINTS, (40, 10)),
        (lambda: np.ones((9, 9)), (40, 10)),
        (lambda: read_observations(POINTS, (40, 10)), None),
        (lambda: Observations(**POINTS, extent=(0, 40, 0, 10)), None),
        (lambda: Observations.of_field(STRIP), None),
    ],
)
def test_an_oblong_sample_is_refused_for_a_square_model(tiny, readings, extent):
    given = readings()
    with pytest.raises(InputError, match="square.*box"):
        genpanis.condition(tiny, given, extent=extent, noise=1)


def test_an_extent_says_that_a_field_is_square_whatever_its_nodes(tiny):
    genpanis.condition(tiny, np.ones((12, 40)), extent=(5, 5), noise=1)
    genpanis.condition(tiny, np.ones((20, 21)), noise=1)


def test_sensors_in_one_corner_are_used_where_they_are():
    with pytest.warns(InputWarning, match="one corner"):
        assert read_observations(POINTS, (1000, 1000)).x == pytest.approx([0.009, 0.02, 0.03])
