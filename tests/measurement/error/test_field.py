from dataclasses import replace

import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.error.field import FieldError
from genpanis_pyro.measurement.sensors import SAMPLE_SHARE, STORED_SHARE, Sensors, diagonal_share


def test_the_error_given_the_readings_is_that_of_a_joint_normal(tiny):
    rng, readings = np.random.default_rng(0), replace(genpanis.simulate(tiny, 3)[1], sigma=0.2)
    local = 2 + rng.standard_normal((40, 17, 17)).cumsum(1).astype("f4") / 3
    sensors = Sensors(tiny.parts, tiny.error, [readings], True).measured_by([local])
    error, operator = FieldError(sensors, np.full(9, 0.2**2)), readings.operator(16).toarray()
    sample, stored = (np.cov(f.reshape(len(f), -1).T) for f in (local, tiny.error.fields))
    prior = SAMPLE_SHARE * sample + STORED_SHARE * stored
    noise = np.diag(
        0.2**2 + diagonal_share(np.empty((40, 9))) * np.diag(operator @ sample @ operator.T)
    )
    gain = prior @ operator.T @ np.linalg.inv(operator @ prior @ operator.T + noise)
    misfit, variance = rng.standard_normal(9), np.diag(prior - gain @ operator @ prior)

    assert sensors.bias.numpy() == pytest.approx(operator @ local.mean(0).ravel(), rel=1e-5)
    expected = local.mean(0).ravel() + gain @ misfit
    assert error.expected(misfit[None]).ravel() == pytest.approx(expected, abs=2e-3)
    if_normal = rng.multivariate_normal(local.mean(0).ravel(), prior, 4000).reshape(-1, 17, 17)
    scatter = error.scatter([if_normal], False, rng).reshape(4000, -1)
    assert scatter.var(0) == pytest.approx(variance, rel=4.5 * np.sqrt(2 / 4000))
    assert (np.abs(scatter.mean(0)) < 4.5 * np.sqrt(variance / 4000)).all()


def test_an_error_keeps_its_heavy_tails_where_no_reading_sees_it(tiny):
    rng, readings = np.random.default_rng(0), genpanis.Observations([0.25], [0.25], [1.0], 0.2)
    local, unseen = rng.laplace(size=(2, 3000, 17, 17)).astype("f4")
    sensors = Sensors(tiny.parts, tiny.error, [readings], True).measured_by([local[:400]])
    far = FieldError(sensors, np.full(1, 0.04)).scatter([unseen], True, rng)[:, 10:, 10:]
    assert np.mean(far**4) / np.mean(far**2) ** 2 == pytest.approx(6, abs=0.6)  # a normal has 3
