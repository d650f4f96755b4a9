"""What a Pyro user writes without a second thought."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine

import genpanis_pyro as genpanis

QUICK = {"chains": 2, "draws": 8, "warmup": 0, "progress": False}


@pytest.fixture(scope="module")
def readings(tiny):
    return genpanis.simulate(tiny, 5, snr=20)[1]


def nodes(program, **values):
    trace = poutine.trace(pyro.condition(program, {"z": torch.ones(10)} | values)).get_trace()
    trace.compute_log_prob()
    return trace.nodes


def test_a_param_of_the_prior_is_learned_and_then_sampled_at_its_value(tiny, readings):
    def prior():
        return dist.Normal(pyro.param("loc", torch.zeros(10)), 0.01).to_event(1)

    with pyro.get_param_store().scope():
        program = genpanis.condition(tiny, readings, prior=prior)
        given = pyro.condition(program, {"z": torch.ones(10)})
        svi = pyro.infer.SVI(
            given, lambda: None, pyro.optim.SGD({"lr": 5e-5}), pyro.infer.Trace_ELBO()
        )
        svi.step(), svi.step()
        z = genpanis.invert(tiny, readings, prior=prior, **QUICK).data["posterior"]["z"].values
    assert z.mean() == pytest.approx(0.75, abs=0.02)


def test_a_prior_sees_what_its_closure_holds_now(tiny, readings):
    scale = [1.0]
    program = genpanis.condition(
        tiny, readings, prior=lambda: dist.Normal(torch.zeros(10), scale[0]).to_event(1)
    )
    scale[0] = 3.0
    assert nodes(program)["z"]["fn"].stddev.tolist() == [3.0] * 10


def test_deterministic_sites_are_kept_and_stored(tiny, readings, tmp_path):
    def likelihood(predicted, errors):
        gain = pyro.deterministic("gain", pyro.sample("b", dist.Normal(0.0, 0.1)).exp())
        return dist.Normal(pyro.deterministic("read", gain * predicted), errors.noise())

    genpanis.invert(tiny, readings, likelihood=likelihood, output=tmp_path, **QUICK)
    drawn = genpanis.load_result(tmp_path).data["posterior"]
    assert drawn["gain"].values == pytest.approx(np.exp(drawn["b"].values), rel=1e-5)
    wanted = (drawn["gain"] * drawn["predicted"]).values
    assert drawn["read"].values == pytest.approx(wanted, rel=1e-3, abs=1e-3)
    with pytest.raises(genpanis.InputError, match="named 'gain'"):
        genpanis.invert(tiny, readings, likelihood=likelihood, derived={"gain": lambda x, u: 0})


def test_the_readings_have_the_moments_of_their_normal(tiny, readings):
    ours = nodes(genpanis.condition(tiny, readings))["readings"]["fn"]
    stock = dist.MultivariateNormal(ours.loc, precision_matrix=ours.precision_matrix)
    for name in ("mean", "mode", "stddev", "covariance_matrix"):
        torch.testing.assert_close(getattr(ours, name), getattr(stock, name), rtol=1e-3, atol=1e-4)
    torch.testing.assert_close(ours.entropy(), stock.entropy(), rtol=1e-4, atol=0)


@pytest.mark.parametrize("known", [True, False])
def test_changes_in_place_mean_what_they_would_with_copies(tiny, readings, known):
    def in_place(predicted, errors):
        predicted += 1
        errors.surrogate_std.mul_(2)
        return dist.Normal(predicted, errors.total_std(errors.noise().mul_(1.5)))

    def pure(predicted, errors):
        return dist.Normal(
            predicted + 1, torch.hypot(1.5 * errors.noise(), 2 * errors.surrogate_std)
        )

    given = readings if known else genpanis.Observations(readings.x, readings.y, readings.u)
    spoiling, clean = (genpanis.condition(tiny, given, likelihood=f) for f in (in_place, pure))
    for _ in range(2):
        got, wanted = (nodes(each, sigma=torch.tensor(0.5)) for each in (spoiling, clean))
        for name in {"readings", "sigma"} & set(wanted):
            torch.testing.assert_close(got[name]["log_prob"], wanted[name]["log_prob"])


def test_a_bound_that_moves_with_z_is_refused(tiny, readings):
    def likelihood(predicted, errors):
        return dist.Normal(predicted, pyro.sample("spread", dist.Uniform(0.0, predicted.max())))

    with pytest.raises(genpanis.InputError, match="bounds.*'spread' depend on z"):
        genpanis.condition(tiny, readings, likelihood=likelihood)


def test_two_threads_get_the_draws_that_each_would_alone(tiny, readings):
    def draws(seed):
        return genpanis.invert(tiny, readings, seed=seed, **QUICK).posterior.chains.sites["z"]

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(draws, (0, 1)))
    assert all(np.array_equal(z, draws(seed)) for seed, z in enumerate(together))
