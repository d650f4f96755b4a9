from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.compression import compression
from genpanis_pyro.measurement.error.surrogate import cross_validated_covariance
from genpanis_pyro.measurement.likelihoods import Normal
from genpanis_pyro.measurement.sensors import Sensors


def test_predictions_are_the_decoded_field_at_the_sensors(tiny):
    readings = genpanis.simulate(tiny, 3)[1]
    sensors, z = (
        Sensors(tiny.parts, tiny.error, [readings], compress=True),
        torch.tensor(tiny.latents[0]),
    )
    u = tiny.parts.solution(z).numpy() + tiny.error.mean
    assert sensors(z).numpy() == pytest.approx(readings.operator(16) @ u.ravel(), rel=1e-4)
    assert sensors(z.expand(2, 3, -1))[1, 2].numpy() == pytest.approx(sensors(z).numpy(), rel=1e-5)


def test_normal_likelihood_adds_noise_to_the_surrogates_covariance(tiny):
    readings = replace(genpanis.simulate(tiny, 3)[1], sigma=np.linspace(0, 1, 9))
    sensors = Sensors(tiny.parts, tiny.error, [readings], compress=True)
    covariance = sensors.errors.surrogate_covariance.numpy() + np.diag(readings.sigma**2)
    got = Normal()(sensors.readings + 0.3, sensors.errors).log_prob(sensors.readings)
    assert got == pytest.approx(
        stats.multivariate_normal(np.full(9, 0.3), covariance).logpdf(0), rel=1e-4
    )


@pytest.mark.parametrize(("side", "boundary"), [(11, None), (129, None), (7, "5*(x+y)")])
def test_true_media_explain_their_noiseless_readings(darcy, side, boundary):
    """Whitened misfits of new media have unit variance only if the error model is honest."""
    from genpanis_pyro.training.validation import encode

    grid = np.indices((side, side)).reshape(2, -1).T / (side - 1) * 0.9 + 0.05
    cases = [genpanis.simulate(darcy, grid, snr=1e9, boundary=boundary, seed=s) for s in range(12)]
    sensors = Sensors(darcy.parts, darcy.error, [cases[0][1]], compress=True)
    true = [
        sensors.experiments[0].from_fine @ genpanis.solve(darcy, x, boundary=boundary).ravel()
        for x, _ in cases
    ]
    misses = sensors(encode(darcy.parts, np.stack([x for x, _ in cases]))).numpy() - true
    variances, axes = (t.numpy() for t in sensors.errors.principal_axes)
    scores = np.log(((misses @ axes) ** 2 / variances).mean(1))
    assert abs(np.log(np.exp(scores).mean())) < 4 * scores.std() / np.sqrt(len(scores))


def test_the_error_of_a_medium_near_resonance_is_not_understated():
    """Of 60 new media, those with the largest u lie within the error stated for their readings."""
    from genpanis_pyro.training.validation import encode

    model = genpanis.load("helmholtz")
    cases = [genpanis.simulate(model, 5, snr=1e9, seed=seed) for seed in range(60)]
    cases.sort(key=lambda case: np.linalg.norm(case[1].u))
    assert (
        Sensors(model.parts, model.error, [cases[0][1]], compress=True).experiments[0].error
        is model.error
    )

    scores = []
    for truth, readings in cases[-6:]:
        sensors = Sensors(model.parts, model.error, [readings], compress=True)
        miss = sensors(encode(model.parts, truth[None]))[0].numpy() - readings.u
        error = sensors.experiments[0].error
        assert error.mean == pytest.approx(model.error.mean, abs=1e-6)
        stated = np.square(sensors.errors.surrogate_std.numpy()).mean()
        usual = (readings.operator(128) @ model.error.variance.ravel()).mean()
        scores.append(np.square(miss).mean() / np.array([stated, usual]))
    stated, usual = np.mean(scores, axis=0)
    error_of_mean = np.std(scores, axis=0, ddof=1)[0] / np.sqrt(len(scores))
    assert stated < 1 + 2 * error_of_mean < usual


def test_compression_is_orthonormal_and_keeps_a_smooth_field():
    x, y = np.random.default_rng(0).random((2, 3000))
    sums = compression(np.c_[x, y], np.ones(3000), True)
    field = np.cos(3 * np.pi * x) * np.cos(np.pi * y)
    assert sums @ sums.T == pytest.approx(np.eye(len(sums)), abs=1e-8)
    assert sums.T @ (sums @ field) == pytest.approx(field, abs=1e-8)


def test_covariance_from_few_examples_is_not_overconfident():
    rng = np.random.default_rng(0)
    examples, new = rng.standard_normal((2, 60, 80))
    covariance = cross_validated_covariance(examples[:, None])
    assert np.mean(new.T * np.linalg.solve(covariance, new.T)) == pytest.approx(
        1, abs=4 * np.sqrt(4 / 4800)
    )
