import numpy as np
import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.measurement.observations import Observations


def bilinear(x, y):
    return 1 + 2 * x - 3 * y + 5 * x * y


def nodal(resolution):
    line = np.linspace(0, 1, resolution + 1)
    return bilinear(*np.meshgrid(line, line))


def test_points_interpolate_a_bilinear_field_exactly():
    x, y = np.c_[np.random.default_rng(0).random((2, 20)), [0, 1], [1, 1]]
    readings = Observations(x, y, np.zeros(22)).operator(8) @ nodal(8).ravel()
    np.testing.assert_allclose(readings, bilinear(x, y))


def test_a_field_on_another_grid_skips_nan():
    field = nodal(4)
    field[1, 3] = np.nan
    observations = Observations.of_field(field)
    assert len(observations) == 24
    np.testing.assert_allclose(observations.operator(6) @ nodal(6).ravel(), observations.u)


@pytest.mark.parametrize("resolution", [4, 16])
def test_a_rectangle_averages_to_the_value_at_its_centre(resolution):
    masks = np.zeros((1, 8, 8), bool)
    masks[0, :2, 4:] = True
    observations = Observations.of_regions(masks, [0.0])
    np.testing.assert_allclose([observations.x, observations.y], [[0.75], [0.125]])
    average = observations.operator(resolution) @ nodal(resolution).ravel()
    np.testing.assert_allclose(average, bilinear(0.75, 0.125))


def test_functionals_weigh_the_nodes():
    weights = np.random.default_rng(1).normal(size=(3, 5, 5))
    operator = Observations.of_functionals(weights, np.zeros(3)).operator(8)
    np.testing.assert_allclose(operator @ nodal(8).ravel(), (weights * nodal(4)).sum((1, 2)))


def test_one_sigma_serves_every_reading():
    observations = Observations([0, 1], [0, 1], [2, 3], sigma=0.5)
    assert observations.sigma.tolist() == [0.5, 0.5] and observations.rows.tolist() == [1, 2]


@pytest.mark.parametrize(
    "change, message",
    [
        ({"u": []}, "no readings"),
        ({"x": [0, 2]}, "Reading 2 has x = 2"),
        ({"y": [0]}, "1 values of y for 2"),
        ({"u": [np.nan, 1]}, "Reading 1 has u = nan"),
        ({"u": ["a", "b"]}, "must be numbers"),
        ({"sigma": -1}, "0 or more"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        Observations(**{"x": [0, 1], "y": [0, 1], "u": [2, 3], **change})


def test_an_empty_region_is_refused():
    with pytest.raises(InputError, match="a pixel set"):
        Observations.of_regions(np.zeros((1, 4, 4)), [0.0])
