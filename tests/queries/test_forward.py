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
    corrected, decoded = (
        np.mean(np.linalg.norm(u - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2)))
        for u in (prediction.u_mean, prediction.u_decoded)
    )
    assert corrected < 0.0025 and corrected < decoded < most
    assert 0.9 < (np.abs(miss) < 2 * prediction.u_std)[:, 1:-1, 1:-1].mean() < 0.995


def test_an_unfamiliar_medium_gets_more_cycles_and_a_wider_deviation(darcy):
    checks = (np.indices((128, 128)) // 6).sum(0) % 2
    prediction, exact = (
        genpanis.forward(darcy, [checks, darcy.error.phase[-1]]),
        genpanis.solve(darcy, checks),
    )
    decoded, miss, deviation, usual = map(
        np.linalg.norm,
        (prediction.u_decoded[0] - exact, prediction.u_mean[0] - exact, *prediction.u_std),
    )
    assert decoded > 0.1 * np.linalg.norm(exact) > 100 * miss
    assert deviation > usual and miss < 2 * deviation


def test_nuts_agrees_with_the_encoder(tiny):
    medium = tiny.error.phase[0]
    quick, sampled = (
        genpanis.forward(tiny, medium, nuts=nuts, progress=False) for nuts in (False, True)
    )
    assert 0 < np.linalg.norm(quick.u_mean - sampled.u_mean) < np.linalg.norm(quick.u_std)
    assert float(sampled.settings["worst R-hat"]) <= 1.05  # it samples until that holds


def test_samples_are_discrete_and_go_with_their_solutions(darcy):
    samples = genpanis.sample(darcy, 3, seed=1)
    assert set(np.unique(samples.phase)) == {0, 1}
    exact = np.stack([genpanis.solve(darcy, medium) for medium in samples.phase])
    assert np.linalg.norm(samples.u - exact) < 0.03 * np.linalg.norm(exact)


def test_a_contrast_that_the_cycles_cannot_handle_goes_to_the_fine_solver(tiny):
    medium, coefficients = np.random.default_rng(0).integers(2, size=(16, 16)), (1e-6, 1)
    with pytest.warns(genpanis.InputWarning, match=r"contrast of 1e\+06"):
        prediction = genpanis.forward(tiny, medium, coefficients=coefficients)
    exact = genpanis.solve(tiny, medium, coefficients=coefficients)
    assert np.abs(prediction.u_mean - exact).max() <= prediction.u_std.min() < 1e-5 * exact.max()
    assert "fine solver" in prediction.settings["cautions"][0]
