"""A problem in real units is the plain problem."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem

AIR = 101325.0
SETTLED = {"chains": 4, "draws": 150, "warmup": 40, "progress": False}  # to blame a sensor
QUICK = {"chains": 2, "draws": 16, "warmup": 0, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:The decoder reproduces")


def shifted(readings, offset, scale=1.0, boundary=None):
    sigma = None if readings.sigma is None else scale * readings.sigma
    return replace(readings, u=offset + scale * readings.u, sigma=sigma, boundary=boundary)


def log_densities(program, model, **sites):
    """At some held-out media, less the first, since a change of scale adds a constant."""
    traces = (
        poutine.trace(poutine.condition(program, {"z": z} | sites)).get_trace()
        for z in torch.tensor(model.error.z[:6])
    )
    values = np.array([float(trace.log_prob_sum()) for trace in traces])
    return values[1:] - values[0]


@pytest.mark.parametrize(
    "sensors", [5, np.random.default_rng(0).random((700, 2))], ids=["5", "700"]
)
@pytest.mark.parametrize(
    "options", [{}, {"snr": 30}, {"likelihood": "relative"}, {"likelihood": "student-t"}]
)
@pytest.mark.parametrize("tilt", ["0", "5*(x+y)"])
def test_an_offset_leaves_the_posterior_as_it_was(tiny, sensors, options, tilt):
    readings = genpanis.simulate(tiny, sensors, snr=20, boundary=tilt)[1]
    real = shifted(readings, AIR, boundary=f"{AIR} + {tilt}")
    plain, found = (
        log_densities(genpanis.condition(tiny, each, **options), tiny) for each in (readings, real)
    )
    # Each is a difference of float32 sums near 1,000, whose last digit is 1e-4, and may be near 0.
    np.testing.assert_allclose(found, plain, rtol=2e-3, atol=2e-3)


def test_an_offset_leaves_the_inferred_noise_and_comes_back_in_every_output(tiny, tmp_path):
    truth, readings = genpanis.simulate(tiny, 5, snr=20)
    readings, exact = replace(readings, sigma=None), genpanis.solve(tiny, truth)
    real = shifted(readings, 1e9, boundary="1e9")
    draws = genpanis.invert(tiny, readings, **QUICK).posterior.chains.sites
    derived = {"top": lambda x, u: u.max()}
    programs = [genpanis.condition(tiny, each) for each in (readings, real)]
    sigma = torch.tensor(0.7)
    np.testing.assert_allclose(*(log_densities(p, tiny, sigma=sigma) for p in programs), rtol=1e-3)
    plain, found = (program.result(draws, derived=derived) for program in programs)
    found.save(tmp_path)
    for result in (found, genpanis.load_result(tmp_path)):
        np.testing.assert_allclose(result.u_mean - 1e9, plain.u_mean, atol=1e-3)
        np.testing.assert_allclose(result.u_samples - 1e9, plain.u_samples, atol=1e-3)
        for name in ("top", "predicted"):
            ours, theirs = (each.data["posterior"][name] for each in (result, plain))
            np.testing.assert_allclose(ours - 1e9, theirs, atol=1e-3)
    np.testing.assert_allclose(genpanis.solve(tiny, truth, boundary="1e9") - 1e9, exact, atol=1e-6)
    predictions = [genpanis.forward(tiny, truth, boundary=b).u_mean for b in ("0", "1e9")]
    np.testing.assert_allclose(predictions[1] - 1e9, predictions[0], atol=1e-6)


def test_an_offset_hides_no_stuck_sensor(tiny):
    readings = genpanis.simulate(tiny, 5, snr=20)[1]
    real = shifted(readings, 1e9, boundary="1e9")
    real.u[7] += 20 * readings.u.max()
    result = genpanis.invert(tiny, real, likelihood="student-t", **SETTLED)
    assert result.summary["suspect_sensors"][0]["row"] == 8
    assert f"reads {real.u[7]:.0f}"[:-1] in result.verdict


@pytest.mark.parametrize(
    "conductance, scale, offset", [(1e-13, 10.0, AIR), (1e3, 1e-9, 0.0), (1e-3, 1e9, 0.0)]
)
def test_a_model_trained_in_real_units_is_the_plain_one(
    tiny, tiny_recipe, tmp_path, conductance, scale, offset
):
    physics = {
        "coefficients": [0.1 * conductance, conductance],
        "source": repr(100 * conductance * scale),
        "boundary": repr(offset),
    }
    with one_thread():
        real = genpanis.train(tiny_recipe(physics=physics), tmp_path, device="cpu", progress=False)
    assert real.scores == pytest.approx(tiny.scores, rel=0.02)
    readings = genpanis.simulate(tiny, 5, snr=20)[1]
    found = genpanis.simulate(real, 5, snr=20)[1]
    np.testing.assert_allclose((found.u - offset) / scale, readings.u, rtol=1e-6)
    plain = log_densities(genpanis.condition(tiny, readings), tiny)
    np.testing.assert_allclose(
        log_densities(genpanis.condition(real, found), tiny), plain, rtol=0.03
    )
    result = genpanis.invert(real, found, **QUICK | {"warmup": 30})
    assert result.explains_readings
    np.testing.assert_allclose(
        (genpanis.sample(real, 2).u - offset) / scale, genpanis.sample(tiny, 2).u, atol=0.3
    )


def test_generated_pairs_keep_their_digits(tiny_recipe, tmp_path):
    for name, boundary in {"plain": "0", "real": "1e9"}.items():
        recipe = tiny_recipe(physics={"boundary": boundary})
        genpanis.generate(recipe, 2, tmp_path / f"{name}.npz", progress=False)
    with np.load(tmp_path / "plain.npz") as plain, np.load(tmp_path / "real.npz") as real:
        np.testing.assert_allclose(real["u"] - 1e9, plain["u"], atol=1e-6)


def test_a_reaction_takes_an_offset_only_where_it_is_the_same_in_all_phases():
    phase = np.eye(8, dtype=np.uint8)
    plain = Problem("decay", (0.1, 1.0), (2.0, 2.0), "3", "0", (), 8)
    warm = replace(plain, source="3 + 2*300", boundary="300")
    assert warm.offset == 300 and replace(warm, reaction=(2.0, 2.1)).offset == 0
    np.testing.assert_allclose(
        warm.restored(solve_fine(warm, phase)), 300 + solve_fine(plain, phase)
    )
