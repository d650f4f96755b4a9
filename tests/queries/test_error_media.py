import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.queries.inverse import MEDIA_A_READING, MOST_SOLVED_CELLS, media_a_draw


@pytest.mark.parametrize(("experiments", "count", "many"), [(1, 500, False), (2, 400, True)])
def test_many_readings_get_more_media_within_the_cost(tiny, experiments, count, many):
    x, y = np.random.default_rng(0).uniform(0.05, 0.95, (2, count))
    readings = genpanis.Observations(x, y, 10 * x * (1 - x), sigma=0.1)
    sensors = genpanis.condition(tiny, [readings] * experiments)._sensors
    media = 96 * media_a_draw(sensors, 96)
    assert (media > 96) == many and media <= MEDIA_A_READING * experiments * count
    assert media * experiments * tiny.problem.cover.size <= MOST_SOLVED_CELLS


@pytest.mark.filterwarnings("ignore::genpanis_pyro.InputWarning")
def test_an_inversion_measures_its_error_on_those_media(tiny):
    x, y = np.random.default_rng(0).uniform(0.05, 0.95, (2, 400))
    readings = genpanis.Observations(x, y, 10 * x * (1 - x), sigma=1.0)
    result = genpanis.invert(tiny, [readings] * 2, chains=8, warmup=40, draws=5, progress=False)
    assert 800 < len(result.program._sensors.local_errors[0]) <= 1600
    assert np.isfinite(result.u_std).all()
