import numpy as np
import pytest

import genpanis_pyro as genpanis


@pytest.mark.parametrize(
    ("name", "boundary", "most"),
    [
        ("darcy", None, 0.015),
        ("darcy", "5*(x+y)", 0.015),
        ("helmholtz", None, 0.004),
        ("darcy-diffusionpde", None, 0.012),
    ],
)
def test_prediction_is_close_and_its_deviation_covers_the_error(name, boundary, most):
    model = genpanis.load(name)
    media = [genpanis.simulate(model, 1, seed=seed)[0] for seed in range(8)]
    exact = np.stack([genpanis.solve(model, medium, boundary=boundary) for medium in media])
    prediction = genpanis.forward(model, media, boundary=boundary)
    miss = prediction.u_mean - exact
    decoded = np.linalg.norm(prediction.u_decoded - exact, axis=(1, 2))
    assert np.mean(decoded / np.linalg.norm(exact, axis=(1, 2))) < most
    assert np.abs(miss).max() < 1e-6 * np.abs(exact).max()
    covered = (np.abs(miss) < 2 * prediction.u_std)[:, 1:-1, 1:-1]
    assert covered.mean() == pytest.approx(0.9545, abs=5 * np.sqrt(0.05 / covered.size))


def test_nuts_agrees_with_the_encoder(tiny):
    medium = tiny.error.phase[0]
    quick, sampled = (
        genpanis.forward(tiny, medium, nuts=nuts, progress=False) for nuts in (False, True)
    )
    usual_error = np.sqrt(tiny.error.variance.sum())
    assert 0 < np.linalg.norm(quick.u_decoded - sampled.u_decoded) < usual_error
    assert float(sampled.settings["worst R-hat"]) <= 1.05  # it samples until that holds


def test_samples_are_discrete_and_go_with_their_solutions(darcy):
    samples = genpanis.sample(darcy, 3, seed=1)
    assert set(np.unique(samples.phase)) == {0, 1}
    exact = np.stack([genpanis.solve(darcy, medium) for medium in samples.phase])
    assert np.linalg.norm(samples.u - exact) < 0.03 * np.linalg.norm(exact)


def test_a_high_contrast_is_solved(tiny):
    medium, coefficients = np.random.default_rng(0).integers(2, size=(16, 16)), (1e-6, 1)
    prediction = genpanis.forward(tiny, medium, coefficients=coefficients)
    exact = genpanis.solve(tiny, medium, coefficients=coefficients)
    np.testing.assert_allclose(prediction.u_mean, exact, rtol=1e-6)
